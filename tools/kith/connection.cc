#include "tools/kith/connection.h"

#include <cstdlib>
#include <thread>

#include "api/calls.h"
#include "base/limits.h"
#include "kith/client.h"
#include "runtime/threads.h"
#include "tools/kith/command_line.h"

namespace kith::command {
namespace {

using Clock = std::chrono::steady_clock;

constexpr size_t kMaxPipelineBytes = 8 * kMiB;
constexpr Millis kFirstPause{10};
constexpr Millis kLongestPause{500};

}  // namespace

Millis TimeoutOf(const Arguments& arguments, Millis fallback) {
  return Millis(arguments.Integer("--timeout", fallback.count()));
}

StatusOr<Connection> Connection::Open(const Arguments& arguments, Millis timeout) {
  const char* variable = std::getenv("KITH_ADDR");
  const bool is_set = variable != nullptr && *variable != '\0';
  StatusOr<Connection> connection = Open(
      arguments.Text("--addr", is_set ? variable : kDefaultAddress), TimeoutOf(arguments, timeout));
  if (connection.ok()) return connection;
  return AsUsageError(
      WithContext(connection.status(), arguments.Has("--addr") ? "--addr" : "KITH_ADDR"));
}

StatusOr<Connection> Connection::Open(const std::string& addresses, Millis timeout) {
  Connection connection;
  KITH_ASSIGN_OR_RETURN(connection.client_,
                        Client::Connect({.addresses = {addresses}, .timeout = timeout}));
  connection.addresses_ = addresses;
  connection.timeout_ = timeout;
  return connection;
}

std::future<StatusOr<v1::Response>> Connection::Start(v1::Request request) const {
  std::promise<StatusOr<v1::Response>> promise;
  auto future = promise.get_future();
  client_->CallAsync(std::move(request),
                     [promise = std::move(promise)](StatusOr<v1::Response> result) mutable {
                       promise.set_value(std::move(result));
                     });
  return future;
}

bool IsTransient(const Status& status) {
  return absl::IsUnavailable(status) || absl::IsDeadlineExceeded(status) ||
         absl::IsResourceExhausted(status);
}

Pipeline::Pipeline(Connection connection, size_t max_calls)
    : connection_(std::move(connection)),
      max_calls_(max_calls),
      id_prefix_(fmt::format("{:016x}", RandomSeed())) {}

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
  auto result = connection_.Start(request);
  calls_.push_back(
      {std::move(request), bytes, Clock::now(), std::move(result), std::move(handler)});
  bytes_ += bytes;
  return OkStatus();
}

Status Pipeline::Finish() {
  while (!calls_.empty()) KITH_RETURN_IF_ERROR(HandleOldest());
  return OkStatus();
}

StatusOr<v1::Response> Pipeline::CallNow(const v1::Request& request) const {
  OpenCall call{.request = request, .started = Clock::now(), .result = connection_.Start(request)};
  return Await(call);
}

StatusOr<v1::Response> Pipeline::Await(OpenCall& call) const {
  const Clock::time_point give_up = Clock::now() + connection_.timeout();
  const Clock::time_point id_forgotten = call.started + kRequestIdWindow / 2;
  StatusOr<v1::Response> result = call.result.get();
  for (Millis pause{0}; IsTransient(result.status());) {
    if (Clock::now() >= give_up) break;
    if (!RequestIdOf(call.request).empty() && Clock::now() >= id_forgotten) break;
    std::this_thread::sleep_for(pause);
    pause = std::clamp(2 * pause, kFirstPause, kLongestPause);
    result = connection_.Start(call.request).get();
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

}  // namespace kith::command
