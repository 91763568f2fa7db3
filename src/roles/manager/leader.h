#pragma once

#include <memory>

#include "cluster/node_env.h"
#include "cluster/placement_log.h"
#include "roles/manager/leader_context.h"

namespace kith {

// One tenure of the lead. Nothing in it outlasts the tenure: what matters is in the log.
class Leader {
 public:
  // The log's last record began the tenure of `token`. `generation` is that of its Circuits.
  // `on_deposed` may destroy the leader.
  static std::unique_ptr<Leader> Start(const NodeEnv& env, const ManagerOptions& options,
                                       Messenger& messenger, PlacementLog& log, uint64_t token,
                                       uint64_t generation, Task on_deposed);
  virtual ~Leader() = default;

  virtual void OnCall(const LeaderCall& call) = 0;
  virtual void OnFrame(NodeId from, const wire::Frame& frame) = 0;
  virtual void OnRecord(const wire::LogRecord& record,
                        const std::vector<Table::Change>& changes) = 0;
  virtual void OnSettling(const std::vector<Table::Change>& changes) = 0;
  // The result of the latest attempt to keep the lead.
  virtual void OnCampaign(const Status& status) = 0;
  // Why the shards have not yet vouched for the log, for the status to show; OK once they have.
  virtual void OnVouching(const Status& status) = 0;

  virtual void Report(Metrics& metrics) const = 0;
};

}  // namespace kith
