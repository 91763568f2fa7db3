#pragma once

#include <map>
#include <string>
#include <vector>

#include "sim/simulation/history.h"
#include "sim/world/cluster.h"

namespace kith::sim {

// The applications of a simulation. They call random front ends at random times, retry under the
// same request id, repeat calls that need no repeating, and now and then give up on one.
class Workload {
 public:
  // Few users, so that calls collide.
  Workload(Cluster& cluster, uint32_t residents);

  // Makes the residents.
  Status Prepare();

  // Whether new calls are started.
  void SetActive(bool active) { active_ = active; }
  // Starts several calls at once, for a fault to land among.
  void Burst();
  // Waits for the calls under way.
  Status Drain(Duration limit);

  // Makes one call, without retries, and records it.
  const Call& CallOnce(Machine& front_end, v1::Request request);
  // Reads everything critically, and compares counts with lists and halves with their twins.
  Status ReadBack();

  const std::string& AnyUser();
  const History& history() const { return history_; }
  // Checks the history, and that repeats were answered alike.
  Status Check() const;

 private:
  void Tick();
  v1::Request NextRequest();
  v1::Request ProfileRequest(const std::string& user);
  v1::Request PostRequest(const std::string& user);
  v1::Request LinkRequest(const std::string& user, const std::string& other);
  v1::Request MortalRequest();
  Call& Record(v1::Request request);
  void Send(Call& call);
  void OnReply(Call& call, Reply reply);
  void Learn(const Call& call);
  Status ReadBackLinks(const std::string& user, std::map<std::string, int>& lone_halves);

  Cluster& cluster_;
  Random& random_;
  History history_;
  const std::vector<std::string> mortals_;
  // The relative rates of calls on profiles, posts, associations and mortals.
  std::array<uint64_t, 4> mix_{};
  std::map<std::string, uint64_t> versions_;
  std::map<std::string, std::vector<uint64_t>> items_;
  Status repeats_;
  int64_t last_number_ = 0;
  size_t under_way_ = 0;
  bool active_ = false;
};

}  // namespace kith::sim
