// Too many calls, and too little disk.
#include <sched.h>
#include <sys/mount.h>

#include <cerrno>
#include <cstring>
#include <fstream>

#include "base/limits.h"
#include "processes/system/deployment.h"
#include "processes/system/load.h"
#include "processes/system/metrics_page.h"
#include "processes/system/scale.h"

namespace kith::test {
namespace {

TEST(Overload, IsHeldBackOrRefusedInsteadOfFillingMemory) {
  constexpr size_t kCallBytes = 64 * kKiB;
  constexpr size_t kBytesPerClient = 30 * kMiB;  // Within the window of each.
  constexpr size_t kPatientClients = 50;
  constexpr size_t kStatedBoundBytes = 1126 * kMiB;
  constexpr size_t kOfferedBytes = kPatientClients * kBytesPerClient;
  Deployment cluster({.shards = 2, .manager_flags = kNoFailover});
  const MetricsPage metrics(cluster.front_ends()[0]);
  ASSERT_TRUE(cluster.StartWith(*GraphFile::Generate(50)));
  Checker& checker = cluster.checker();
  const std::string user =
      checker.UsersWhere([](const auto& at) { return at.master() == 0; }).at(0);

  // No write can be acknowledged, so they pile up at the front end and at the master.
  cluster.shards()[1].Freeze();
  std::atomic<size_t> refused = 0;
  {
    std::vector<std::unique_ptr<Client>> clients;
    const auto offer = [&](std::chrono::milliseconds timeout) {
      clients.push_back(
          Client::Connect(
              {.addresses = {checker.addresses()}, .timeout = timeout, .route_cache_entries = 0})
              .value());
      for (size_t bytes = 0; bytes < kBytesPerClient; bytes += kCallBytes) {
        clients.back()->CallAsync(Pad(user, kCallBytes), [&](const auto& reply) {
          refused += absl::IsResourceExhausted(reply.status()) ? 1 : 0;
        });
      }
    };
    for (size_t i = 0; i < kPatientClients; ++i) offer(kPatience);
    ASSERT_TRUE(Eventually([&] { return metrics.Read("kith_call_memory_bytes") > 192 * kMiB; }));
    EXPECT_EQ(refused, 0);
    offer(std::chrono::seconds(2));  // Urgent.
    EXPECT_TRUE(Eventually([&] { return refused * kCallBytes > kBytesPerClient / 2; })) << refused;
    EXPECT_OK(checker.client().Call(v1::GetStatusRequest()).status());
  }
  for (const Server* server : {&cluster.front_ends()[0], &cluster.shards()[0]}) {
    const size_t peak_bytes = PeakResidentBytes(server->pid());
    Figure("offered {} MiB, {} peaked at {} MiB", kOfferedBytes / kMiB, server->name(),
           peak_bytes / kMiB);
    EXPECT_LT(peak_bytes, kStatedBoundBytes) << server->name();
  }

  ASSERT_TRUE(cluster.Start());
  ASSERT_TRUE(Eventually([&] { return checker.client().Call(Pad(user, kCallBytes)).ok(); }));
  EXPECT_TRUE(checker.EndsClean());
}

// A small file system that only this thread and its children see, so that it cannot outlive them.
class FullDisk : public ::testing::Test {
 protected:
  void SetUp() override {
    mounted_ = unshare(CLONE_NEWNS) == 0 &&
               mount(nullptr, "/", nullptr, MS_REC | MS_PRIVATE, nullptr) == 0 &&
               mount("kith-test", disk_.path().c_str(), "tmpfs", 0, "size=96m") == 0;
    if (!mounted_) GTEST_SKIP() << "cannot mount a tmpfs: " << std::strerror(errno);
  }

  void TearDown() override {
    if (mounted_) umount2(disk_.path().c_str(), MNT_DETACH);
  }

  void Fill() const {
    std::ofstream ballast(disk_.path() / "ballast");
    for (const std::string page(4 * kKiB, 'b'); ballast << page << std::flush;) {
    }
  }
  void Free() const { std::filesystem::remove(disk_.path() / "ballast"); }

  const TempDir disk_;
  bool mounted_ = false;
};

TEST_F(FullDisk, WritesFailClearlyReadsGoOnAndAllRecoversWithSpace) {
  DevServer server({"--shards", "3", "--replicas", "1"}, disk_.path() / "data");
  ASSERT_TRUE(server.Start());
  Checker checker(server.address());
  ASSERT_TRUE(checker.Import(*GraphFile::Generate(100)));
  ASSERT_TRUE(checker.AddPosts(2));
  ASSERT_TRUE(checker.Settle());
  const std::vector<std::string> users = checker.model().UserIds();

  Fill();
  for (const std::string& user : users) {
    // A smaller write could still fit in the padding of the log.
    checker.client().CallAsync(Pad(user, 272 * kKiB), [](const auto& reply) {
      EXPECT_ERROR(reply, kResourceExhausted, "disk");
    });
  }
  checker.client().Wait();
  EXPECT_TRUE(checker.FeedsMatch(false));
  EXPECT_TRUE(checker.Await([](const v1::GetStatusResponse& status) {
    return !status.healthy() && status.DebugString().find("disk") != std::string::npos;
  }));

  Free();
  ASSERT_TRUE(checker.AwaitHealthy());
  ASSERT_TRUE(checker.IncrementAll(users));
  EXPECT_TRUE(checker.EndsClean());
}

TEST_F(FullDisk, OneShardsDiskFillsAndEmptiesUnderLoad) {
  Deployment cluster;
  cluster.AddShard(disk_.path());
  ASSERT_TRUE(cluster.StartWith(*GraphFile::Generate(200)));
  Checker& checker = cluster.checker();
  Load load(checker);
  ASSERT_TRUE(load.Progresses());

  Fill();
  // The others take over from a shard that cannot write.
  ASSERT_TRUE(checker.AwaitState(3, "down"));
  ASSERT_TRUE(load.Progresses(100));
  Free();
  ASSERT_TRUE(checker.AwaitHealthy());
  ASSERT_TRUE(load.Progresses());
  ASSERT_TRUE(load.Finish());
  EXPECT_TRUE(checker.EndsClean());
}

}  // namespace
}  // namespace kith::test
