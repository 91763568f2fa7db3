#pragma once

#include <optional>
#include <string>

#include "base/executor.h"
#include "base/ids.h"
#include "base/status.h"
#include "calls/patience.h"
#include "kith/v1/stream.pb.h"

namespace kith {

inline constexpr std::chrono::seconds kDefaultCallTimeout{30};

struct CallOptions {
  Duration timeout = kDefaultCallTimeout;
  // Where the caller believes the user's master to be.
  std::optional<ShardId> shard;
  // An overloaded shard's refusal ends the call, which is otherwise repeated.
  bool is_urgent = false;
  // Stands for the caller's connection. Shards share their time equally among flows.
  uint64_t flow = 0;
  // Once the caller has left, the call may end early, with Cancelled.
  Presence caller;
};

struct CallResult {
  Status status;
  // An encoded v1::Response, if `status` is OK.
  std::string response;
  // Set when a shard answered and it was not CallOptions::shard.
  std::optional<v1::Route> route;
};

// The public API, apart from how it reaches the process. Used on one executor.
class Service {
 public:
  virtual ~Service() = default;

  // Runs `done` once, perhaps inside this call, and soon after the timeout at the latest.
  virtual void Handle(v1::Request request, const CallOptions& options,
                      Callback<CallResult> done) = 0;

  // Of the cluster that it serves. Empty while that is not known.
  virtual std::string cluster_id() const { return ""; }
};

}  // namespace kith
