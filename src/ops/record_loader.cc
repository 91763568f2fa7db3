#include "ops/record_loader.h"

#include "base/limits.h"
#include "ops/load_job.h"

namespace kith::ops {
namespace {

constexpr size_t kMaxHeldRecordBytes = 16 * kMiB;
constexpr size_t kLoadRecordsBytes = 1 * kMiB;

}  // namespace

RecordLoader::RecordLoader(const Caller& caller, uint64_t load)
    : pipeline_(caller, kLoadCallsInFlight), load_(load) {}

StatusOr<v1::LoadRecordsRequest*> RecordLoader::RoomFor(const std::string& user, size_t bytes) {
  if (held_bytes_ >= kMaxHeldRecordBytes) KITH_RETURN_IF_ERROR(SendAll());
  Held& held = held_[user];
  const v1::LoadRecordsRequest& call = held.call;
  if (held.bytes >= kLoadRecordsBytes ||
      std::cmp_equal(call.objects_size() + call.associations_size() + call.deleted_size(),
                     kMaxPageRows)) {
    KITH_RETURN_IF_ERROR(Send(user, held));
  }
  held.bytes += bytes;
  held_bytes_ += bytes;
  return &held.call;
}

Status RecordLoader::Flush(const std::string& user) {
  auto held = held_.extract(user);
  return held ? Send(user, held.mapped()) : OkStatus();
}

Status RecordLoader::Finish() {
  KITH_RETURN_IF_ERROR(SendAll());
  return pipeline_.Finish();
}

Status RecordLoader::Send(const std::string& user, Held& held) {
  held_bytes_ -= held.bytes;
  v1::Request request;
  v1::LoadRecordsRequest& call = *request.mutable_load_records() = std::exchange(held, {}).call;
  call.set_load(load_);
  call.set_user(user);
  call.set_own_items(true);
  return pipeline_.Send(std::move(request));
}

Status RecordLoader::SendAll() {
  for (auto& [user, held] : held_) KITH_RETURN_IF_ERROR(Send(user, held));
  held_.clear();
  return OkStatus();
}

}  // namespace kith::ops
