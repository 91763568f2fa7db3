#pragma once

#include <map>
#include <string>
#include <vector>

#include "sim/simulation/workload.h"
#include "sim/world/cluster.h"

namespace kith::sim {

// How often each kind of thing has happened.
using Tally = std::map<std::string, uint64_t>;

// Breaks a cluster in ways that it promises to survive, and plays an operator who keeps moving
// users. Each seed has only some kinds of fault, so that those come often enough to combine.
class Nemesis {
 public:
  Nemesis(Cluster& cluster, Workload& workload, Tally& tally);

  // A few faults, close together, and time for them to work. They may be left in place.
  void Strike();
  // Erases up to K disks of a healthy cluster at once, and waits until it is healthy again.
  Status EraseDisks();
  // Takes away the managers or the metadata store, and requires that known users are still served.
  Status StopControlPath();

  // Ends every fault, and the operator's work.
  Status Retire();

  // Logs and counts an event.
  void Note(const std::string& event);
  // Ends every fault, and waits until the cluster is healthy.
  Status Recover();
  // Requires that each of the users is written and read at the first attempt.
  Status RequireService(Machine& front_end, const std::vector<std::string>& users);

 private:
  struct Fault {
    const char* name;
    void (Nemesis::*inject)();
  };

  void MoveUsers();
  void Operate(v1::Request request);
  Machine& AnyMachine();
  Machine& AnyShard() { return Pick(random_, cluster_.shards()); }

  void Crash();
  void Restart();
  void Stop();
  void CrashInSync();
  void PowerCut();
  void Pause();
  void CutOneWay();
  void Isolate();
  void Split();
  void CutFromManagers();
  void Storm();
  void FillDisk();
  void SlowDisk();
  void HangDisk();
  void CutTwoShards();
  void BreakMetadata();
  void ExpireLeases();
  void ShiftClock();
  void Drain();
  void Grow();

  Cluster& cluster_;
  Scheduler& scheduler_;
  Random& random_;
  Workload& workload_;
  Tally& tally_;
  std::vector<Fault> faults_;
  const Duration longest_move_gap_;
  size_t operator_calls_ = 0;
  bool moving_ = true;
  Lifetime lifetime_;
};

}  // namespace kith::sim
