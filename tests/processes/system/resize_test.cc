// Growing and shrinking a cluster, and interruptions to both.
#include "base/limits.h"
#include "processes/system/deployment.h"
#include "processes/system/load.h"
#include "processes/system/scale.h"

namespace kith::test {
namespace {

constexpr uint64_t kNoLimit = 0;

v1::DrainShardRequest Drain(ShardId shard, uint64_t bytes_per_second) {
  v1::DrainShardRequest request;
  request.set_shard(shard);
  request.set_move_bytes_per_second(bytes_per_second);
  return request;
}

AssertionResult Grow(Deployment& cluster, size_t shards) {
  while (cluster.shards().size() < shards) cluster.AddShard();
  AssertionResult result = cluster.Start();
  if (result) result = cluster.checker().AwaitHealthy();
  if (result) result = cluster.checker().Does({"rebalance"});
  return result;
}

// Drains and removes the shards from number `shards` up.
AssertionResult Shrink(Deployment& cluster, size_t shards) {
  Checker& checker = cluster.checker();
  AssertionResult result = ::testing::AssertionSuccess();
  for (ShardId shard = shards; result && shard < cluster.shards().size(); ++shard) {
    result = checker.Does({"shard", "drain", std::to_string(shard)});
    if (result) result = checker.AwaitState(shard, "drained");
    cluster.Retire(shard);
    if (result) result = checker.Does({"shard", "remove", std::to_string(shard)});
  }
  return result;
}

void ExpectWellPlaced(Checker& checker, const GraphFile& graph, size_t shards) {
  const v1::GetStatusResponse status = checker.GetStatus();
  const double fresh = PlannedOverhead(graph, shards, status.settings().replicas());
  Figure("{} shards: overhead {:.3f} (a fresh plan: {:.3f}), imbalance {:.3f} and {:.3f} in work",
         shards, status.replication_overhead(), fresh, status.master_imbalance(),
         status.work_imbalance());
  EXPECT_LE(status.master_imbalance(), status.settings().master_cap() + 1e-9);
  EXPECT_LE(status.work_imbalance(), status.settings().work_cap() + 1e-9);
  EXPECT_LE(status.replication_overhead(), 1.1 * fresh);
  const auto in_use = [](const v1::ShardStatus& shard) { return shard.masters() > 0; };
  EXPECT_EQ(std::ranges::count_if(status.shards(), in_use), shards);
}

TEST(Resize, GrowsAndShrinksUnderLoadWithoutAnError) {
  const auto graph = GraphFile::Choose(1000, "facebook-neworleans.txt.gz");
  if (!graph) GTEST_SKIP() << kNoDataSets;
  const size_t few = BySize(4, 8), many = BySize(6, 12);
  Deployment cluster({.shards = few, .replicas = 2});
  ASSERT_TRUE(cluster.StartWith(*graph));
  Checker& checker = cluster.checker();

  for (const size_t shards : {many, few}) {
    // The graph stays as it is in the file, so that a fresh plan of the file is a fair yardstick.
    Load load(checker, {.edges = false, .users = false});
    const Stopwatch resizing;
    ASSERT_TRUE(shards == many ? Grow(cluster, shards) : Shrink(cluster, shards));
    ASSERT_TRUE(checker.Await([](const auto& status) { return status.pending_moves() == 0; }));
    ASSERT_TRUE(load.FinishWithoutErrors());
    Figure("to {} shards in {:.1f} s, beside {}", shards, resizing.seconds(), load.Summary());
    ASSERT_TRUE(checker.EndsClean());
    ExpectWellPlaced(checker, *graph, shards);
  }
}

TEST(Resize, WithoutReplicasGrowsRightAfterAnImportAndShrinksAgain) {
  Deployment cluster({.shards = 3, .replicas = 0});
  ASSERT_TRUE(cluster.Start());
  Checker& checker = cluster.checker();
  ASSERT_TRUE(checker.Import(*GraphFile::Generate(500)));

  Load load(checker);
  ASSERT_TRUE(Grow(cluster, 5));
  ASSERT_TRUE(checker.Await([](const auto& status) {
    return ShardIn(status, 3).masters() >= 80 && ShardIn(status, 4).masters() >= 80;
  }));
  ASSERT_TRUE(Shrink(cluster, 2));
  ASSERT_TRUE(load.FinishWithoutErrors());
  EXPECT_TRUE(checker.EndsClean());
}

TEST(Resize, ANewShardFillsFromArrivals) {
  Deployment cluster;
  ASSERT_TRUE(cluster.StartWith(*GraphFile::Generate(150)));
  Checker& checker = cluster.checker();
  ASSERT_TRUE(cluster.AddShard().Start());
  ASSERT_TRUE(checker.AwaitState(3, "up"));
  for (int i = 0; i < 40; ++i) {
    const std::string user = fmt::format("newcomer-{}", i);
    ASSERT_OK(checker.client().Call(About<v1::AddUserRequest>(user)));
    checker.model()[user] = {};
  }
  ASSERT_TRUE(checker.EndsClean());
  EXPECT_GT(ShardIn(checker.GetStatus(), 3).masters(), 20);
}

// Shard 3 of 4 is being drained, slowly enough to be interrupted.
class SlowDrain : public ::testing::Test {
 protected:
  void SetUp() override {
    ASSERT_TRUE(cluster_.StartWith(*GraphFile::Generate(400)));
    masters_ = ShardIn(checker_.GetStatus(), 3).masters();
  }

  void Begin() {
    ASSERT_OK(checker_.client().Call(Drain(3, 2 * kKiB)));
    ASSERT_TRUE(checker_.Await([](const auto& now) { return now.moves_size() > 0; }));
    ASSERT_EQ(ShardIn(checker_.GetStatus(), 3).state(), "draining");
  }

  void ExpectEmptied() {
    ASSERT_TRUE(checker_.AwaitState(3, "drained"));
    ASSERT_TRUE(checker_.EndsClean());
    const v1::GetStatusResponse status = checker_.GetStatus();
    EXPECT_EQ(ShardIn(status, 3).masters() + ShardIn(status, 3).replicas(), 0);
  }

  Deployment cluster_{{.shards = 4, .managers = 2}};
  Checker& checker_ = cluster_.checker();
  uint64_t masters_ = 0;
};

TEST_F(SlowDrain, CanBeTriedCancelledAndRunAgain) {
  v1::DrainShardRequest trial = Drain(3, kNoLimit);
  trial.set_dry_run(true);
  const auto plan = checker_.client().Call(trial);
  ASSERT_OK(plan);
  EXPECT_GE(plan->plan().masters_to_move(), masters_);
  EXPECT_EQ(ShardIn(checker_.GetStatus(), 3).masters(), masters_);

  ASSERT_NO_FATAL_FAILURE(Begin());
  EXPECT_GT(checker_.GetStatus().pending_moves(), 0);
  ASSERT_OK(checker_.client().Call(v1::CancelMovesRequest()));
  ASSERT_TRUE(checker_.AwaitState(3, "up"));
  ASSERT_TRUE(checker_.EndsClean());

  ASSERT_OK(checker_.client().Call(Drain(3, kNoLimit)));
  ExpectEmptied();
}

TEST_F(SlowDrain, FinishesUnaidedWhenTheLeaderATargetAndTheSourceAreKilled) {
  ASSERT_NO_FATAL_FAILURE(Begin());
  // For as short a time as can be: what it writes must be copied too, under the rate limit.
  Load load(checker_);
  for (Server* victim : {&cluster_.Leader(), &cluster_.shards()[0], &cluster_.shards()[3]}) {
    victim->Kill();
    ASSERT_TRUE(victim->Start());
    ASSERT_TRUE(load.Progresses());
  }
  ASSERT_TRUE(load.Finish());
  ExpectEmptied();
}

TEST(Resize, ALargeUserMovesUnderARateLimitWhileItIsWritten) {
  constexpr size_t kObjectBytes = 256 * kKiB;
  const size_t objects = BySize(48, 800);
  Deployment cluster;
  ASSERT_TRUE(cluster.Start());
  Checker& checker = cluster.checker();
  Client& client = checker.client();
  ASSERT_OK(client.Call(About<v1::AddUserRequest>("large")));
  for (size_t i = 0; i < objects; ++i) {
    v1::AddObjectRequest post = NewPost("large", 1);
    (*post.mutable_fields())["picture"] = std::string(kObjectBytes, 'p');
    const auto added = client.Call(post);
    ASSERT_OK(added);
    checker.model()["large"].posts.insert({1, "large", added->id().item()});
  }
  v1::RebalanceRequest limit;
  limit.set_move_bytes_per_second(objects * kObjectBytes / BySize(3, 20));
  ASSERT_OK(client.Call(limit));
  ASSERT_TRUE(checker.Settle());

  const v1::LocateResponse before = checker.Locate("large");
  const ShardId target = 0 + 1 + 2 - before.master() - before.guards().at(0);
  const Stopwatch moving;
  std::atomic<bool> moved = false;
  const auto mover = Client::Connect({.addresses = {checker.addresses()}, .timeout = Patience()});
  ASSERT_OK(mover);
  (*mover)->CallAsync(Move("large", target), [&](const auto& reply) {
    EXPECT_OK(reply);
    moved = true;
  });
  double longest_write = 0;
  for (bool interrupted = false; !moved;) {
    if (moving.seconds() > 1 && !std::exchange(interrupted, true)) {
      cluster.shards()[target].Kill();
      ASSERT_TRUE(cluster.Start());
    }
    const Stopwatch writing;
    ASSERT_TRUE(checker.IncrementAll({"large"}));
    longest_write = std::max(longest_write, writing.seconds());
  }
  Figure("moved {} MiB in {:.1f} s, the target restarted once; the longest write took {:.2f} s",
         objects * kObjectBytes / kMiB, moving.seconds(), longest_write);
  EXPECT_EQ(checker.Locate("large").master(), target);
  EXPECT_TRUE(checker.EndsClean());
}

}  // namespace
}  // namespace kith::test
