// The cluster while etcd misbehaves, and how much it asks of etcd.
#include <csignal>

#include "base/limits.h"
#include "cluster/meta/etcd_meta_store.h"
#include "processes/system/deployment.h"
#include "processes/system/load.h"
#include "processes/system/scale.h"
#include "unit/meta/harness.h"

namespace kith::test {
namespace {

using namespace std::chrono_literals;

// A handle of the test's own on the cluster's part of etcd.
struct Onlooker {
  explicit Onlooker(Deployment& cluster)
      : node{executor, 0,
             ConnectToEtcd(executor, {.endpoints = cluster.etcd().addresses()}).value()} {}

  // Of the keys and values that are there now.
  size_t LiveBytes() const {
    size_t bytes = 0;
    for (std::string from;;) {
      const MetaPage page = node.Read(from, "\xff").value();
      for (const auto& [key, value] : page.rows) bytes += key.size() + value.size();
      if (!page.more) return bytes;
      from = page.rows.back().first + '\0';
    }
  }

  std::string OldestRecord() const { return node.Read("log/", "log0").value().rows.at(0).first; }

  TestExecutor executor;
  MetaNode node;
};

// Changes whenever any user's master or guards do.
uint64_t SumOfEpochs(Checker& checker) {
  uint64_t sum = 0;
  checker.UsersWhere([&](const v1::LocateResponse& placement) {
    sum += placement.epoch();
    return false;
  });
  return sum;
}

// Shards are slow to be declared down here, so that a busy machine causes no failover of its own.
const DeploymentOptions kSteady = {.managers = 2, .manager_flags = {"--down-after-ms", "20000"}};

TEST(Etcd, KnownUsersAreServedWhileItIsDownAndAllResumesAfter) {
  Deployment cluster(kSteady);
  ASSERT_TRUE(cluster.StartWith(*GraphFile::Generate(BySize(200, 3000))));
  Checker& checker = cluster.checker();
  Load load(checker, {.users = false});
  ASSERT_TRUE(load.Progresses());

  cluster.etcd().member(0).Stop(SIGKILL);
  const Stopwatch outage;
  EXPECT_TRUE(checker.Await([](const auto& status) { return !status.healthy(); }));
  // Without etcd nobody can know that a user does not exist.
  EXPECT_ERROR(checker.client().Call(ReadProfile("nobody"), 1s), kUnavailable, "");
  while (outage.seconds() < BySize(5, 60)) ASSERT_TRUE(load.Progresses());
  ASSERT_TRUE(load.FinishWithoutErrors());
  Figure("etcd down for {:.0f} s; {}", outage.seconds(), load.Summary());

  ASSERT_TRUE(cluster.Start());
  Load with_new_users(checker);
  ASSERT_TRUE(with_new_users.Progresses(100));
  ASSERT_TRUE(with_new_users.Finish());
  EXPECT_ERROR(checker.client().Call(ReadProfile("nobody")), kNotFound, "nobody");
  EXPECT_TRUE(checker.EndsClean());
}

TEST(Etcd, RoutesOnceKnownOutliveEtcdAndEveryManager) {
  Deployment cluster(kSteady);
  ASSERT_TRUE(cluster.StartWith(*GraphFile::Generate(200)));
  Checker& checker = cluster.checker();
  ASSERT_TRUE(checker.HoldsModel());  // Which shows the front end every route.

  cluster.etcd().member(0).Stop(SIGKILL);
  for (Server& manager : cluster.managers()) manager.Kill();
  Load load(checker, {.users = false});
  ASSERT_TRUE(load.Progresses(100));
  // Not even a shard that restarts needs them.
  cluster.shards()[0].Kill();
  ASSERT_TRUE(cluster.shards()[0].Start());
  ASSERT_TRUE(load.Progresses(100));
  ASSERT_TRUE(load.FinishWithoutErrors());

  ASSERT_TRUE(cluster.Start());
  EXPECT_TRUE(checker.EndsClean());
}

TEST(Etcd, AllLeasesEndingAtOnceMovesNobody) {
  constexpr auto kDownAfter = 5s;
  Deployment cluster({.managers = 2, .manager_flags = {"--down-after-ms", "5000"}});
  ASSERT_TRUE(cluster.StartWith(*GraphFile::Generate(200)));
  Checker& checker = cluster.checker();
  const uint64_t epochs = SumOfEpochs(checker);

  // Only managers hold leases. They wake to find them gone, and every shard long unheard from.
  for (Server& manager : cluster.managers()) manager.Freeze();
  const Onlooker etcd(cluster);
  std::this_thread::sleep_for(kDownAfter + 500ms);
  ASSERT_TRUE(Eventually([&] { return etcd.node.GetRoster().value().managers.empty(); }));
  ASSERT_TRUE(cluster.Start());

  ASSERT_TRUE(checker.EndsClean());
  EXPECT_EQ(SumOfEpochs(checker), epochs);
}

TEST(Etcd, ThePlacementLogIsTrimmedAndANewManagerReadsItsSnapshot) {
  Deployment cluster;
  ASSERT_TRUE(cluster.Start());
  Checker& checker = cluster.checker();
  // With the longest ids, few users make a long log.
  const auto id = [](int number) { return fmt::format("{:0>{}}", number, kMaxUserIdBytes); };
  ASSERT_TRUE(checker.AwaitHealthy());
  const Onlooker etcd(cluster);
  const std::string first_record = etcd.OldestRecord();
  for (int users = 0; etcd.OldestRecord() == first_record;) {
    ASSERT_LT(users, 50'000) << "the log is never trimmed";
    for (const int last = users + 1000; users < last; ++users) {
      auto request = About<v1::AddUserRequest>(id(users));
      request.set_request_id(id(users));
      checker.client().CallAsync(request, [](const auto& reply) { EXPECT_OK(reply); });
      checker.model()[id(users)] = {};
    }
    checker.client().Wait();
  }

  cluster.managers()[0].Kill();
  ASSERT_TRUE(cluster.Start());
  EXPECT_TRUE(checker.EndsClean());
}

TEST(Etcd, HoldsFewBytesForEachUser) {
  const auto graph = GraphFile::Choose(1000, "facebook-neworleans.txt.gz");
  if (!graph) GTEST_SKIP() << kNoDataSets;
  Deployment cluster({.shards = BySize<size_t>(4, 16), .replicas = 2});
  ASSERT_TRUE(cluster.StartWith(*graph));
  const auto users = static_cast<double>(cluster.checker().GetStatus().users());
  const auto bytes = static_cast<double>(Onlooker(cluster).LiveBytes());
  Figure("{} users: {:.1f} bytes each in keys and values, {:.1f} in etcd's file", users,
         bytes / users, static_cast<double>(cluster.etcd().FileBytes()) / users);
  EXPECT_LT(bytes / users, 100);
}

}  // namespace
}  // namespace kith::test
