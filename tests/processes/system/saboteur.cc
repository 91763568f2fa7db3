#include "processes/system/saboteur.h"

namespace kith::test {
namespace {

std::string PortOf(const Server& server) {
  return server.address().substr(server.address().rfind(':') + 1);
}

}  // namespace

Saboteur::Saboteur(Deployment& cluster) : network_(cluster.network()) {
  for (Server& shard : cluster.shards()) {
    const std::filesystem::path faults = directory_.path() / shard.name();
    std::filesystem::create_directory(faults);
    shard.set_environment(
        {"LD_PRELOAD=" KITH_FAULTS_LIBRARY, "KITH_TEST_FAULTS=" + faults.string()});
  }
}

void Saboteur::Strike(const Server& shard, const std::string& fault) {
  faults_.emplace_back(directory_.Write(shard.name() + "/" + fault, ""));
}

void Saboteur::HangDisk(const Server& shard) { Strike(shard, "hang"); }

void Saboteur::Cut(const Server& one, const Server& other) {
  if (network_.can_partition()) {
    return Network::Cut({one.host(), other.host()}, {one.host(), other.host()});
  }
  Strike(one, "cut-" + PortOf(other));
  Strike(other, "cut-" + PortOf(one));
}

void Saboteur::Heal() {
  for (const auto& fault : std::exchange(faults_, {})) std::filesystem::remove(fault);
  network_.Heal();
}

}  // namespace kith::test
