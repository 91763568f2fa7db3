// The production roles on simulated machines.
#pragma once

#include <deque>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "roles/frontend/front_end.h"
#include "roles/manager/manager.h"
#include "roles/shard/shard.h"
#include "sim/world/disk.h"
#include "sim/world/meta_service.h"
#include "sim/world/network.h"
#include "sim/world/scheduler.h"

namespace kith::sim {

struct ClusterOptions {
  uint32_t shards = 4;
  uint32_t managers = 1;
  uint32_t front_ends = 1;
  // Shard machine i is in zone i modulo this. 0: no zones.
  uint32_t zones = 0;
  ManagerOptions manager{.settings = DefaultSettings(1)};
  ShardOptions shard;
  FrontEndOptions front_end;
  // Front ends read straight from every shard that is running, as they do from one in their
  // process.
  bool near_shards = false;
  double cold_share = 0;  // See Disk::SetColdShare.
  Duration step_time{0};  // See SimExecutor::SetStepTime.
};

using Reply = StatusOr<v1::Response>;

// Whether a write that ended so may yet take effect, or may have.
bool OutcomeUnknown(const Status& status);

class Cluster;

// Runs one role in one process at a time. Its methods are not for use within a node's task.
class Machine : public NearShard {
 public:
  enum class Role { kManager, kShard, kFrontEnd, kTwin };

  Machine(Cluster& cluster, Role role, uint32_t index);
  ~Machine() override { Crash(); }

  std::optional<StatusOr<std::string>> ReadAtOnce(ShardId shard, uint32_t schema_size,
                                                  const v1::Request& request) override;

  // Each does nothing if the process is already so.
  void Start();
  void Crash();
  void SetPaused(bool paused);

  void Restart();
  // As SIGTERM: the process hands over what it can, and ends a little later.
  void Stop();
  void ShiftWallClock(Duration by);

  // For a front end. `done` runs once, outside any node: with Unavailable if the process is down
  // or crashes, and with DeadlineExceeded if it stays paused past the timeout.
  void Send(v1::Request request, const CallOptions& options, Callback<Reply> done);

  const std::string& address() const { return address_; }
  bool running() const { return executor_ != nullptr; }
  // Of the running process: its own thread, and the one on which a manager plans.
  SimExecutor& executor() { return *executor_; }
  SimExecutor& planning_executor() { return *planning_executor_; }
  uint64_t starts() const { return starts_; }
  Disk& disk() { return disk_; }
  // The number under which the shard last served.
  std::optional<ShardId> shard_id() const { return shard_id_; }
  // Why the role gave up, if it has since it was last started. Its process has then ended.
  const Status& fatal() const { return fatal_; }

 private:
  friend class Cluster;

  void StartShard(const NodeEnv& env);
  void GiveUp(const Status& reason);
  void EndSoon();
  void Answer(uint64_t call, Reply reply);

  Cluster& cluster_;
  const Role role_;
  const uint32_t index_;
  const std::string address_;
  Disk disk_;
  Duration wall_skew_{0};
  std::optional<ShardId> shard_id_;
  Status fatal_;
  uint64_t starts_ = 0;
  // Of the process that is running.
  SimExecutor* executor_ = nullptr;
  SimExecutor* planning_executor_ = nullptr;
  bool is_stopping_ = false;
  std::unique_ptr<Transport> transport_;
  std::unique_ptr<MetaStore> meta_;
  std::unique_ptr<Manager> manager_;
  std::unique_ptr<Shard> shard_;
  std::unique_ptr<FrontEnd> front_end_;
  std::map<uint64_t, Callback<Reply>> calls_;
  uint64_t last_call_ = 0;
  Duration paused_until_{0};
};

// A whole cluster, with all its machines started. The methods that return an outcome let virtual
// time pass until they have it.
class Cluster {
 public:
  Cluster(uint64_t seed, ClusterOptions options);

  Scheduler& scheduler() { return scheduler_; }
  Network& network() { return network_; }
  MetaService& meta() { return meta_; }
  // Changes reach the processes that start afterwards.
  ClusterOptions& options() { return options_; }

  std::deque<Machine>& shards() { return shards_; }
  std::deque<Machine>& managers() { return managers_; }
  std::deque<Machine>& front_ends() { return front_ends_; }
  std::vector<Machine*> machines();
  // Null if there is none.
  Machine* Leader();
  Machine* FindShard(ShardId id);

  Machine& AddShard();
  // Starts a shard at a new address, on an image of another's disk. It is not among machines().
  Machine& AddTwin(Disk::Rows image);
  // Cuts the network between two machines, both ways.
  void Separate(const Machine& one, const Machine& other);
  // Cuts a machine off from all others, both ways, and from the metadata store.
  void Isolate(const Machine& machine);
  // Ends every fault but the weather, and starts whatever is not running.
  void Heal();

  // Calls the first front end that is running.
  Reply Call(v1::Request request, Duration timeout = kDefaultCallTimeout);
  Reply Call(Machine& front_end, v1::Request request, Duration timeout = kDefaultCallTimeout);

  // Waits until every running shard is up and status is healthy.
  Status AwaitHealthy(Duration limit = 60s);
  // Waits until CheckSettled says so.
  Status Settle(Duration limit = 60s);
  // An error that lists the problems, if Verify finds any.
  Status Verify();

  // No machine's clock has read less, or more, at that true time.
  int64_t LowestWallMillis(Duration time) const {
    return (kWallClockAtStart + lowest_skew_ + time) / 1ms;
  }
  int64_t HighestWallMillis(Duration time) const {
    return (kWallClockAtStart + highest_skew_ + time) / 1ms;
  }

  // What front ends have done that no fault excuses: answers that came twice, late or too large.
  const std::vector<std::string>& misconduct() const { return misconduct_; }

 private:
  friend class Machine;

  Scheduler scheduler_;
  Network network_{scheduler_};
  MetaService meta_{scheduler_};
  ClusterOptions options_;
  std::vector<std::string> misconduct_;
  Duration lowest_skew_{0};
  Duration highest_skew_{0};
  std::deque<Machine> managers_;
  std::deque<Machine> shards_;
  std::deque<Machine> front_ends_;
  std::deque<Machine> twins_;
};

}  // namespace kith::sim
