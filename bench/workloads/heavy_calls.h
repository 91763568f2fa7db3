// The calls that ask the most of a shard within Kith's limits.
#pragma once

#include <span>
#include <string>
#include <vector>

#include "base/status.h"
#include "kith/client.h"

namespace kith::bench {

struct HeavyCall {
  std::string name;
  v1::Request request;
};

// Adds the types and the users that the calls are about, of whom two follow all of `followed`, and
// waits until the cluster has settled.
StatusOr<std::vector<HeavyCall>> PrepareHeavyCalls(Client& client,
                                                   std::span<const std::string> followed);

}  // namespace kith::bench
