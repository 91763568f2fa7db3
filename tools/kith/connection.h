#pragma once

#include <chrono>
#include <deque>
#include <functional>
#include <future>
#include <memory>
#include <string>

#include "kith/client.h"
#include "tools/kith/arguments.h"

namespace kith::command {

using Millis = std::chrono::milliseconds;

inline constexpr Millis kDefaultTimeout = std::chrono::seconds(30);
// For calls whose work grows with one user's data.
inline constexpr Millis kLongTimeout = std::chrono::minutes(2);

// --timeout, or else `fallback`.
Millis TimeoutOf(const Arguments& arguments, Millis fallback);

// Gives `options` the authority and the token that these files hold. An empty path is passed over.
Status ReadCredentials(const std::string& authority_file, const std::string& token_file,
                       ClientOptions& options);

// The way to a cluster. Copies share one client, and any thread may use them.
class Connection {
 public:
  // As the common options, or else their variables, say. Each call may take --timeout, or else
  // `timeout`.
  static StatusOr<Connection> Open(const Arguments& arguments, Millis timeout = kDefaultTimeout);
  static StatusOr<Connection> Open(ClientOptions options);

  // The same cluster over other sockets, whose calls do not queue behind these.
  StatusOr<Connection> Another() const { return Open(options_); }

  std::future<StatusOr<v1::Response>> Start(v1::Request request) const;

  template <typename Request>
  StatusOr<ResponseOf<Request>> Call(Request request) const {
    v1::Request wrapper;
    CallTraits<Request>::In(wrapper) = std::move(request);
    KITH_ASSIGN_OR_RETURN(v1::Response response, Start(std::move(wrapper)).get());
    if (auto* inner = CallTraits<Request>::In(response)) return std::move(*inner);
    return Internal("the server's reply answers another kind of call");
  }

  Millis timeout() const { return options_.timeout; }

 private:
  std::shared_ptr<Client> client_;
  ClientOptions options_;
};

// For a command that makes one call.
template <typename Request>
StatusOr<ResponseOf<Request>> CallOnce(const Arguments& arguments, Request request,
                                       Millis timeout = kDefaultTimeout) {
  KITH_ASSIGN_OR_RETURN(const Connection connection, Connection::Open(arguments, timeout));
  return connection.Call(std::move(request));
}

// Whether a call may succeed if it is simply made again. A write's outcome is then unknown.
bool IsTransient(const Status& status);

// Keeps many calls in flight, and hands over their results in order, on the caller's thread. A call
// that meets overload or a failover is made again, under its request id, for the connection's
// timeout.
class Pipeline {
 public:
  // Must not use the pipeline. An error that it returns comes out of Send or Finish.
  using Handler = std::function<Status(const StatusOr<v1::Response>&)>;

  Pipeline(Connection connection, size_t max_calls);

  // Without a handler, any error of the call is returned.
  Status Send(v1::Request request, Handler handler = {});
  // Handles every call that is still in flight.
  Status Finish();

  // One call, out of turn, with the same patience. A handler may use it.
  StatusOr<v1::Response> CallNow(const v1::Request& request) const;

 private:
  struct OpenCall {
    v1::Request request;
    size_t bytes = 0;
    std::chrono::steady_clock::time_point started;
    std::future<StatusOr<v1::Response>> result;
    Handler handler;
  };

  StatusOr<v1::Response> Await(OpenCall& call) const;
  Status HandleOldest();

  const Connection connection_;
  const size_t max_calls_;
  const std::string id_prefix_;
  uint64_t last_id_ = 0;
  std::deque<OpenCall> calls_;
  size_t bytes_ = 0;
};

}  // namespace kith::command
