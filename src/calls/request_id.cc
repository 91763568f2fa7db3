#include "calls/request_id.h"

#include <algorithm>

#include "base/ids.h"
#include "calls/encoding.h"

namespace kith {
namespace {

// Only the writes of a batch are ever given ids that count for nothing.
void ClearInnerIds(v1::WriteBatchRequest& batch) {
  for (v1::WriteBatchRequest::Write& write : *batch.mutable_writes()) {
    const auto* kind =
        v1::WriteBatchRequest::Write::descriptor()->FindFieldByNumber(write.write_case());
    if (kind == nullptr) continue;
    google::protobuf::Message& call =
        *v1::WriteBatchRequest::Write::GetReflection()->MutableMessage(&write, kind);
    call.GetReflection()->ClearField(&call, kind->message_type()->FindFieldByName("request_id"));
  }
}

}  // namespace

uint64_t FingerprintOf(const v1::Request& request) {
  const auto hash = [](const v1::Request& whole) {
    return std::max<uint64_t>(StableHash(Encode(whole)), 1);
  };
  if (!request.has_write_batch()) return hash(request);
  v1::Request plain = request;
  ClearInnerIds(*plain.mutable_write_batch());
  return hash(plain);
}

}  // namespace kith
