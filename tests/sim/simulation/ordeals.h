#pragma once

#include <map>
#include <vector>

#include "sim/simulation/nemesis.h"

namespace kith::sim {

// The faults that a cluster survives only if it was whole beforehand, or that need an operator.
// Each starts from a healthy cluster, runs under the workload, and ends with a healthy one.
class Ordeals {
 public:
  Ordeals(Cluster& cluster, Workload& workload, Nemesis& nemesis);

  // Now and then copies the disks and the metadata store, to be put back later.
  void MaybeTakeImages();
  // The shards' disks may have been replaced.
  void ForgetDiskImages() { disks_.clear(); }

  // Puts up to K disks back in time, with or without a sign of it on the disk.
  Status RollBackDisks();
  // Starts a second process on a copy of a shard's disk.
  Status StartTwin();
  // Rolls the metadata store back or erases it, and recovers the directory.
  Status LoseMetadata();
  // Hangs a disk or cuts two shards apart, and requires service while that lasts.
  Status Endure();

 private:
  uint32_t replicas() const { return cluster_.options().manager.settings.replicas(); }
  Machine& AnyShard() { return Pick(random_, cluster_.shards()); }
  void Wait(Duration longest) { scheduler_.RunFor(scheduler_.Between(0us, longest)); }
  Status AwaitWhole();
  Status AwaitWrites(Duration limit);
  Status AwaitWarning(std::string_view cause);
  Disk::Rows OldImageOf(Machine& shard);
  Status RequireRefusal(Machine& twin);
  void RunRecovery();

  Cluster& cluster_;
  Scheduler& scheduler_;
  Random& random_;
  Workload& workload_;
  Nemesis& nemesis_;
  std::map<std::string, Disk::Rows> disks_;  // By address.
  MetaService::Image metadata_;
};

}  // namespace kith::sim
