#pragma once

#include <optional>
#include <utility>
#include <vector>

#include <absl/container/btree_map.h>
#include <absl/functional/function_ref.h>

#include "cluster/table.h"
#include "net/circuits.h"

namespace kith {

// Pairs of shards that both reach the leader, and not each other. The users that they share can be
// neither written nor read, until one of the two is counted as down.
class Cuts {
 public:
  using Pair = std::pair<ShardId, ShardId>;

  Cuts(const Table& table, const Circuits& circuits) : table_(table), circuits_(circuits) {}

  // Reads the shards' latest reports. A cut is *lasting* once it has been reported for `patience`.
  void Update(Instant now, Duration patience, absl::FunctionRef<bool(ShardId)> is_heard);

  std::vector<Pair> Lasting() const;
  // A shard to count as down, if live shards are cut from each other: the one with the most cuts,
  // and then the fewest users to fail over.
  std::optional<ShardId> ChooseShardToDrop() const;
  // Whether the shard is cut from a live one, lastingly or not.
  bool IsCutOff(ShardId shard) const;

 private:
  struct Cut {
    Instant since{};
    bool is_lasting = false;
  };

  const Table& table_;
  const Circuits& circuits_;
  absl::btree_map<Pair, Cut> cuts_;
};

}  // namespace kith
