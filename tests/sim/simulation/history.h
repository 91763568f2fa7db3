// What the clients of a simulation asked and were told, and whether the promises allow it.
#pragma once

#include <deque>
#include <optional>
#include <string>
#include <vector>

#include "sim/simulation/linearizability.h"
#include "sim/world/cluster.h"

namespace kith::sim {

// One request with all its retries and repeats.
struct Call {
  v1::Request request;
  Span span;
  // Not set if the outcome never became known.
  std::optional<Reply> reply;

  bool ok() const { return reply && reply->ok(); }
  bool refused() const { return reply && !reply->ok(); }
  const v1::Response& response() const { return **reply; }
  bool FailedWith(StatusCode code) const { return reply && reply->status().code() == code; }
  std::string ToString() const;
};

struct History {
  // They are made before the first call, with empty profiles, and never deleted.
  std::vector<std::string> residents;
  // All other users. Only their existence, their item numbers and what their feeds show of the
  // residents' posts are checked here.
  std::vector<std::string> mortals;
  // Every post and association written has a time of its own, above 0.
  std::deque<Call> calls;
};

// An error that names the first call to break a promise: a lost, repeated or reordered write, a
// stale or incomplete read, a missing half, part of a batch, something shown that is hidden, or
// an error that nothing explains.
Status CheckHistory(const History& history);

}  // namespace kith::sim
