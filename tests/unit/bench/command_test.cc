// kith-bench as a user runs it, on tiny data. No test depends on a rate.
#include <fstream>
#include <sstream>

#include <gmock/gmock.h>
#include "bench/harness/child.h"
#include "report/json.h"
#include "support/testing.h"

namespace kith::bench {
namespace {

namespace fs = std::filesystem;

class KithBench : public ::testing::Test {
 protected:
  // Peers may run as another user, who has to reach their directories.
  void SetUp() override {
    fs::permissions(scratch.path(), fs::perms::others_exec, fs::perm_options::add);
  }
  void TearDown() override { EXPECT_TRUE(fs::is_empty(scratch.path())); }

  Command CommandOf(const std::string& line) const {
    std::istringstream words(line);
    Command command(std::istream_iterator<std::string>(words), {});
    command.insert(command.begin(), KITH_BENCH);
    command.insert(command.end(), {"--scratch", scratch.path(), "--cache-mb=64", "--json"});
    return command;
  }

  Status Run(const std::string& line) {
    KITH_ASSIGN_OR_RETURN(const std::string output, RunProgram(CommandOf(line)));
    KITH_ASSIGN_OR_RETURN(report, report::FlattenJson(output));
    return OkStatus();
  }
  Status RunBriefly(const std::string& line) {
    return Run(line + " --seconds=0.2 --warm-up-seconds=0");
  }

  // One key's values in the rows of a table.
  std::vector<std::string> Column(const std::string& table, const std::string& key) const {
    std::vector<std::string> values;
    for (size_t row = 0; report.contains(fmt::format("/{}/{}/{}", table, row, key)); ++row) {
      values.push_back(report.at(fmt::format("/{}/{}/{}", table, row, key)));
    }
    return values;
  }
  double Number(size_t system, const std::string& key) const {
    return std::stod(Column("systems", key).at(system));
  }

  const test::TempDir scratch;
  const test::TempDir files;
  std::map<std::string, std::string> report;
};

using Words = std::vector<std::string>;

TEST_F(KithBench, ComparesFeedsOnEverySystem) {
  std::string ring;
  for (int user = 0; user < 100; ++user) ring += fmt::format("{} {}\n", user, (user + 1) % 100);
  const std::string page = files.path() / "report.html";
  ASSERT_OK(RunBriefly(
      fmt::format("compare feed --graph {} --write-share=0.2 --shards=3 --write-connections=4 "
                  "--repeat=1 --html {}",
                  files.Write("ring.txt", ring), page)));
  ASSERT_EQ(Column("systems", "name"), (Words{"kith", "kith-hash", "postgres", "redis"}));
  for (size_t system = 0; system < 4; ++system) {
    for (const char* key : {"ops_per_second", "p99_ms", "writes", "memory_mib"}) {
      EXPECT_GT(Number(system, key), 0) << key;
    }
    EXPECT_EQ(Number(system, "items_per_feed"), 20);
    EXPECT_EQ(Number(system, "feeds_checked"), 100);
  }
  EXPECT_LT(Number(0, "shards_per_feed"), Number(1, "shards_per_feed"));
  EXPECT_NE(Column("systems", "bytes_between_per_op")[1], "0.0");
  EXPECT_GT(fs::file_size(page), 1000U);
  EXPECT_GT(Number(0, "largest_shard_mib"), 0);
  EXPECT_GT(Number(0, "largest_shard_copies"), 0);
  EXPECT_LE(Number(0, "largest_shard_copies"), 100);
}

TEST_F(KithBench, ComparesPagesOnEverySystem) {
  ASSERT_OK(
      RunBriefly("compare page --dev --users=80 --degree=10 --mute-share=0.2 --block-share=0.1 "
                 "--like-share=0.2 "
                 "--write-share=0.1 --in-flight=16 --write-connections=4 --repeat=1"));
  ASSERT_EQ(Column("systems", "name"), (Words{"kith", "postgres", "redis"}));
  for (size_t system = 0; system < 3; ++system) {
    for (const char* key : {"ops_per_second", "writes", "likes", "reactions_per_feed"})
      EXPECT_GT(Number(system, key), 0) << key;
    EXPECT_EQ(Number(system, "feeds_checked"), 80);
  }
}

TEST_F(KithBench, MeasuresAMute) {
  ASSERT_OK(RunBriefly("mute --muted-posts=100 --repeat=1"));
  EXPECT_EQ(Column("readers", "name"), (Words{"plain", "muting"}));
}

TEST_F(KithBench, MeasuresLabelsStoriesAndTables) {
  ASSERT_OK(RunBriefly("labels --dev --users=50 --many=300 --few=30 --repeat=1"));
  EXPECT_EQ(Column("reads", "cost_ratio").size(), 6);
  ASSERT_OK(Run(
      "stories --dev --users=5 --rate=100 --life-seconds=0.1 --period-seconds=0.2 --periods=2"));
  EXPECT_EQ(Column("periods", "disk_mib").size(), 2);
  ASSERT_OK(Run("compare tables --dev --users=50 --posts=200 --likes=200 --repeat=1"));
  EXPECT_THAT(Column("systems", "name"), ::testing::UnorderedElementsAre("kith", "postgres"));
  EXPECT_EQ(Column("systems", "peak_store_mib").size(), 2);
}

TEST_F(KithBench, RepeatsFeedsOfLongHistoriesWithUuidsAndSkewedReaders) {
  ASSERT_OK(
      Run("compare feed --dev --users=60 --degree=25 --posts=40 --uuids --zipf=1 --repeat=2 "
          "--in-flight=4 --seconds=0.05 --warm-up-seconds=0 --write-share=0.2 "
          "--write-connections=2 --systems=kith-social-hash,postgres,redis"));
  ASSERT_EQ(Column("systems", "name"), (Words{"kith-social-hash", "postgres", "redis"}));
  EXPECT_EQ(report.at("/mean_id_bytes"), "36.0");
  for (size_t system = 0; system < 3; ++system) {
    EXPECT_EQ(Number(system, "feeds_checked"), 60);
    EXPECT_LE(Number(system, "ops_per_second_min"), Number(system, "ops_per_second"));
    EXPECT_GE(Number(system, "ops_per_second_max"), Number(system, "ops_per_second"));
  }
}

TEST_F(KithBench, WritesToSpecialisedPeersWithAStandbyInAnOpenLoop) {
  ASSERT_OK(RunBriefly(
      "compare write --users=100 --directed --degree=5 --rate=500 --standbys=1 --repeat=1 "
      "--systems=postgres-grouped,redis-inline"));
  EXPECT_EQ(Column("systems", "synced_copies"), (Words{"2", "1"}));
  EXPECT_GT(Number(0, "writes"), 0);
  EXPECT_EQ(Number(0, "writes"), Number(1, "writes"));
}

TEST_F(KithBench, RunsAllOfBgOnEverySystemFromTwoClients) {
  ASSERT_OK(
      RunBriefly("compare bg --dev --members=60 --friends=6 --pages=4 --follows=2 --clients=2 "
                 "--mix=all --mix=sessions --think-ms=1 --socialites=16 "
                 "--write-connections=8"));
  ASSERT_EQ(Column("systems", "name").size(), 6U);
  for (size_t row = 0; row < 6; ++row) {
    EXPECT_GT(Number(row, "ops_per_second"), 0);
    // Only Kith's feeds may lag.
    if (row > 0) {
      EXPECT_EQ(Number(row, "unpredictable_percent"), 0) << row;
    }
  }
}

TEST_F(KithBench, RatesASystem) {
  ASSERT_OK(
      RunBriefly("compare bg --systems=redis --members=8 --friends=2 --sla-ms=1000000 "
                 "--confirm-seconds=0.3"));
  EXPECT_EQ(Number(0, "run_seconds"), 0.3);
  EXPECT_EQ(Number(0, "socialites"), 8);
  EXPECT_EQ(Number(0, "soar"), Number(0, "ops_per_second"));
}

TEST_F(KithBench, ReplaysATrace) {
  const std::string trace =
      files.Write("trace.txt", "a b 1300000002\nb a 1300000001\nc c 1300000003\nc a 1300000003\n");
  for (const auto& [flags, counts] : std::map<std::string, Words>{
           {"--kind=friends", {"2", "4"}}, {"--kind=activity --speed=100", {"3", "4", "14"}}}) {
    ASSERT_OK(Run(fmt::format("compare replay {} --dev --reads=2 --repeat=1 {}", trace, flags)));
    EXPECT_EQ(Column("operations", "count"), counts);
  }
}

TEST_F(KithBench, RunsTaosMix) {
  ASSERT_OK(
      RunBriefly("compare tao --dev --users=200 --write-share=0.5 --systems=kith-full --repeat=1"));
  EXPECT_GT(Column("operations", "count").size(), 6U);
}

TEST_F(KithBench, ComparesUnaryFeedsWithAnEmptyHandler) {
  ASSERT_OK(RunBriefly("compare unary --users=100 --repeat=1"));
  EXPECT_EQ(Column("systems", "name"), (Words{"kith", "empty"}));
  EXPECT_GT(std::stod(report.at("/reply_bytes")), 20 * 140);
}

TEST_F(KithBench, ImportsAtTwoSizes) {
  ASSERT_OK(Run(
      "compare import --dev --users=100 --scale=1,3 --systems=kith,postgres --uuids --repeat=1"));
  EXPECT_EQ(Number(2, "edges"), 3 * Number(0, "edges"));
  EXPECT_GT(Number(3, "seconds"), 0);
}

TEST_F(KithBench, MeasuresARebalance) {
  ASSERT_OK(
      RunBriefly("rebalance --users=300 --shards=2 --in-flight=2 --load-share=0.25 --repeat=1"));
  EXPECT_EQ(Column("phases", "name"), (Words{"full load", "quiet", "rebalancing"}));
  EXPECT_GT(std::stod(report.at("/masters_moved")), 0);
  EXPECT_EQ(report.at("/load_share"), "0.25");
  EXPECT_EQ(report.at("/rebalance_seconds"), report.at("/rebalance_seconds_max"));
}

TEST_F(KithBench, MeasuresAClusterThroughARestartAndARollingOne) {
  ASSERT_OK(
      Run("scale --users=300 --shards=2 --parts=restart,feeds,rolling --seconds=0.1 "
          "--rate=100 --repeat=1"));
  EXPECT_EQ(Column("events", "name"), (Words{"import", "whole restart", "rolling restart"}));
  EXPECT_EQ(Column("events", "errors"), (Words{"0", "0", "0"}));
  EXPECT_EQ(report.at("/users"), "300");
  EXPECT_GT(std::stod(report.at("/etcd_mib")), 0);
}

TEST_F(KithBench, MeasuresASurgeAndAFailoverUnderLoad) {
  ASSERT_OK(
      Run("overload --users=300 --shards=3 --parts=surge,failover --seconds=0.2 "
          "--watch-seconds=0.5 --surge=1.5"));
  EXPECT_EQ(Column("surge", "name"), (Words{"before", "during", "after"}));
  EXPECT_EQ(Column("failover", "name"), (Words{"before", "after"}));
  EXPECT_GT(std::stod(report.at("/surge_share_of_peak")), 0);
  // No shard counts as down so soon.
  EXPECT_GT(std::stod(report.at("/failover_recovery_seconds")), 0);
}

TEST_F(KithBench, CountsTheBytesOfLikesAndIncrements) {
  ASSERT_OK(Run("write-cost --shards=3 --replicas=1 --calls=50 --large-bytes=2000 --repeat=1"));
  EXPECT_EQ(Column("writes", "copies"), (Words{"2", "2", "2", "3", "3", "3"}));
  for (const std::string& bytes : Column("writes", "file_bytes_per_op")) {
    EXPECT_GT(std::stod(bytes), 0);
  }
}

TEST_F(KithBench, MeasuresADataset) {
  ASSERT_OK(RunBriefly("dataset --mb=1 --users=300 --shards=2 --in-flight=2"));
  EXPECT_EQ(Column("builds", "name"), (Words{"kith", "postgres"}));
  EXPECT_EQ(Column("lookups", "name"), (Words{"kith", "rocksdb"}));
  EXPECT_EQ(Column("phases", "name"), (Words{"full load", "quiet", "pushing"}));
}

TEST_F(KithBench, ReadsMovesAndDeletesAFollowedUser) {
  ASSERT_OK(Run("followers --many=1000 --calls=100 --hash"));
  EXPECT_EQ(Column("reads", "name").size(), 4U);
  EXPECT_EQ(Column("changes", "name").size(), 3U);
}

TEST_F(KithBench, MeasuresOverload) {
  ASSERT_OK(Run("overload --users=200 --seconds=0.1 --watch-seconds=0.3 --heavy-in-flight=2"));
  EXPECT_EQ(Column("surge", "name"), (Words{"before", "during", "after"}));
  EXPECT_EQ(Column("failover", "name"), (Words{"before", "after"}));
  EXPECT_EQ(Column("bystander", "heavy_errors"), Words(11, "0"));
}

TEST_F(KithBench, LeavesNothingWhenKilled) {
  // The pipe to `cat` stays open until the last process that shares its errors has ended.
  Command command = CommandOf("compare feed --systems=kith --users=100 --seconds=1000");
  command.insert(command.begin(), {"/bin/sh", "-c", R"({ "$@" & echo $!; } 2>&1 | cat)", "sh"});
  const auto shell = Child::Start(command).value();
  pid_t bench = 0;
  for (std::string line; bench == 0 || !line.starts_with("importing");) {
    line = shell->ReadLine().value();
    if (bench == 0) bench = static_cast<pid_t>(std::strtol(line.c_str(), nullptr, 10));
  }
  EXPECT_FALSE(fs::is_empty(scratch.path()));
  kill(bench, SIGKILL);
  EXPECT_OK(shell->Wait());
}

}  // namespace
}  // namespace kith::bench
