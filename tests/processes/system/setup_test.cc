// Putting a cluster together, rightly and wrongly.
#include <csignal>

#include <gmock/gmock.h>

#include "processes/system/deployment.h"
#include "processes/system/load.h"

namespace kith::test {
namespace {

using ::testing::HasSubstr;
using ::testing::StartsWith;

// The last word of the line that says that it is ready.
std::string BoundAddress(Process& server) {
  const std::string line = server.FirstLine().value_or("");
  EXPECT_NE(line, "") << server.err();
  return line.substr(line.rfind(' ') + 1);
}

void ExpectRefused(const Command& arguments, const std::string& cause) {
  const Outcome outcome = RunProgram(Join({Program("kithd")}, arguments));
  EXPECT_EQ(outcome.status, 1) << outcome;
  EXPECT_THAT(outcome.err, HasSubstr(cause));
}

TEST(Setup, OneTomlFileServesEveryRoleInAnyOrderOfStarting) {
  const TempDir directory;
  EtcdCluster etcd;
  const std::string file =
      directory.Write("kith.toml", fmt::format(R"(
etcd = ["{}"]
cluster = "from-a-file"
listen = "127.0.0.1:0"

[manager]
replicas = 0
policy = "hash"

[shard]
dir = "{}/shard"
advertise = "localhost:0"
zone = "overridden"
weight = 2.5
)",
                                               etcd.addresses()[0], directory.path().string()));
  Process front_end({Program("kithd"), "frontend", "--config", file});
  Process shard({Program("kithd"), "shard", "--config", file, "--zone", "east"});
  Process manager({Program("kithd"), "manager", "--config", file});
  ASSERT_TRUE(etcd.Start());

  const std::string bound = BoundAddress(shard);
  EXPECT_THAT(bound, StartsWith("127.0.0.1:"));
  Checker checker(BoundAddress(front_end));
  ASSERT_TRUE(checker.AwaitHealthy());
  const v1::GetStatusResponse status = checker.GetStatus();
  EXPECT_EQ(status.leader(), BoundAddress(manager));
  EXPECT_EQ(status.settings().policy(), "hash");
  EXPECT_EQ(ShardIn(status, 0).address(), "localhost" + bound.substr(bound.find(':')));
  EXPECT_EQ(ShardIn(status, 0).zone(), "east");
  EXPECT_EQ(ShardIn(status, 0).weight(), 2.5);
  ASSERT_TRUE(checker.Import(*GraphFile::Generate(50)));
  EXPECT_TRUE(checker.EndsClean());
}

TEST(Setup, RefusesAnotherClustersDiskAndOtherSettings) {
  Deployment ours, theirs;
  ASSERT_TRUE(ours.StartWith(*GraphFile::Generate(50)));
  ASSERT_TRUE(theirs.Start());
  Server& shard = ours.shards()[0];
  ExpectRefused({"shard", "--etcd", ours.EtcdAddresses(), "--dir", shard.directory()}, "in use");
  shard.Kill();
  ExpectRefused({"shard", "--etcd", theirs.EtcdAddresses(), "--dir", shard.directory()}, "cluster");
  ExpectRefused({"manager", "--etcd", ours.EtcdAddresses(), "--replicas", "2"}, "replicas");

  ASSERT_TRUE(ours.Start());
  EXPECT_TRUE(ours.checker().EndsClean());
  EXPECT_EQ(ShardIn(theirs.checker().GetStatus(), 0).address(), theirs.shards()[0].address());
  EXPECT_TRUE(theirs.checker().EndsClean());
}

TEST(Setup, AnotherClustersShardOnAKnownAddressIsNotTakenForOurs) {
  // The same users and shard numbers in both, so that only the cluster's id tells them apart.
  const auto graph = GraphFile::Generate(100);
  Deployment ours, theirs;
  ASSERT_TRUE(ours.StartWith(*graph));
  ASSERT_TRUE(theirs.StartWith(*graph));
  ASSERT_TRUE(ours.checker().IncrementAll(ours.checker().model().UserIds()));

  ours.shards()[0].Kill();
  theirs.shards()[0].Kill();
  {
    Process intruder({Program("kithd"), "shard", "--etcd", theirs.EtcdAddresses(), "--dir",
                      theirs.shards()[0].directory(), "--listen", ours.shards()[0].address()});
    ASSERT_EQ(BoundAddress(intruder), ours.shards()[0].address());
    ASSERT_TRUE(theirs.checker().AwaitHealthy());
    // This client still has routes to that address.
    EXPECT_TRUE(ours.checker().IncrementAll(ours.checker().model().UserIds()));
    EXPECT_TRUE(ours.checker().AwaitState(0, "down"));
    EXPECT_TRUE(theirs.checker().EndsClean());
  }
  ASSERT_TRUE(ours.Start());
  EXPECT_TRUE(ours.checker().EndsClean());
}

TEST(Setup, AShardReturnsOnAnotherAddress) {
  Deployment cluster;
  ASSERT_TRUE(cluster.StartWith(*GraphFile::Generate(100)));
  Checker& checker = cluster.checker();
  cluster.shards()[1].Kill();
  Server moved("moved", Host(), {"shard", "--etcd", cluster.EtcdAddresses(), "--name", "shard-1"},
               cluster.shards()[1].directory());
  ASSERT_TRUE(moved.Start());
  ASSERT_TRUE(checker.Await(
      [&](const auto& status) { return ShardIn(status, 1).address() == moved.address(); }));
  ASSERT_TRUE(checker.IncrementAll(checker.model().UserIds()));
  EXPECT_TRUE(checker.EndsClean());
}

// `kith cluster`, whose processes outlive the command.
class LocalCluster : public ::testing::Test {
 protected:
  void TearDown() override { EXPECT_EQ(Do({"down"}).status, 0); }

  Outcome Do(const Command& arguments) const {
    return RunProgram(
        Join(Join({Program("kith"), "cluster"}, arguments), {"--dir", directory_.path() / "c"}));
  }

  Outcome Up(const Command& flags = {}) const {
    return Do(
        Join({"up", "--shards", "3", "--replicas", "1", "--managers", "2", "--listen", address_},
             flags));
  }

  // The running processes, by role.
  std::multimap<std::string, pid_t> Processes() const {
    std::multimap<std::string, pid_t> pids;
    const google::protobuf::Struct json = JsonOf(Do({"ps", "--json"}));
    for (const auto& process : json.fields().at("processes").list_value().values()) {
      const auto& fields = process.struct_value().fields();
      const auto pid = static_cast<pid_t>(fields.at("pid").number_value());
      if (pid > 0) pids.emplace(fields.at("role").string_value(), pid);
    }
    return pids;
  }

  const TempDir directory_;
  const std::string address_ = FreeAddress();
};

TEST_F(LocalCluster, UpAgainRestartsWhatHasDiedAndDownKeepsTheData) {
  Outcome up = Up();
  ASSERT_EQ(up.status, 0) << up;
  Checker checker(address_);
  ASSERT_TRUE(checker.Import(*GraphFile::Generate(100)));
  const auto before = Processes();
  const std::map<std::string, size_t> counts = {
      {"etcd", 1}, {"manager", 2}, {"shard", 3}, {"frontend", 1}};
  for (const auto& [role, count] : counts) ASSERT_EQ(before.count(role), count) << role;

  Load load(checker);
  for (const auto& [role, count] : counts) kill(before.lower_bound(role)->second, SIGKILL);
  ASSERT_TRUE(Eventually([&] { return Processes().size() == before.size() - counts.size(); }));
  up = Up();
  ASSERT_EQ(up.status, 0) << up;
  const auto after = Processes();
  EXPECT_EQ(after.size(), before.size());
  const auto survived = [&](const auto& row) { return std::ranges::count(after, row) == 1; };
  EXPECT_EQ(std::ranges::count_if(before, survived), before.size() - counts.size());
  ASSERT_TRUE(load.Progresses());
  ASSERT_TRUE(load.Finish());

  ASSERT_EQ(Do({"down"}).status, 0);
  EXPECT_THAT(Processes(), ::testing::IsEmpty());
  up = Up();
  ASSERT_EQ(up.status, 0) << up;
  EXPECT_TRUE(checker.EndsClean());
}

TEST_F(LocalCluster, UpRecoversFromTheShardsWhenEtcdsDirectoryIsGone) {
  Outcome up = Up();
  ASSERT_EQ(up.status, 0) << up;
  Checker checker(address_);
  ASSERT_TRUE(checker.Import(*GraphFile::Generate(100)));
  ASSERT_TRUE(checker.AddPosts(1));
  ASSERT_EQ(Do({"down"}).status, 0);
  ASSERT_GT(std::filesystem::remove_all(directory_.path() / "c/etcd-0"), 0);

  up = Up();
  EXPECT_EQ(up.status, 1) << up;
  EXPECT_THAT(up.err, HasSubstr("--recover"));
  up = Up({"--recover"});
  ASSERT_EQ(up.status, 0) << up;
  EXPECT_TRUE(checker.EndsClean());

  ASSERT_EQ(Do({"down"}).status, 0);
  up = Up();
  ASSERT_EQ(up.status, 0) << up;
  EXPECT_TRUE(checker.Does({"user", "add", "newcomer"}));
  EXPECT_EQ(checker.GetStatus().users(), checker.model().users().size() + 1);
}

}  // namespace
}  // namespace kith::test
