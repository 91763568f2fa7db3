// Faults of running shards that last until they are healed.
#pragma once

#include <filesystem>
#include <string>
#include <vector>

#include "processes/system/deployment.h"

namespace kith::test {

// Works without root, through a library that the shards preload.
class Saboteur {
 public:
  // Before the cluster starts.
  explicit Saboteur(Deployment& cluster);

  // None of its syncs returns.
  void HangDisk(const Server& shard);
  // What either sends to the other is lost without a word. Both still reach everything else.
  void Cut(const Server& one, const Server& other);
  // Ends these faults, and the network's own.
  void Heal();

 private:
  void Strike(const Server& shard, const std::string& fault);

  Network& network_;
  const TempDir directory_;
  std::vector<std::filesystem::path> faults_;
};

}  // namespace kith::test
