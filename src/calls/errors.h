// Errors that carry a reason for code to branch on. kith/reason.h reads it back.
#pragma once

#include <cstdint>
#include <string_view>

#include "base/ids.h"
#include "base/status.h"
#include "kith/reason.h"

namespace kith {

// The same error with a reason. OK stays OK.
Status Because(v1::Error::Reason reason, Status error);

// For messages that hold an error in the fields `code`, `error` and `reason`.
template <typename Message>
void StoreError(const Status& status, Message& message) {
  message.set_code(static_cast<uint32_t>(status.code()));
  message.set_error(std::string(MessageOf(status)));
  message.set_reason(ReasonOf(status));
}
template <typename Message>
Status StoredError(const Message& message) {
  return Because(message.reason(), {static_cast<StatusCode>(message.code()), message.error()});
}

// The errors that several roles give.
Status NoSuchUser(std::string_view user);
Status NoSuchShard(ShardId shard);
Status CannotWrite(ShardId shard, std::string_view cause);

// Whether the error says that there is too much to do, as opposed to a full disk.
inline bool IsOverload(const Status& status) {
  return absl::IsResourceExhausted(status) && ReasonOf(status) == v1::Error::UNSPECIFIED;
}

}  // namespace kith
