#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include <absl/container/flat_hash_map.h>

#include "base/limits.h"
#include "client/router.h"

namespace kith::client {

// Leaves room in a message for a call's other fields.
inline constexpr size_t kMaxRequestBytes = kMaxMessageBytes - 64;

struct OutgoingCall {
  std::string request;  // An encoded v1::Request of at most kMaxRequestBytes.
  bool is_write = false;
  std::optional<uint64_t> route_key;
  Instant started;
  Duration timeout;
  // Runs with the call's status and its encoded v1::Response.
  Callback<const Status&, absl::string_view> done;
};

// Sees calls through to their end: sends them, sends them again when a connection breaks, and
// times them out. Used on the poller.
class Session final : private Connection::Owner {
 public:
  struct Options {
    std::vector<std::string> front_ends;
    Duration connect_timeout;
    size_t route_cache_entries = 0;
    Credentials credentials;
  };

  // `on_ended` is given a call's request size after its callback has returned.
  Session(Poller& poller, const Options& options, Callback<size_t> on_ended);

  // The call's callback never runs inside this.
  void Start(OutgoingCall&& call);

  // Ends every call with Cancelled, those that callbacks start meanwhile too.
  void CancelAll();

 private:
  struct OpenCall : OutgoingCall {
    Router::Choice target;  // It has no connection while the call waits for a front end.
    Instant waiting_since{};
    bool was_sent = false;
  };

  Status Admit(Connection& connection, const std::string& cluster_id) override;
  void OnOpen(Connection& connection) override;
  bool Encode(uint64_t id, Instant now, std::string& batch) override;
  Status OnResult(Connection& connection, std::string_view encoded) override;
  void OnBroken(Connection& connection) override;
  void OnRefused(Connection& connection, const Status& why) override;
  const Credentials& credentials() const override { return credentials_; }

  void Route(uint64_t id, OpenCall& call);
  // The ids of the calls for which `wanted` is true, oldest first.
  template <typename Predicate>
  std::vector<uint64_t> Select(Predicate wanted) const;
  void End(uint64_t id, const Status& status, std::string_view response = {});

  void MaybeScheduleTick();
  void Tick();
  // When the call is to be given up, and the error that it then gets.
  Instant Expiry(const OpenCall& call) const;
  Status ExpiryError(const OpenCall& call) const;

  Poller& poller_;
  const Duration connect_timeout_;
  const Credentials credentials_;
  Callback<size_t> on_ended_;
  Router router_;
  absl::flat_hash_map<uint64_t, OpenCall> calls_;
  uint64_t last_id_ = 0;
  // No call expires before this.
  Instant next_expiry_ = Instant::max();
  Instant next_tick_{};
  bool tick_scheduled_ = false;
  Lifetime lifetime_;
};

}  // namespace kith::client
