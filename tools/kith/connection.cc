#include "tools/kith/connection.h"

#include <absl/strings/ascii.h>
#include <cstdlib>
#include <thread>

#include "base/disk_file.h"
#include "base/limits.h"
#include "calls/calls.h"
#include "net/grpc/address.h"
#include "runtime/threads.h"
#include "tools/kith/command_line.h"

namespace kith::command {
namespace {

using Clock = std::chrono::steady_clock;

constexpr size_t kMaxPipelineBytes = 8 * kMiB;
constexpr Millis kFirstPause{10};
constexpr Millis kLongestPause{500};

std::string VariableOr(const char* name, std::string_view fallback = "") {
  const char* value = std::getenv(name);
  return std::string(value != nullptr && *value != '\0' ? value : fallback);
}

}  // namespace

Millis TimeoutOf(const Arguments& arguments, Millis fallback) {
  return Millis(arguments.Integer("--timeout", fallback.count()));
}

Status ReadCredentials(const std::string& authority_file, const std::string& token_file,
                       ClientOptions& options) {
  if (!authority_file.empty()) {
    KITH_ASSIGN_OR_RETURN(options.tls_authority, ReadFile(authority_file, kMiB));
    if (options.tls_authority.empty()) return InvalidArgument("{} is empty", Quote(authority_file));
  }
  if (!token_file.empty()) {
    KITH_ASSIGN_OR_RETURN(options.token, ReadFile(token_file, kMiB));
    absl::StripAsciiWhitespace(&options.token);
  }
  return OkStatus();
}

StatusOr<Connection> Connection::Open(const Arguments& arguments, Millis timeout) {
  ClientOptions options{
      .addresses = {arguments.Text("--addr", VariableOr("KITH_ADDR", kDefaultAddress))},
      .timeout = TimeoutOf(arguments, timeout),
      .token = VariableOr("KITH_TOKEN"),
      .insecure = arguments.Has("--insecure")};
  for (const std::string& address : SplitAddresses(options.addresses.front())) {
    KITH_RETURN_IF_ERROR(AsUsageError(WithContext(
        ParseAddress(address).status(), arguments.Has("--addr") ? "--addr" : "KITH_ADDR")));
  }
  KITH_RETURN_IF_ERROR(
      ReadCredentials(arguments.Text("--tls-ca", VariableOr("KITH_TLS_CA")),
                      arguments.Text("--token-file", VariableOr("KITH_TOKEN_FILE")), options));
  StatusOr<Connection> connection = Open(std::move(options));
  KITH_RETURN_IF_ERROR(AsUsageError(connection.status()));
  return connection;
}

StatusOr<Connection> Connection::Open(ClientOptions options) {
  Connection connection;
  KITH_ASSIGN_OR_RETURN(connection.client_, Client::Connect(options));
  connection.options_ = std::move(options);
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
