#include <map>

#include <nlohmann/json.hpp>

#include "child.h"
#include "feed_workload.h"
#include "runtime/event_loop.h"
#include "support/testing.h"

namespace kith::bench {
namespace {

TEST(Histogram, GivesPercentilesWithinOnePercent) {
  Histogram histogram;
  EXPECT_EQ(histogram.PercentileMillis(0.5), 0);
  for (int millis = 1; millis <= 1000; ++millis) histogram.Add(std::chrono::milliseconds(millis));
  EXPECT_NEAR(histogram.PercentileMillis(0.5), 500, 5);
  EXPECT_NEAR(histogram.PercentileMillis(0.99), 990, 10);
  EXPECT_NEAR(histogram.PercentileMillis(1), 1000, 10);
}

TEST(ClosedLoop, KeepsItsWindowFullAndCountsErrorsApart) {
  const auto loop = EventLoop::Start("test");
  std::atomic<int> open = 0;
  int most_open = 0;
  const Operation operation = [&](uint64_t index, Callback<const Status&> done) {
    most_open = std::max(most_open, ++open);
    loop->Post([&, index, done = std::move(done)]() mutable {
      --open;
      done(index % 10 == 9 ? Unavailable("number {}", index) : OkStatus());
    });
  };
  const LoopResult result =
      RunClosedLoop({.in_flight = 8, .operations = 100, .stop_on_error = false}, operation);
  EXPECT_LE(most_open, 8);
  EXPECT_EQ(result.succeeded, 90U);
  EXPECT_EQ(result.errors, 10U);
  EXPECT_ERROR(RunAll(1'000'000'000, 8, operation), kUnavailable, "number 9");
}

// A store whose feeds hold only the reader's own posts.
class LonelyStore final : public FeedStore {
 public:
  void Fill(std::vector<Post> posts, Callback<const Status&> done) override {
    std::ranges::sort(posts, std::greater(), &Post::time);
    posts_[posts.front().user] = posts;
    loop_->Post([done = std::move(done)]() mutable { done(OkStatus()); });
  }
  Status Settle() override { return OkStatus(); }
  void Write(Post, Callback<const Status&>) override { FAIL(); }
  void Read(const std::string&, uint32_t, Callback<const Status&, const FeedSummary&>) override {
    FAIL();
  }
  StatusOr<std::vector<Post>> ReadPosts(const std::string& user, uint32_t) override {
    return posts_[user];
  }

 private:
  std::map<std::string, std::vector<Post>> posts_;
  const std::unique_ptr<EventLoop> loop_ = EventLoop::Start("store");
};

TEST(CheckFeeds, NoticesMissingPosts) {
  LonelyStore store;
  graphfile::EdgeList graph{.directed = true, .users = {"a", "b"}};
  ASSERT_OK(LoadPosts(store, graph.users, {}));
  EXPECT_EQ(CheckFeeds(store, graph, {}, 10).value(), 2U);
  graph.edges = {{1, 0}};
  EXPECT_ERROR(CheckFeeds(store, graph, {}, 10), kDataLoss, "'b'");
}

// Runs kith-bench with a scratch directory, which it must leave empty.
nlohmann::json RunBench(std::vector<std::string> arguments) {
  const test::TempDir scratch;
  arguments.insert(arguments.begin(), KITH_BENCH);
  arguments.insert(arguments.end(), {"--scratch", scratch.path(), "--shards", "4", "--json"});
  const auto bench = Child::Start(arguments).value();
  const StatusOr<std::string> output = bench->ReadLine();
  EXPECT_OK(bench->Wait());
  EXPECT_TRUE(std::filesystem::is_empty(scratch.path()));
  return nlohmann::json::parse(output.value());
}

TEST(KithBench, ComparesLocalityWithHashing) {
  std::string ring;
  for (int user = 0; user < 100; ++user) ring += fmt::format("{} {}\n", user, (user + 1) % 100);
  const test::TempDir dir;
  const nlohmann::json systems =
      RunBench({"compare", "feed", "--graph", dir.Write("ring.txt", ring), "--seconds", "0.2",
                "--write-share", "0.1"})["systems"];
  ASSERT_EQ(systems.size(), 2U);
  for (const nlohmann::json& system : systems) {
    EXPECT_GT(system["ops_per_second"], 0);
    EXPECT_GT(system["p99_ms"], 0);
    EXPECT_GT(system["writes"], 0);
    EXPECT_EQ(system["items_per_feed"], 20);
    EXPECT_EQ(system["feeds_checked"], 100);
  }
  EXPECT_EQ(systems[0]["name"], "kith");
  EXPECT_EQ(systems[1]["name"], "kith-hash");
  EXPECT_LT(systems[0]["shards_per_feed"], systems[1]["shards_per_feed"]);
}

TEST(KithBench, ReadsMovesAndDeletesAFollowedUser) {
  const nlohmann::json report =
      RunBench({"followers", "--many", "1000", "--calls", "100", "--hash"});
  EXPECT_EQ(report["reads"].size(), 4U);
  EXPECT_EQ(report["changes"].size(), 3U);
}

}  // namespace
}  // namespace kith::bench
