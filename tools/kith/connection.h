#pragma once

#include <chrono>
#include <memory>
#include <string>

#include "kith/client.h"
#include "ops/caller.h"
#include "tools/kith/arguments.h"

namespace kith::command {

using Millis = std::chrono::milliseconds;

inline constexpr Millis kDefaultTimeout = std::chrono::seconds(30);
// For calls whose work grows with one user's data.
inline constexpr Millis kLongTimeout = std::chrono::minutes(2);

// --timeout, or else `fallback`.
Millis TimeoutOf(const Arguments& arguments, Millis fallback);
// Whether --addr or KITH_ADDR names the cluster.
bool HasAddress(const Arguments& arguments);

// Gives `options` the authority and the token that these files hold. An empty path is passed over.
Status ReadCredentials(const std::string& authority_file, const std::string& token_file,
                       ClientOptions& options);

// The way to a cluster. Copies share one client, and any thread may use them.
class Connection final : public ops::Caller {
 public:
  // As the common options, or else their variables, say. Each call may take --timeout, or else
  // `timeout`.
  static StatusOr<Connection> Open(const Arguments& arguments, Millis timeout = kDefaultTimeout);
  static StatusOr<Connection> Open(ClientOptions options);

  PendingReply Start(v1::Request request) const override;
  StatusOr<std::unique_ptr<Repeater>> Repeat(v1::Request request, Duration period) const override;
  Duration timeout() const override { return options_.timeout; }
  Instant Now() const override;
  int64_t WallMillis() const override;
  void Sleep(Duration time) const override;
  uint64_t RandomBits() const override;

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

}  // namespace kith::command
