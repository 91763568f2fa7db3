// Graphs to place, and a brute-force recount of what a planner claims.
#pragma once

#include <cstdint>
#include <map>
#include <memory>
#include <set>
#include <vector>

#include "placement/plan.h"
#include "placement/planner.h"

namespace kith::placement {

struct TestGraph {
  std::vector<uint64_t> id_hashes;
  std::vector<Edge> edges;  // Distinct as undirected pairs, in random order.
};

uint64_t TestHash(UserIndex user);

// User u is in community u % communities. One edge in ten leaves its community, and low-numbered
// users have more edges.
TestGraph CommunityGraph(uint32_t users, uint32_t communities, uint32_t edges, uint64_t seed);

inline constexpr uint32_t kUsers = 4000;

// A CommunityGraph of kUsers users, from the test's seed.
TestGraph SampleGraph();

// The planner that MakePlan gives for an undirected graph.
std::unique_ptr<Planner> Planned(const Options& options, const TestGraph& graph);

// A planner that is told of an existing placement of an undirected graph.
std::unique_ptr<Planner> Restored(const Options& options, const TestGraph& graph,
                                  const std::vector<ShardId>& masters);

double Overhead(const Planner& planner);
std::vector<ShardId> Masters(const Planner& planner, uint32_t users);
uint32_t CountDifferent(const std::vector<uint32_t>& a, const std::vector<uint32_t>& b);

// Expects both imbalances to be within the caps of `options`.
void ExpectWithinCaps(const Planner& planner, const Options& options);

// The graph and the shards in plain containers. A test applies each event here and to the planner.
struct Model {
  explicit Model(const Options& initial);
  Model(const Options& initial, const TestGraph& undirected);

  // Expects the planner's replicas, targets and metrics to equal a recount from its masters, and
  // TakeChanged to name everyone whose master or needed replicas differ from the last check.
  void Check(Planner& planner);

  Options options;
  std::map<ShardId, double> weights;
  std::map<UserIndex, std::set<UserIndex>> targets;
  std::map<UserIndex, std::pair<ShardId, std::set<ShardId>>> last_checked;
};

}  // namespace kith::placement
