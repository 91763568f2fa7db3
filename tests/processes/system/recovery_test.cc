// A metadata store that has gone back or is gone, and --recover.
#include <csignal>

#include <gmock/gmock.h>

#include "processes/system/damage.h"
#include "processes/system/scale.h"

namespace kith::test {
namespace {

namespace fs = std::filesystem;
using ::testing::HasSubstr;

constexpr const char* kRecovered = "the directory was recovered from the shards";

AssertionResult AddUsers(Checker& checker, const std::string& prefix, size_t count) {
  const std::vector<std::string> known = checker.model().UserIds();
  for (size_t i = 0; i < count; ++i) {
    const std::string user = fmt::format("{}-{}", prefix, i);
    auto request = Between<v1::AddAssociationRequest>("friend", user, known.at(i));
    request.set_create_missing_users(true);
    if (AssertionResult added = IsOk(checker.client().Call(request).status()); !added) return added;
    checker.model().Link("friend", user, known[i]);
  }
  return ::testing::AssertionSuccess();
}

AssertionResult DeleteUser(Checker& checker, const std::string& user) {
  checker.model().DeleteUser(user);
  return checker.Does({"user", "rm", user});
}

// Adds one of everything that the metadata store holds.
void Extend(Checker& checker) {
  const TempDir files;
  const std::string built = files.path() / "built";
  const Outcome build = RunProgram({Program("kith"), "dataset", "build",
                                    files.Write("colours.tsv", "ann\tochre\nbob\tteal\n"), "--out",
                                    built, "--partitions", "4"});
  ASSERT_EQ(build.status, 0) << build;
  ASSERT_TRUE(checker.Does({"dataset", "push", "colours", built}));
  ASSERT_TRUE(checker.Does({"schema", "add-object", "sketch"}));
  ASSERT_TRUE(checker.Does({"schema", "add-association", "admires", "--inverse", "admired_by"}));
  ASSERT_TRUE(AddUsers(checker, "late", 20));
  ASSERT_TRUE(checker.AddPosts(2));
}

void ExpectRecovered(Checker& checker) {
  ASSERT_TRUE(checker.AwaitNotice(kRecovered));
  ASSERT_TRUE(checker.HoldsModel());
  const std::string schema = checker.Kith({"schema"}).out;
  for (const char* type : {"sketch", "admires", "admired_by"}) EXPECT_THAT(schema, HasSubstr(type));
  EXPECT_THAT(checker.Kith({"dataset", "get", "colours", "ann"}).out, HasSubstr("ochre"));
  EXPECT_THAT(checker.Kith({"dataset", "get", "colours", "bob"}).out, HasSubstr("teal"));
  ASSERT_TRUE(AddUsers(checker, "new", 10));
  ASSERT_TRUE(checker.IncrementAll(checker.model().UserIds()));
  EXPECT_TRUE(checker.EndsClean());
}

void ExpectToNameTheWayOut(Server& server) {
  const Outcome outcome = server.AwaitEnd();
  EXPECT_EQ(outcome.status, 1) << outcome;
  EXPECT_THAT(outcome.err, HasSubstr("--recover"));
}

void LaunchToRecover(Server& server) {
  server.set_flags({"--recover"});
  server.Launch();
}

struct Loss {
  std::string name;
  bool has_snapshot;
  bool restarts_all;
};

void PrintTo(const Loss& loss, std::ostream* stream) { *stream << loss.name; }

class LostEtcd : public ::testing::TestWithParam<Loss> {};

TEST_P(LostEtcd, IsNoticedAndRebuiltFromTheShards) {
  const Loss& loss = GetParam();
  Deployment cluster({.shards = 4, .managers = 2});
  ASSERT_TRUE(cluster.StartWith(*GraphFile::Generate(100)));
  Checker& checker = cluster.checker();
  ASSERT_TRUE(cluster.etcd().SaveSnapshot());
  ASSERT_NO_FATAL_FAILURE(Extend(checker));
  // Both the snapshot and the absent shard still have this user.
  const std::string gone =
      checker.UsersWhere([](const auto& at) { return at.master() == 3; }).at(0);
  Server& absent = cluster.shards()[3];
  absent.Kill();
  ASSERT_TRUE(DeleteUser(checker, gone));
  ASSERT_TRUE(checker.Await([](const auto& status) {
    return status.degraded_users() == 0 && status.pending_moves() == 0;
  }));
  ASSERT_TRUE(checker.IncrementAll(checker.model().UserIds()));

  if (loss.restarts_all) cluster.Stop(SIGKILL);
  cluster.etcd().Erase();
  if (loss.has_snapshot) {
    ASSERT_TRUE(cluster.etcd().RestoreSnapshot());
  }
  ASSERT_TRUE(cluster.etcd().Start());
  for (Server* server : cluster.Servers()) {
    if (server != &absent) server->Launch();
  }
  for (Server& manager : cluster.managers()) ExpectToNameTheWayOut(manager);
  if (!loss.restarts_all) {
    EXPECT_TRUE(checker.IncrementAll(checker.model().UserIds()));
  }

  // It waits for the absent shard, and is killed meanwhile.
  Server& manager = cluster.managers()[0];
  LaunchToRecover(manager);
  ASSERT_TRUE(checker.AwaitWarning("waiting for shard 3 (shard-3);"));
  EXPECT_TRUE(Eventually(
      [&] { return manager.log().find("waiting for shard 3 (shard-3);") != std::string::npos; }));
  manager.Kill();
  for (Server& each : cluster.managers()) LaunchToRecover(each);
  ASSERT_TRUE(cluster.Start());

  ASSERT_NO_FATAL_FAILURE(ExpectRecovered(checker));
  EXPECT_ERROR(checker.client().Call(ReadProfile(gone)), kNotFound, gone);
}

INSTANTIATE_TEST_SUITE_P(Recovery, LostEtcd,
                         ::testing::Values(Loss{"RestoredUnderRunningServers", true, false},
                                           Loss{"RestoredWithAllRestarted", true, true},
                                           Loss{"ErasedUnderRunningServers", false, false},
                                           Loss{"ErasedWithAllRestarted", false, true}));

TEST(Recovery, GoesOnWithoutAShardThatIsGivenUp) {
  Deployment cluster({.shards = 4});
  ASSERT_TRUE(cluster.StartWith(*GraphFile::Generate(100)));
  Checker& checker = cluster.checker();
  ASSERT_NO_FATAL_FAILURE(Extend(checker));
  ASSERT_TRUE(checker.Settle());
  Server& manager = cluster.managers()[0];
  manager.Kill();
  cluster.Retire(3);
  cluster.etcd().Erase();

  manager.set_flags({"--recover"});
  ASSERT_TRUE(cluster.Start());
  ASSERT_TRUE(checker.AwaitWarning("waiting for shard 3 (shard-3); `kith shard remove`"));
  ASSERT_TRUE(checker.Does({"shard", "remove", "3"}));
  ASSERT_NO_FATAL_FAILURE(ExpectRecovered(checker));

  // The flag is needed no longer.
  manager.Stop(SIGTERM);
  manager.set_flags({});
  ASSERT_TRUE(manager.Start());
  EXPECT_TRUE(AddUsers(checker, "newer", 1));
}

void RecoverDev(const std::function<void(const fs::path&)>& damage) {
  const TempDir directory;
  Server dev("dev", Host(), {"dev"}, directory.path() / "data");
  ASSERT_TRUE(dev.Start());
  Checker checker(dev.address());
  ASSERT_TRUE(checker.Import(*GraphFile::Generate(100)));
  ASSERT_NO_FATAL_FAILURE(Extend(checker));
  ASSERT_TRUE(DeleteUser(checker, checker.model().UserIds().front()));
  dev.Stop(SIGTERM);
  damage(fs::path(dev.directory()) / "meta");

  // The first refusal must not make the store look sound.
  for (int run = 0; run < 2; ++run) {
    dev.Launch();
    ExpectToNameTheWayOut(dev);
  }
  LaunchToRecover(dev);
  ASSERT_TRUE(dev.AwaitReady());
  ASSERT_NO_FATAL_FAILURE(ExpectRecovered(checker));

  dev.Kill();
  dev.set_flags({});
  ASSERT_TRUE(dev.Start());
  EXPECT_TRUE(checker.HoldsModel());
}

TEST(Recovery, OfDevAfterAFlippedBit) { RecoverDev(FlipBitInLog); }

TEST(Recovery, OfDevAfterItsMetadataIsDeleted) {
  RecoverDev([](const fs::path& store) { fs::remove_all(store); });
}

TEST(Recovery, KeepsTheWholeGraphAndItsPlacement) {
  const auto graph = GraphFile::Choose(1000, "facebook-neworleans.txt.gz");
  if (!graph) GTEST_SKIP() << kNoDataSets;
  Deployment cluster({.shards = BySize<size_t>(4, 8), .replicas = 2});
  ASSERT_TRUE(cluster.StartWith(*graph));
  Checker& checker = cluster.checker();
  const v1::GetStatusResponse before = checker.GetStatus();
  cluster.Stop(SIGKILL);
  cluster.etcd().Erase();

  cluster.managers()[0].set_flags({"--recover"});
  const Stopwatch recovering;
  ASSERT_TRUE(cluster.Start());
  ASSERT_TRUE(checker.AwaitNotice(kRecovered));
  const double recovered_seconds = recovering.seconds();
  ASSERT_TRUE(checker.AwaitHealthy());
  const double healthy_seconds = recovering.seconds();
  ASSERT_TRUE(checker.Settle());
  const v1::GetStatusResponse after = checker.GetStatus();
  Figure("{} users: recovered {:.1f} s after the start, healthy at {:.1f} s, settled at {:.1f} s",
         after.users(), recovered_seconds, healthy_seconds, recovering.seconds());
  Figure("replication overhead {:.3f} before and {:.3f} after; {} masters moved",
         before.replication_overhead(), after.replication_overhead(), after.master_moves());
  EXPECT_EQ(after.cluster_id(), before.cluster_id());
  EXPECT_NEAR(after.replication_overhead(), before.replication_overhead(),
              0.1 * before.replication_overhead());
  EXPECT_TRUE(checker.EndsClean());
}

}  // namespace
}  // namespace kith::test
