#pragma once

#include <map>
#include <string>

#include "sim/simulation/history.h"
#include "sim/simulation/request_mix.h"
#include "sim/simulation/town.h"
#include "sim/world/cluster.h"

namespace kith::sim {

// The applications of a simulation. They call random front ends at random times, retry under the
// same request id, repeat calls that need no repeating, and now and then give up on one.
class Workload {
 public:
  // Few users, so that calls collide.
  Workload(Cluster& cluster, uint32_t residents, bool has_town);

  // Makes the residents, sometimes by a load under faults of its own.
  Status Prepare();

  // Whether new calls are started.
  void SetActive(bool active) { active_ = active; }
  // Whether calls that change the placement log are sent: making or deleting users, and schema
  // changes. While they are not, neither are retries or repeats of earlier ones.
  void SetManagerCalls(bool allowed) { manager_calls_ = allowed; }
  // Starts several calls at once, for a fault to land among.
  void Burst();
  // Waits for the calls under way.
  Status Drain(Duration limit);

  // Makes one call, without retries, and records it.
  const Call& CallOnce(Machine& front_end, v1::Request request);
  // Reads everything critically, and compares counts with lists and halves with their twins.
  Status ReadBack();

  const std::string& AnyUser() { return mix_.AnyUser(); }
  const History& history() const { return history_; }
  // Checks the history, and that repeats were answered alike.
  Status Check() const;

 private:
  void Tick();
  void StartCall();
  bool MayMake(const v1::Request& request) const;
  Call& Record(v1::Request request, std::deque<Call>& calls);
  Status PrepareResidents();
  Status ReadBackTown();
  void Send(Call& call, bool is_towns);
  void OnReply(Call& call, bool is_towns, Reply reply);
  Status ReadBackUser(const std::string& user, const Family& family,
                      std::map<std::string, int>& lone_halves);
  Status ReadBackLinks(const std::string& user, const Family& family,
                       std::map<std::string, int>& lone_halves);

  Cluster& cluster_;
  Random& random_;
  History history_;
  RequestMix mix_;
  std::optional<TownMix> town_;
  std::deque<Call> town_calls_;
  Status repeats_;
  size_t under_way_ = 0;
  bool active_ = false;
  bool manager_calls_ = true;
};

}  // namespace kith::sim
