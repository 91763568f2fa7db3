// Particular failures of shards, managers and front ends, and what follows each.
#include <csignal>

#include <gmock/gmock.h>

#include "processes/system/deployment.h"
#include "processes/system/load.h"
#include "processes/system/scale.h"

namespace kith::test {
namespace {

using ::testing::HasSubstr;
using ::testing::IsEmpty;
using ::testing::Not;

constexpr std::chrono::seconds kShortTimeout{3};

// Kills shard 0, with the leader if asked, and writes to users whose master or guard it was.
void TimeFailover(size_t replicas, bool with_leader) {
  constexpr size_t kProbes = 200;
  const auto graph = GraphFile::Choose(300, "facebook-neworleans.txt.gz");
  if (!graph) GTEST_SKIP() << kNoDataSets;
  Deployment cluster({.shards = BySize<size_t>(4, 8), .replicas = replicas, .managers = 2});
  ASSERT_TRUE(cluster.StartWith(*graph));
  Checker& checker = cluster.checker();
  auto users = checker.UsersWhere([](const auto& at) { return NeedsForWrites(at, 0); });
  ASSERT_THAT(users, Not(IsEmpty()));
  Random random(Seed());
  Shuffle(users, random);
  users.resize(std::min(users.size(), kProbes));
  Server& leader = cluster.Leader();

  const Stopwatch outage;
  cluster.shards()[0].Kill();
  if (with_leader) leader.Kill();
  ASSERT_TRUE(checker.IncrementAll(users));
  Figure("K={}: writes to {} of the shard's users were all acknowledged {:.2f} s after its death{}",
         replicas, users.size(), outage.seconds(), with_leader ? " and the leader's" : "");

  if (with_leader) {
    Server& successor = cluster.Leader();
    EXPECT_THAT(successor.log(), HasSubstr("the manager at " + leader.address() + " leads"));
    EXPECT_THAT(successor.log(), HasSubstr("this manager leads"));
  }
  ASSERT_TRUE(checker.AwaitState(0, "down"));
  EXPECT_FALSE(checker.GetStatus().healthy());
  EXPECT_EQ(checker.GetStatus().unavailable_users(), 0);
  EXPECT_TRUE(checker.FeedsMatch(false));
  // New guards are found without waiting for the shard.
  EXPECT_TRUE(checker.Await([](const auto& status) { return status.degraded_users() == 0; }));
  Figure("every user had K guards again after {:.1f} s", outage.seconds());

  ASSERT_TRUE(cluster.Start());
  EXPECT_TRUE(checker.EndsClean());
}

TEST(Failover, WritesResumeAfterAShardDies) { TimeFailover(1, false); }

TEST(Failover, WritesResumeAfterAShardAndTheLeaderDie) { TimeFailover(2, true); }

TEST(Failover, AWholeZoneIsLostWithItsDisks) {
  Deployment cluster({.shards = 6, .zones = 3});
  ASSERT_TRUE(cluster.StartWith(*GraphFile::Generate(300)));
  Checker& checker = cluster.checker();
  const auto in_one_zone = [](const v1::LocateResponse& placement) {
    return std::ranges::all_of(placement.guards(),
                               [&](ShardId guard) { return guard % 3 == placement.master() % 3; });
  };
  EXPECT_THAT(checker.UsersWhere(in_one_zone), IsEmpty());

  Load load(checker);
  ASSERT_TRUE(load.Progresses(100));
  ASSERT_TRUE(checker.AwaitHealthy());
  for (const ShardId shard : {1, 4}) cluster.shards()[shard].Freeze();
  for (const ShardId shard : {1, 4}) cluster.Retire(shard);
  ASSERT_TRUE(load.Progresses(50));
  for (const ShardId shard : {1, 4}) {
    ASSERT_TRUE(checker.AwaitState(shard, "down"));
    ASSERT_TRUE(checker.Does({"shard", "remove", std::to_string(shard)}));
  }
  ASSERT_TRUE(load.Finish());
  EXPECT_TRUE(checker.EndsClean());
  EXPECT_THAT(checker.UsersWhere(in_one_zone), IsEmpty());
}

TEST(Failover, AShardThatStaysDownIsRemovedAndCannotReturn) {
  Deployment cluster({.shards = 4, .manager_flags = {"--remove-after-s", "3"}});
  ASSERT_TRUE(cluster.StartWith(*GraphFile::Generate(200)));
  Checker& checker = cluster.checker();
  Server& shard = cluster.shards()[2];
  shard.Kill();
  ASSERT_TRUE(checker.AwaitState(2, "removed"));
  EXPECT_TRUE(checker.EndsClean());

  const Outcome back = RunProgram({Program("kithd"), "shard", "--etcd", cluster.EtcdAddresses(),
                                   "--dir", shard.directory(), "--listen", shard.address()});
  EXPECT_EQ(back.status, 1) << back;
  EXPECT_THAT(back.err, HasSubstr("removed"));
}

TEST(Failover, AUserWithNoSurvivingGuardIsUnavailableUntilADiskReturnsOrTheLossIsAccepted) {
  Deployment cluster({.shards = 4});
  ASSERT_TRUE(cluster.StartWith(*GraphFile::Generate(200)));
  Checker& checker = cluster.checker();
  Client& client = checker.client();
  const std::string user = checker.model().UserIds().front();
  ASSERT_TRUE(checker.IncrementAll({user}));
  std::vector<ShardId> holders;
  const auto lose_both_copies = [&] {
    const v1::LocateResponse placement = checker.Locate(user);
    holders = {placement.master(), placement.guards().at(0)};
    for (const ShardId shard : holders) cluster.shards()[shard].Freeze();
    for (const ShardId shard : holders) cluster.shards()[shard].Kill();
    for (const ShardId shard : holders) ASSERT_TRUE(checker.AwaitState(shard, "down"));
    EXPECT_GT(checker.GetStatus().unavailable_users(), 0);
    EXPECT_ERROR(client.Call(ReadProfile(user), kShortTimeout), kUnavailable, user);
  };

  ASSERT_NO_FATAL_FAILURE(lose_both_copies());
  ASSERT_TRUE(cluster.Start());
  ASSERT_TRUE(checker.EndsClean());

  ASSERT_NO_FATAL_FAILURE(lose_both_copies());
  for (const ShardId shard : holders) {
    ASSERT_TRUE(checker.Does({"shard", "remove", std::to_string(shard)}));
  }
  v1::AcceptLossRequest accept;
  accept.set_dry_run(true);
  const auto loss = client.Call(accept);
  ASSERT_OK(loss);
  EXPECT_EQ(loss->from_replica() + loss->emptied(), checker.GetStatus().unavailable_users());
  EXPECT_ERROR(client.Call(ReadProfile(user), kShortTimeout), kUnavailable, user);

  ASSERT_TRUE(checker.Does({"accept-loss"}));
  ASSERT_TRUE(checker.AwaitHealthy());
  ASSERT_TRUE(checker.Settle());
  EXPECT_OK(client.Call(Increment(user)));
  EXPECT_TRUE(checker.Does({"verify"}));
}

TEST(Failover, WhatWasDeletedWhileAReplicaWasAwayStaysDeletedWhenItIsPromoted) {
  Deployment cluster;
  ASSERT_TRUE(cluster.StartWith(*GraphFile::Generate(100)));
  Checker& checker = cluster.checker();
  Model& model = checker.model();
  const auto users = checker.UsersWhere([](const auto& at) { return at.guards().at(0) == 2; });
  ASSERT_GE(users.size(), 2);
  const std::string &kept = users[0], &gone = users[1];

  cluster.shards()[2].Kill();
  v1::DeleteObjectRequest post;
  post.mutable_id()->set_user(kept);
  post.mutable_id()->set_item(std::exchange(model[kept].posts, {}).begin()->item);
  ASSERT_OK(checker.client().Call(post));
  for (const std::string& other : std::set(model[kept].lists["friend"])) {
    ASSERT_OK(checker.client().Call(Between<v1::DeleteAssociationRequest>("friend", kept, other)));
    model.Unlink("friend", kept, other);
  }
  ASSERT_OK(checker.client().Call(About<v1::DeleteUserRequest>(gone)));
  model.DeleteUser(gone);

  ASSERT_TRUE(cluster.Start());
  ASSERT_TRUE(checker.AwaitHealthy());
  ASSERT_OK(checker.client().Call(Move(kept, 2)));
  EXPECT_TRUE(checker.HoldsModel());
  EXPECT_TRUE(checker.EndsClean());
}

TEST(Failover, AStalledReplicaHoldsUpOnlyTheUsersThatItGuards) {
  // The shard is never declared down, so nothing but indifference to it lets the writes through.
  Deployment cluster({.shards = 4, .manager_flags = kNoFailover});
  ASSERT_TRUE(cluster.StartWith(*GraphFile::Generate(200)));
  Checker& checker = cluster.checker();
  const auto users = checker.UsersWhere([](const auto& at) { return !NeedsForWrites(at, 3); });
  ASSERT_THAT(users, Not(IsEmpty()));

  cluster.shards()[3].Freeze();
  for (int round = 0; round < 50; ++round) ASSERT_TRUE(checker.IncrementAll(users));
  ASSERT_TRUE(cluster.Start());
  EXPECT_TRUE(checker.EndsClean());
}

TEST(Failover, EveryProcessIsRestartedInTurnWithSigtermAndNoCallFails) {
  Deployment cluster({.managers = 2, .front_ends = 2});
  ASSERT_TRUE(cluster.StartWith(*GraphFile::Generate(200)));
  Checker& checker = cluster.checker();
  Load load(checker);
  for (Server* server : cluster.Servers()) {
    SCOPED_TRACE(server->name());
    ASSERT_TRUE(load.Progresses());
    const Outcome outcome = server->Stop(SIGTERM);
    EXPECT_EQ(outcome.status, 0) << outcome;
    ASSERT_TRUE(server->Start());
    ASSERT_TRUE(checker.AwaitHealthy());
  }
  ASSERT_TRUE(load.FinishWithoutErrors());
  Figure("{}", load.Summary());
  EXPECT_TRUE(checker.EndsClean());
}

}  // namespace
}  // namespace kith::test
