#pragma once

#include <memory>
#include <vector>

#include "calls/service.h"
#include "cluster/near_shard.h"
#include "cluster/node_env.h"

namespace kith {

struct FrontEndOptions {
  size_t route_cache_entries = 1'000'000;
  // Calls beyond either bound get ResourceExhausted.
  size_t max_calls = 32'768;
  size_t max_call_bytes = 256 * kMiB;
  // Shards on the front end's own executor, which outlive it.
  std::vector<NearShard*> near_shards;
};

// Validates public calls, routes them, and retries them until their timeout. It has no state that
// matters: any front end can take any call.
class FrontEnd : public Service {
 public:
  static std::unique_ptr<FrontEnd> Start(const NodeEnv& env, const FrontEndOptions& options);
};

}  // namespace kith
