// A shard's disk that is damaged, goes back in time, or is used twice.
#include <csignal>

#include <gmock/gmock.h>

#include "base/limits.h"
#include "processes/system/damage.h"
#include "processes/system/load.h"
#include "processes/system/metrics_page.h"
#include "processes/system/scale.h"

namespace kith::test {
namespace {

namespace fs = std::filesystem;
using ::testing::HasSubstr;
using ::testing::IsEmpty;
using ::testing::Not;

constexpr const char* kSetbacks = R"(kith_disk_setbacks_total{shard="0"})";
constexpr const char* kNotice = "the disk of shard 0 lost writes";

// Gives each user one more post, whose number must be above all that the user has had.
void ExpectNewIds(Checker& checker) {
  constexpr int64_t kTime = 500;
  for (const std::string& user : checker.model().UserIds()) {
    const auto post = checker.client().Call(NewPost(user, kTime));
    ASSERT_OK(post);
    std::set<Model::Post>& posts = checker.model()[user].posts;
    for (const Model::Post& old : posts) ASSERT_GT(post->id().item(), old.item) << user;
    posts.insert({kTime, user, post->id().item()});
  }
}

struct Setback {
  std::string name;
  int signal;
  bool stops_all;
  // Null for an older copy of the whole directory.
  void (*damage)(const fs::path& store);
};

void PrintTo(const Setback& setback, std::ostream* stream) { *stream << setback.name; }

class LostWrites : public ::testing::TestWithParam<Setback> {};

TEST_P(LostWrites, ComeBackFromTheGuardsAndAreReported) {
  const Setback& setback = GetParam();
  Deployment cluster({.shards = 4, .replicas = 2, .manager_flags = kNoFailover});
  Server& shard = cluster.shards()[0];
  const MetricsPage metrics(shard);
  ASSERT_TRUE(cluster.StartWith(*GraphFile::Generate(60)));
  Checker& checker = cluster.checker();
  // A restart moves the log's contents to a table, and is itself no setback.
  shard.Stop(setback.signal);
  const std::string older = shard.directory() + "-older";
  fs::copy(shard.directory(), older, fs::copy_options::recursive);
  ASSERT_TRUE(shard.Start());
  // After SIGTERM, its users have to move back.
  ASSERT_TRUE(Eventually([&] { return ShardIn(checker.GetStatus(), 0).masters() > 0; }));
  ASSERT_TRUE(checker.AddPosts(20));
  EXPECT_EQ(metrics.Read(kSetbacks), 0);

  setback.stops_all ? cluster.Stop(setback.signal) : void(shard.Stop(setback.signal));
  if (setback.damage != nullptr) {
    setback.damage(StoreOf(shard));
  } else {
    shard.Destroy();
    fs::rename(older, shard.directory());
  }
  ASSERT_TRUE(cluster.Start());

  ASSERT_TRUE(checker.HoldsModel());
  ASSERT_NO_FATAL_FAILURE(ExpectNewIds(checker));
  EXPECT_TRUE(checker.EndsClean());
  EXPECT_THAT(shard.log(), HasSubstr("shard 0 has lost writes"));
  EXPECT_EQ(metrics.Read(kSetbacks), 1);
  EXPECT_THAT(checker.Kith({"status"}).out, HasSubstr(kNotice));
}

INSTANTIATE_TEST_SUITE_P(
    DamagedDisk, LostWrites,
    ::testing::Values(Setback{"FlippedBitAfterSigkill", SIGKILL, false, FlipBitInLog},
                      Setback{"FlippedBitAfterSigtermToAll", SIGTERM, true, FlipBitInLog},
                      Setback{"CutLog", SIGKILL, true, CutLog},
                      Setback{"DeletedLog", SIGTERM, false, DeleteLog},
                      Setback{"OlderDirectory", SIGKILL, false, nullptr},
                      Setback{"OlderDirectoryAfterSigkillToAll", SIGKILL, true, nullptr}));

TEST(DamagedDisk, AShardWhoseOnlyLogIsDeletedIsReplaced) {
  Deployment cluster({.shards = 4, .replicas = 2});
  ASSERT_TRUE(cluster.StartWith(*GraphFile::Generate(60)));
  Checker& checker = cluster.checker();
  Server& shard = cluster.shards()[0];
  shard.Kill();
  // The shard's own identity goes with the log.
  ASSERT_THAT(TablesIn(StoreOf(shard)), IsEmpty());
  DeleteLog(StoreOf(shard));
  ASSERT_TRUE(shard.Start());

  EXPECT_THAT(shard.log(), HasSubstr("has lost writes"));
  EXPECT_TRUE(checker.AwaitState(0, "removed"));
  ASSERT_NO_FATAL_FAILURE(ExpectNewIds(checker));
  EXPECT_TRUE(checker.EndsClean());
}

TEST(DamagedDisk, DevLosesNothingToAFlippedBit) {
  const TempDir directory;
  Server dev("dev", Host(), {"dev", "--shards", "4", "--replicas", "2"}, directory.path() / "data");
  const MetricsPage metrics(dev);
  ASSERT_TRUE(dev.Start());
  Checker checker(dev.address());
  ASSERT_TRUE(checker.Import(*GraphFile::Generate(60)));
  ASSERT_TRUE(checker.AddPosts(20));
  dev.Kill();
  FlipBitInLog(fs::path(dev.directory()) / "shard-0");
  ASSERT_TRUE(dev.Start());

  ASSERT_TRUE(checker.HoldsModel());
  ASSERT_NO_FATAL_FAILURE(ExpectNewIds(checker));
  EXPECT_TRUE(checker.EndsClean());
  EXPECT_THAT(dev.log(), HasSubstr("shard 0 has lost writes"));
  EXPECT_EQ(metrics.Read(kSetbacks), 1);
  EXPECT_THAT(checker.Kith({"status"}).out, HasSubstr(kNotice));
}

TEST(DamagedDisk, WithoutGuardsUsersAreRefusedUntilTheLossIsAccepted) {
  Deployment cluster({.replicas = 0});
  ASSERT_TRUE(cluster.StartWith(*GraphFile::Generate(60)));
  Checker& checker = cluster.checker();
  // Its only copy is the damaged one.
  const std::string hermit = "hermit";
  ASSERT_TRUE(checker.Does({"user", "add", hermit}));
  ASSERT_OK(checker.client().Call(Move(hermit, 0)));
  checker.model()[hermit];
  ASSERT_TRUE(checker.Settle());
  const auto others = checker.UsersWhere([](const auto& at) { return at.master() != 0; });
  const auto copied =
      checker.UsersWhere([](const auto& at) { return at.master() == 0 && !at.replicas().empty(); });
  ASSERT_THAT(copied, Not(IsEmpty()));
  Server& shard = cluster.shards()[0];
  shard.Kill();
  ASSERT_TRUE(shard.Start());
  ASSERT_TRUE(checker.AddPosts(20));
  ASSERT_TRUE(checker.Settle());
  shard.Kill();
  FlipBitInLog(StoreOf(shard));
  ASSERT_TRUE(shard.Start());

  ASSERT_TRUE(checker.AwaitWarning("kith accept-loss"));
  EXPECT_THAT(shard.log(), HasSubstr("shard 0 has lost writes"));
  constexpr std::chrono::seconds kTimeout{2};
  EXPECT_ERROR(checker.client().Call(ReadProfile(hermit), kTimeout), kUnavailable, hermit);
  EXPECT_ERROR(checker.client().Call(NewPost(copied[0], 1), kTimeout), kUnavailable, copied[0]);
  EXPECT_TRUE(checker.IncrementAll(others));

  ASSERT_TRUE(checker.Does({"accept-loss"}));
  ASSERT_TRUE(checker.AwaitHealthy());
  ASSERT_NO_FATAL_FAILURE(ExpectNewIds(checker));
  // A replica has everything, and is the best copy. Only those without one may have lost posts.
  for (const std::string& user : checker.model().UserIds()) {
    if (std::ranges::count(others, user) + std::ranges::count(copied, user) > 0) continue;
    std::erase_if(checker.model()[user].posts, [&](const Model::Post& post) {
      v1::GetObjectRequest request = ReadProfile(user, true);
      request.mutable_id()->set_item(post.item);
      return absl::IsNotFound(checker.client().Call(request).status());
    });
    EXPECT_GT(checker.model()[user].posts.size(), 0) << user;
  }
  EXPECT_TRUE(checker.EndsClean());
}

TEST(DamagedDisk, ASecondProcessOnACopyOfADirectoryIsRefused) {
  Deployment cluster({.shards = 4, .replicas = 2});
  const MetricsPage metrics(cluster.managers()[0]);
  ASSERT_TRUE(cluster.StartWith(*GraphFile::Generate(100)));
  Checker& checker = cluster.checker();
  Load load(checker);
  ASSERT_TRUE(load.Progresses());

  Server& shard = cluster.shards()[0];
  Server twin("twin", Host(), {"shard", "--etcd", cluster.EtcdAddresses(), "--name", shard.name()},
              shard.directory() + "-copy");
  CopyDirectory(shard, twin.directory());
  twin.Launch();
  const Outcome outcome = twin.AwaitEnd();
  EXPECT_EQ(outcome.status, 1) << outcome;
  EXPECT_THAT(outcome.err, HasSubstr("a second process on a copy"));
  EXPECT_THAT(outcome.out, Not(HasSubstr("ready")));

  ASSERT_TRUE(load.Progresses());
  ASSERT_TRUE(load.Finish());
  EXPECT_TRUE(checker.AwaitNotice("a second process on a copy of the directory of shard 0"));
  EXPECT_EQ(metrics.Read("kith_twins_refused_total"), 1);
  EXPECT_EQ(ShardIn(checker.GetStatus(), 0).address(), shard.address());
  EXPECT_TRUE(checker.EndsClean());
}

TEST(DamagedDisk, AShardWhoseListOfTablesIsCutDoesNotStart) {
  Deployment cluster;
  ASSERT_TRUE(cluster.StartWith(*GraphFile::Generate(60)));
  Checker& checker = cluster.checker();
  Server& shard = cluster.shards()[0];
  // Each restart makes a table. The writes that follow the last would hide its loss.
  for (const size_t posts : {2, 3}) {
    shard.Kill();
    ASSERT_TRUE(shard.Start());
    ASSERT_TRUE(checker.AddPosts(posts));
  }
  shard.Kill();
  CutManifest(StoreOf(shard));
  for (int run = 0; run < 2; ++run) {
    shard.Launch();
    const Outcome outcome = shard.AwaitEnd();
    ASSERT_EQ(outcome.status, 1) << outcome;
    EXPECT_THAT(outcome.err, HasSubstr("MANIFEST is cut off"));
  }

  shard.Destroy();
  ASSERT_TRUE(shard.Start());
  EXPECT_TRUE(checker.EndsClean());
}

TEST(DamagedDisk, ATableThatCompactionCannotReadStopsTheShard) {
  constexpr size_t kPaddingBytes = 64 * kKiB;
  constexpr int kMaxWrites = 1000;
  Deployment cluster;
  Server& shard = cluster.shards()[0];
  shard.set_flags({"--cache-mb", "8"});  // So that it writes a table for each MiB.
  ASSERT_TRUE(cluster.StartWith(*GraphFile::Generate(100)));
  Checker& checker = cluster.checker();
  const auto users = checker.UsersWhere([](const auto& at) { return NeedsForWrites(at, 0); });
  Random random(Seed());
  const auto pad = [&](const std::string& user) {
    std::string noise(kPaddingBytes, '\0');
    for (char& letter : noise) letter = static_cast<char>('a' + random.Below(26));
    return checker.client().Call(Pad(user, noise));
  };
  // The large tables are mostly these paddings, which no call reads again.
  for (size_t i = 1; i <= 20; ++i) ASSERT_OK(pad(users.at(i)));

  // Each is damaged, since a compaction that finds the block in the cache writes a sound table.
  std::set<fs::path> damaged;
  for (int i = 0; i < kMaxWrites && shard.Running(); ++i) {
    ASSERT_OK(pad(users[0]));
    for (const fs::path& table : TablesIn(StoreOf(shard))) {
      std::error_code gone;
      const bool is_large = fs::file_size(table, gone) > 4 * kPaddingBytes && !gone;
      if (is_large && damaged.insert(table).second) FlipBitInTable(table);
    }
  }
  const Outcome outcome = shard.AwaitEnd();
  EXPECT_EQ(outcome.status, 1) << outcome;
  EXPECT_THAT(outcome.err, HasSubstr("must be treated as lost"));
  EXPECT_THAT(outcome.err, HasSubstr("checksum mismatch"));
  EXPECT_TRUE(checker.AwaitWarning("shard 0"));
  EXPECT_TRUE(checker.IncrementAll(users));

  shard.Destroy();
  ASSERT_TRUE(shard.Start());
  EXPECT_TRUE(checker.EndsClean());
}

}  // namespace
}  // namespace kith::test
