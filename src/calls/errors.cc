#include "calls/errors.h"

namespace kith {
namespace {

constexpr char kReasonPayload[] = "type.googleapis.com/kith.v1.Error.Reason";

}  // namespace

Status Because(v1::Error::Reason reason, Status error) {
  if (reason != v1::Error::UNSPECIFIED)
    error.SetPayload(kReasonPayload, absl::Cord(v1::Error::Reason_Name(reason)));
  return error;
}

v1::Error::Reason ReasonOf(const absl::Status& status) {
  const auto payload = status.GetPayload(kReasonPayload);
  v1::Error::Reason reason = v1::Error::UNSPECIFIED;
  if (payload) v1::Error::Reason_Parse(std::string(*payload), &reason);
  return reason;
}

Status NoSuchUser(std::string_view user) {
  return Because(v1::Error::NO_SUCH_USER, NotFound("no such user {}", Quote(user)));
}

Status NoSuchShard(ShardId shard) {
  return Because(v1::Error::NO_SUCH_SHARD, NotFound("no such shard {}", shard));
}

Status CannotWrite(ShardId shard, std::string_view cause) {
  return Because(v1::Error::CANNOT_WRITE,
                 ResourceExhausted("shard {} cannot write: {}", shard, cause));
}

}  // namespace kith
