#include <map>
#include <sstream>

#include "bench/harness/measure.h"
#include "bench/systems/peer_keys.h"
#include "bench/systems/redis_client.h"
#include "bench/workloads/feed.h"
#include "report/json.h"
#include "runtime/event_loop.h"
#include "support/testing.h"

namespace kith::bench {
namespace {

TEST(Histogram, GivesPercentilesWithinOnePercentAfterATransfer) {
  Histogram sent;
  EXPECT_EQ(sent.PercentileMillis(0.5), 0);
  for (int millis = 1; millis <= 1000; ++millis) sent.Add(std::chrono::milliseconds(millis));
  std::stringstream line;
  Histogram histogram;
  ASSERT_TRUE(line << sent && line >> histogram);
  histogram.Merge(sent);
  EXPECT_EQ(histogram.count(), 2000U);
  EXPECT_NEAR(histogram.PercentileMillis(0.5), 500, 5);
  EXPECT_NEAR(histogram.PercentileMillis(0.99), 990, 10);
  EXPECT_NEAR(histogram.PercentileMillis(1), 1000, 10);
}

TEST(Loop, StaysWithinItsWindowAndCountsErrorsApart) {
  const auto loop = EventLoop::Start("test");
  std::atomic<int> open = 0;
  int most_open = 0;
  const Operation operation = [&](uint64_t index, Done done) {
    most_open = std::max(most_open, ++open);
    loop->Post([&, index, done] {
      --open;
      done(index % 10 == 9 ? Unavailable("number {}", index) : OkStatus(), index % 2);
    });
  };
  const LoopResult result =
      RunLoop({.in_flight = 8, .operations = 100, .stop_on_error = false}, operation);
  EXPECT_LE(most_open, 8);
  EXPECT_EQ(result.succeeded, 90U);
  EXPECT_EQ(result.errors, 10U);
  EXPECT_EQ(result.kinds.at(1).count(), 50U);
  EXPECT_ERROR(RunAll(1'000'000'000, 8, operation), kUnavailable, "number 9");
}

TEST(Loop, WhenOpenDoesNotWaitAndCountsFromWhenAnOperationWasDue) {
  const auto loop = EventLoop::Start("test");
  std::vector<Done> open;
  const LoopOptions overdue{.schedule = [](uint64_t) { return -std::chrono::seconds(100); },
                            .operations = 10};
  const LoopResult result = RunLoop(overdue, [&](uint64_t index, Done done) {
    open.push_back(done);
    if (index < 9) return;
    for (const Done& one : open) loop->Post([one] { one(OkStatus()); });
  });
  EXPECT_EQ(result.succeeded, 10U);
  EXPECT_GE(result.AllLatencies().PercentileMillis(0), 100'000);
}

TEST(Loop, PoissonArrivalsKeepTheirRate) {
  const Schedule schedule = PoissonArrivals(1000, test::Seed());
  Duration last{};
  for (uint64_t index = 0; index < 100'000; ++index) last = schedule(index);
  EXPECT_NEAR(ToSeconds(last), 100, 2);
}

TEST(BytesSince, IsNotLoweredByAConnectionThatCloses) {
  const ReceivedBytes before = {{{1, 2}, 100}, {{3, 4}, 5000}, {{5, 6}, 900}};
  const ReceivedBytes now = {{{1, 2}, 130}, {{5, 6}, 4}, {{7, 8}, 200}};
  EXPECT_EQ(BytesSince(before, now), 234U);
}

TEST(Report, EscapesTextAndShowsWhatWasNotMeasured) {
  const std::string hostile = "<script>\"&\x1b\xff";
  const Report report{{{"file", hostile}},
                      {{"systems", 1, {"rate"}, {{{"name", hostile}, {"rate", Ratio(1, 0)}}}}},
                      Unavailable("{}", hostile)};
  const std::string html = ToHtml(report, hostile);
  EXPECT_EQ(html.find("<script"), std::string::npos);
  EXPECT_NE(html.find("&lt;script&gt;&quot;&amp;"), std::string::npos);
  EXPECT_NE(html.find("<svg"), std::string::npos);
  EXPECT_EQ(ToText(report).find('\x1b'), std::string::npos);
  EXPECT_EQ(report::FlattenJson(ToJson(report)).value().at("/systems/0/rate"), "null");
}

TEST(KeepMedians, MergesRowsWithTheSameLabelsAndHidesNoError) {
  const auto row = [](const char* name, double rate, double memory, uint64_t errors) {
    return Figures{{"name", name}, {"rate", rate}, {"memory", memory}, {"errors", errors}};
  };
  const double unknown = Ratio(1, 0);
  Report report{{}, {{"runs"}}};
  report.tables[0].rows = {row("b", 9, 1, 0), row("a", 5, unknown, 0), row("b", 1, unknown, 7),
                           row("b", 2, 4, 0)};
  KeepMedians(report.tables[0], {"rate"});
  auto json = report::FlattenJson(ToJson(report)).value();
  EXPECT_EQ(report.tables[0].rows.size(), 2U);
  EXPECT_EQ(json["/runs/0/name"], "b");
  EXPECT_EQ(json["/runs/0/rate"], "2.0");
  EXPECT_EQ(json["/runs/0/rate_min"], "1.0");
  EXPECT_EQ(json["/runs/0/rate_max"], "9.0");
  EXPECT_EQ(json["/runs/0/memory"], "2.5");
  EXPECT_EQ(json["/runs/0/errors"], "7");
  EXPECT_EQ(json["/runs/1/memory"], "null");
}

TEST(ZipfianChoice, PicksInInverseProportionToRank) {
  const ZipfianChoice choice(3, 1, test::Seed());
  Random random(test::Seed());
  std::vector<int> picks(3);
  for (int i = 0; i < 110'000; ++i) ++picks.at(choice.Pick(random));
  std::ranges::sort(picks);
  EXPECT_NEAR(picks[0], 20'000, 1000);
  EXPECT_NEAR(picks[2], 60'000, 1000);
}

TEST(PeerKeys, AreTheIdsOnlyIfAllAreUuids) {
  Graph graph{.users = {"a", "b"}};
  RenameToUuids(graph, test::Seed());
  EXPECT_EQ(PeerKeys(graph).Of(1), graph.users[1]);
  EXPECT_EQ(PeerKeys(graph).NumberOf(graph.users[1]), 1U);
  graph.users[0].back() = 'g';
  EXPECT_EQ(PeerKeys(graph).Of(1), "1");
  EXPECT_EQ(PeerKeys(graph).NumberOf("1"), 1U);
}

TEST(Enlarge, KeepsDegreesAndLinksTheCopies) {
  const Graph small = MakeGraph({.users = 200, .degree = 10}, test::Seed()).value();
  const Graph large = Enlarge(small, 3, test::Seed());
  const Lists before = AuthorsByReader(small);
  const Lists after = AuthorsByReader(large);
  ASSERT_EQ(after.size(), 600U);
  for (size_t user = 0; user < after.size(); ++user) {
    EXPECT_EQ(after[user].size(), before[user % 200].size());
    EXPECT_EQ(std::ranges::adjacent_find(after[user]), after[user].end());
  }
  EXPECT_TRUE(std::ranges::any_of(
      large.edges, [](const auto& edge) { return edge.first / 200 != edge.second / 200; }));
}

TEST(RedisReply, IsTakenOnlyWhenWhole) {
  const std::string_view whole = "*4\r\n$4\r\na\r\nb\r\n$-1\r\n:12\r\n*0\r\n";
  for (size_t size = 0; size < whole.size(); ++size) {
    std::string_view part = whole.substr(0, size);
    RedisReply reply;
    EXPECT_FALSE(TakeRedisReply(part, reply)) << size;
  }
  const std::string two = std::string(whole) + "-ERR no\r\n";
  std::string_view input = two;
  RedisReply reply;
  ASSERT_TRUE(TakeRedisReply(input, reply));
  EXPECT_EQ(reply.values, (std::vector<std::string_view>{"a\r\nb", "", "12"}));
  ASSERT_TRUE(TakeRedisReply(input, reply));
  EXPECT_ERROR(reply.status, kUnavailable, "ERR no");
}

// A store whose feeds hold only the reader's own posts.
class LonelyStore final : public FeedStore {
 public:
  void Write(Post /*post*/, Callback<const Status&> /*done*/) override { FAIL(); }
  void Read(UserNumber user, std::vector<Post>* posts, ReadDone done) override {
    for (const uint64_t number : data_.Feed(user, data_.options().limit)) {
      if (posts != nullptr) posts->push_back(data_.PostAt(number));
    }
    loop_->Post([done = std::move(done)]() mutable { done(OkStatus(), {}); });
  }

 private:
  const FeedData data_{{.users = {"a", "b"}}, {}};
  const std::unique_ptr<EventLoop> loop_ = EventLoop::Start("store");
};

TEST(CheckAndWarm, NoticesMissingPosts) {
  LonelyStore store;
  Graph graph{.directed = true, .users = {"a", "b"}};
  EXPECT_EQ(CheckAndWarm(store, FeedData(graph, {}), {}).value(), 2U);
  graph.edges = {{1, 0}};
  EXPECT_ERROR(CheckAndWarm(store, FeedData(graph, {}), {}), kDataLoss, "'b'");
}

}  // namespace
}  // namespace kith::bench
