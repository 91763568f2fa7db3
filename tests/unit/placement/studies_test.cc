#include "placement/studies.h"

#include "model.h"
#include "support/testing.h"

namespace kith::placement {
namespace {

class Studies : public ::testing::Test {
 protected:
  const TestGraph sample_ = SampleGraph();
  const Graph graph_{sample_.id_hashes, sample_.edges};
  Options options_{.shards = 4, .replicas = 1, .effort = 0.1, .groups = 40};
};

TEST_F(Studies, HistoryEndsAtThePlan) {
  const Plan plan = MakePlan(options_, sample_.id_hashes, sample_.edges, false).value();
  ASSERT_EQ(plan.history.size(), kHistorySamples);
  EXPECT_EQ(plan.history.front().reads, 2 * sample_.edges.size() / kHistorySamples);
  EXPECT_EQ(plan.history.back().master_moves, plan.planner->Measure().master_moves);
}

TEST_F(Studies, HashingMovesTheNewShardsShareAndEndsAsAFreshPlan) {
  options_.policy = Policy::kHash;
  const std::vector<ResizeStep> steps = StudyResizing(options_, graph_).value();
  ASSERT_EQ(steps.size(), 4);
  EXPECT_NEAR(steps[2].moved, 0.5, 0.05);
  EXPECT_NEAR(steps[3].moved, 0.125, 0.03);
  EXPECT_EQ(steps[3].shards, 7);
  EXPECT_EQ(steps[3].metrics.replication_overhead, steps[3].fresh_overhead);
}

TEST_F(Studies, OnlineKeepsItsCapsThroughResizing) {
  const std::vector<ResizeStep> steps = StudyResizing(options_, graph_).value();
  for (const ResizeStep& step : steps) {
    EXPECT_LE(step.metrics.replication_overhead, 1.2 * step.fresh_overhead) << step.name;
    if (step.name == "grow") continue;  // The last shard may still be filling.
    EXPECT_LE(step.metrics.master_imbalance, options_.master_cap) << step.name;
    EXPECT_LE(step.metrics.work_imbalance, options_.work_cap) << step.name;
  }
  options_.policy = Policy::kMetis;
  EXPECT_ERROR(StudyResizing(options_, graph_), kInvalidArgument, "does not follow events");
}

TEST_F(Studies, ARefreshMovesFewUsersAndLowersFanout) {
  const Refresh refresh = StudyRefresh(options_, graph_).value();
  EXPECT_LT(refresh.moved, 0.02);
  EXPECT_LT(refresh.refreshed_fanout, refresh.stale_fanout);
}

TEST_F(Studies, GroupsAndLargerCachesMissLess) {
  const std::vector<CacheMisses> sizes = StudyCaches(options_, graph_).value();
  double last = 1;
  for (const CacheMisses& misses : sizes) {
    EXPECT_LT(misses.by_group, misses.by_hash);
    EXPECT_LT(misses.by_hash, last);
    last = misses.by_hash;
  }
  EXPECT_LT(sizes.back().by_group, 0.75 * sizes.back().by_hash);
}

}  // namespace
}  // namespace kith::placement
