#include "ops/pipeline.h"

#include <algorithm>

#include "base/limits.h"
#include "calls/calls.h"

namespace kith::ops {
namespace {

// In a bulk load a call takes some tenths of a second, and this many keep the shards busy.
constexpr size_t kMaxPipelineBytes = 24 * kMiB;
constexpr Duration kFirstPause = std::chrono::milliseconds(10);
constexpr Duration kLongestPause = std::chrono::milliseconds(500);

}  // namespace

Pipeline::Pipeline(const Caller& caller, size_t max_calls)
    : caller_(caller),
      max_calls_(max_calls),
      id_prefix_(fmt::format("{:016x}", caller.RandomBits())) {}

Status Pipeline::Send(v1::Request request, Handler handler) {
  if (calls_.size() >= max_calls_ || bytes_ >= kMaxPipelineBytes) {
    // Half at a time, so that the next calls share messages.
    while (calls_.size() > max_calls_ / 2 || bytes_ > kMaxPipelineBytes / 2) {
      KITH_RETURN_IF_ERROR(HandleOldest());
    }
  }
  if (std::string* id = MutableRequestId(request)) {
    *id = fmt::format("{}{:x}", id_prefix_, ++last_id_);
  }
  const size_t bytes = request.ByteSizeLong();
  auto result = caller_.Start(request);
  calls_.push_back(
      {std::move(request), bytes, caller_.Now(), std::move(result), std::move(handler)});
  bytes_ += bytes;
  return OkStatus();
}

Status Pipeline::Finish() {
  while (!calls_.empty()) KITH_RETURN_IF_ERROR(HandleOldest());
  return OkStatus();
}

StatusOr<v1::Response> Pipeline::CallNow(const v1::Request& request) const {
  OpenCall call{.request = request, .started = caller_.Now(), .result = caller_.Start(request)};
  return Await(call);
}

StatusOr<v1::Response> Pipeline::Await(OpenCall& call) const {
  const Instant give_up = caller_.Now() + caller_.timeout();
  const Instant id_forgotten = call.started + kRequestIdWindow / 2;
  StatusOr<v1::Response> result = call.result();
  for (Duration pause{0}; IsTransient(result.status());) {
    if (caller_.Now() >= give_up) break;
    if (!RequestIdOf(call.request).empty() && caller_.Now() >= id_forgotten) break;
    caller_.Sleep(pause);
    pause = std::clamp(2 * pause, kFirstPause, kLongestPause);
    result = caller_.Start(call.request)();
  }
  return result;
}

Status Pipeline::HandleOldest() {
  OpenCall call = std::move(calls_.front());
  calls_.pop_front();
  bytes_ -= call.bytes;
  const StatusOr<v1::Response> result = Await(call);
  return call.handler ? call.handler(result) : result.status();
}

}  // namespace kith::ops
