#include "tools/kith/connection.h"

#include <absl/strings/ascii.h>
#include <condition_variable>
#include <cstdlib>
#include <future>
#include <mutex>
#include <thread>

#include "base/disk_file.h"
#include "base/ids.h"
#include "base/limits.h"
#include "net/grpc/address.h"
#include "ops/load_job.h"
#include "runtime/threads.h"
#include "tools/kith/command_line.h"

namespace kith::command {
namespace {

class ThreadRepeater final : public ops::Caller::Repeater {
 public:
  ThreadRepeater(Connection connection, v1::Request request, Duration period)
      : thread_(&Run, std::move(connection), std::move(request), period) {}

 private:
  static void Run(const std::stop_token& stop, const Connection& connection,
                  const v1::Request& request, Duration period) {
    std::mutex mutex;  // It protects nothing: a wait that a stop can end needs some lock.
    std::unique_lock lock(mutex);
    std::condition_variable_any timer;
    while (!timer.wait_for(lock, stop, period, [&] { return stop.stop_requested(); })) {
      connection.Start(request);
    }
  }

  std::jthread thread_;
};

std::string VariableOr(const char* name, std::string_view fallback = "") {
  const char* value = std::getenv(name);
  return std::string(value != nullptr && *value != '\0' ? value : fallback);
}

}  // namespace

Millis TimeoutOf(const Arguments& arguments, Millis fallback) {
  return Millis(arguments.Integer("--timeout", fallback.count()));
}

bool HasAddress(const Arguments& arguments) {
  return arguments.Has("--addr") || !VariableOr("KITH_ADDR").empty();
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
  options.max_calls = std::max(options.max_calls, ops::kLoadCallsInFlight);
  KITH_ASSIGN_OR_RETURN(connection.client_, Client::Connect(options));
  connection.options_ = std::move(options);
  return connection;
}

ops::Caller::PendingReply Connection::Start(v1::Request request) const {
  std::promise<StatusOr<v1::Response>> promise;
  auto future = promise.get_future();
  client_->CallAsync(std::move(request),
                     [promise = std::move(promise)](StatusOr<v1::Response> result) mutable {
                       promise.set_value(std::move(result));
                     });
  return [future = std::move(future)]() mutable { return future.get(); };
}

StatusOr<std::unique_ptr<ops::Caller::Repeater>> Connection::Repeat(v1::Request request,
                                                                    Duration period) const {
  // A client of its own has sockets of its own, so its calls do not queue behind the job's.
  KITH_ASSIGN_OR_RETURN(Connection aside, Open(options_));
  return std::make_unique<ThreadRepeater>(std::move(aside), std::move(request), period);
}

Instant Connection::Now() const { return MonotonicNow(); }
int64_t Connection::WallMillis() const { return WallMillisNow(); }
void Connection::Sleep(Duration time) const { std::this_thread::sleep_for(time); }
uint64_t Connection::RandomBits() const { return RandomSeed(); }

}  // namespace kith::command
