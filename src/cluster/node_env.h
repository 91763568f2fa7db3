#pragma once

#include <cstdint>
#include <string>

#include "base/executor.h"
#include "cluster/meta_store.h"
#include "net/transport.h"

namespace kith {

// All that a role sees of the world. The references outlive it. A role is made, used and destroyed
// on `executor`, or while that is not running.
struct NodeEnv {
  Executor& executor;
  Transport& transport;
  MetaStore& meta;
  // The node's only randomness. It must differ at every start: ids are made from it.
  uint64_t seed;
  // Where other processes reach this one.
  std::string address;
};

}  // namespace kith
