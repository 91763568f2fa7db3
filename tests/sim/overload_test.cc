// Too much work, on machines that are charged virtual time for their reads and their messages.
#include "cluster/retry_budget.h"
#include "kith/internal/messages.pb.h"
#include "sim/fixture.h"

namespace kith::sim {
namespace {

using ::testing::SizeIs;

constexpr Duration kMaxBystanderWait = 100ms;

class OverloadTest : public SimTest {
 protected:
  struct Outcome {
    Duration sent;
    Duration took;
    Reply reply;
  };
  using Outcomes = std::vector<Outcome>;

  // Nothing is cached, so every read costs its time.
  void StartUncached(uint32_t shards, uint32_t replicas, size_t step_users = 256) {
    ClusterOptions options = Shape(shards, replicas);
    options.shard.cache_bytes = 0;
    options.shard.scrub_period = 0ms;
    options.shard.read_step_users = step_users;
    Start(options);
  }

  void ChargeReads(Duration time) {
    for (Machine& shard : cluster().shards()) shard.disk().SetReadTime(time);
  }

  // "hub" follows that many users, each with a post whose time is its number.
  void AddHub(int authors) {
    std::vector<v1::Request> additions = {AddUser("hub")};
    std::vector<v1::Request> writes;
    for (int i = 0; i < authors; ++i) {
      additions.push_back(AddUser(UserName(i)));
      writes.push_back(Post(UserName(i), UserName(i), i));
      writes.push_back(Link("hub", "follows", UserName(i)));
    }
    DoTogether(additions);
    DoTogether(writes);
    ASSERT_OK(cluster().Settle());
    AddUserOn("bystander", Where("hub").master());
    Do(Post("bystander", "hello", 1));
    OutliveJournals();
  }

  void Send(const v1::Request& request, const CallOptions& options, Outcomes& outcomes) {
    ++open_;
    cluster().front_ends()[0].Send(request, options, [this, &outcomes, sent = Now()](Reply reply) {
      --open_;
      outcomes.push_back({sent, Now() - sent, std::move(reply)});
    });
  }

  void AwaitAll() {
    ASSERT_TRUE(cluster().scheduler().RunUntil([&] { return open_ == 0; }, 1min));
  }

  // Reads and writes beside the calls that are open, until they end. Returns the longest wait.
  Duration StandBy() {
    Duration longest{};
    for (int i = 0; open_ > 0; ++i) {
      const Duration sent = Now();
      Do(i % 2 == 0 ? Increment("bystander") : Feed("bystander", 1));
      longest = std::max(longest, Now() - sent);
      Wait(5ms);
    }
    return longest;
  }

  // From now on, counts the calls that carry the user's requests to its master.
  void WatchAttemptsOf(const std::string& user) {
    cluster().network().SetTap([this, user](const wire::Envelope& envelope) {
      for (const wire::Call& call : envelope.calls()) attempts_ += call.user() == user ? 1 : 0;
      return true;
    });
  }

  uint64_t Reads() {
    uint64_t reads = 0;
    for (Machine& shard : cluster().shards())
      reads += shard.disk().lookups() + shard.disk().rows_scanned();
    return reads;
  }

  static void ExpectNewestPosts(const Outcomes& feeds, int newest) {
    for (const Outcome& feed : feeds) {
      ASSERT_OK(feed.reply);
      ASSERT_THAT(feed.reply->feed().items(), SizeIs(kDefaultPageRows));
      int next = newest;
      for (const v1::Object& post : feed.reply->feed().items())
        EXPECT_EQ(post.id().user(), UserName(next--));
    }
  }

  size_t open_ = 0;
  size_t attempts_ = 0;
};

// The hub has a 50th of 50,000 authors. The steps are as much smaller, and the work as much dearer.
TEST_F(OverloadTest, ManyCriticalFeedsOfAHubAllSucceedOnceAndHoldUpNobody) {
  StartUncached(4, 1, /*step_users=*/5);
  AddHub(1000);
  ChargeReads(500us);
  cluster().network().SetByteTime(2us);
  WatchAttemptsOf("hub");
  Outcomes feeds;
  for (int i = 0; i < 20; ++i) Send(Feed("hub", 0, /*critical=*/true), {.flow = 1}, feeds);
  EXPECT_LT(StandBy(), kMaxBystanderWait);
  ExpectNewestPosts(feeds, 999);
  EXPECT_GT(feeds.back().took, 1s) << "no attempt outlasted its timeout";
  EXPECT_EQ(attempts_, 20);
  EXPECT_TRUE(Overview().healthy());
}

TEST_F(OverloadTest, AFeedOverManyUncachedAuthorsAndTypesTakesShortSteps) {
  // Returns the bystander's longest wait.
  const auto run = [&](size_t step_users) {
    StartUncached(1, 0, step_users);
    v1::Request extend = Parse("extend_schema {}");
    v1::Request feed = Parse("feed { user: 'hub' object_types: 'post' time { max: 100 } }");
    for (int i = 0; i < 29; ++i) {
      extend.mutable_extend_schema()->mutable_add()->add_object_types(fmt::format("t{}", i));
      feed.mutable_feed()->add_object_types(fmt::format("t{}", i));
    }
    Do(extend);
    AddHub(600);
    ChargeReads(500us);
    Outcomes feeds;
    Send(feed, {.flow = 1}, feeds);
    const Duration longest = StandBy();
    ExpectNewestPosts(feeds, 100);
    return longest;
  };
  EXPECT_LT(run(/*step_users=*/10), kMaxBystanderWait / 2);
  EXPECT_GT(run(/*step_users=*/100'000), 2 * kMaxBystanderWait)
      << "the simulator sees no long step";
}

TEST_F(OverloadTest, ALongReadStopsWhenItsCallerHasLeftOrItsFrontEndHasCrashed) {
  StartUncached(1, 0, /*step_users=*/1);
  AddHub(500);
  ChargeReads(20ms);
  const v1::Request feed = Parse("feed { user: 'hub' time { max: -1 } }");
  const auto expect_it_stops = [&](absl::FunctionRef<void(Presence&)> leave) {
    Presence caller = Presence::Watched();
    Outcomes feeds;
    Send(feed, {.caller = caller}, feeds);
    Wait(2s);
    const uint64_t at_work = Reads();
    leave(caller);
    Wait(1500ms);
    const uint64_t stopped = Reads();
    EXPECT_GT(stopped, at_work);
    Wait(2s);
    EXPECT_LT(Reads() - stopped, 5);
    ASSERT_THAT(feeds, SizeIs(1));
    EXPECT_FALSE(feeds[0].reply.ok());
  };
  expect_it_stops([](Presence& caller) { caller.Leave(); });
  expect_it_stops([&](Presence& /*caller*/) { cluster().front_ends()[0].Restart(); });
}

class SurgeTest : public OverloadTest {
 protected:
  static constexpr int kUsers = 20;

  void SetUp() override {
    StartUncached(1, 0);
    Populate(kUsers);
    Do(AddUser("bystander"));
    OutliveJournals();
    ChargeReads(200us);
    const Duration start = Now();
    Outcomes feeds;
    for (int i = 0; i < 200; ++i) Send(AnyFeed(), {}, feeds);
    AwaitAll();
    call_time_ = (Now() - start) / 200;
  }

  v1::Request AnyFeed() {
    return Feed(UserName(static_cast<int>(cluster().scheduler().random().Below(kUsers))), 0);
  }

  Duration call_time_{};
};

TEST_F(SurgeTest, ThriceTheCapacityIsServedAtFullRateAndTheRestIsRefused) {
  constexpr Duration kSurge = 4s;
  const CallOptions urgent{.timeout = 1s, .is_urgent = true, .flow = 1};
  Outcomes surge;
  Outcomes light;
  const Duration end = Now() + kSurge;
  for (int i = 0; Now() < end; ++i) {
    Send(AnyFeed(), urgent, surge);
    if (i % 100 == 0) Send(Increment("bystander"), {.flow = 2}, light);
    Wait(call_time_ / 3);
  }
  Wait(1s);
  EXPECT_EQ(open_, 0);
  Send(AnyFeed(), urgent, light);
  AwaitAll();

  int served = 0;
  for (const Outcome& call : surge) {
    served += call.reply.ok() && call.sent + call.took <= end ? 1 : 0;
    ASSERT_TRUE(call.reply.ok() || absl::IsResourceExhausted(call.reply.status()));
    ASSERT_LT(call.took, 600ms);
  }
  EXPECT_GT(served, 0.8 * (kSurge / call_time_));
  for (const Outcome& call : light) {
    EXPECT_OK(call.reply);
    EXPECT_LT(call.took, kMaxBystanderWait);
  }
}

TEST_F(SurgeTest, APatientCallerWithSecondsOfCallsInFlightGetsNoError) {
  Outcomes feeds;
  const auto in_flight = static_cast<size_t>(2s / call_time_);
  for (const Duration end = Now() + 8s; Now() < end; Wait(1ms)) {
    while (open_ < in_flight) Send(AnyFeed(), {.flow = 1}, feeds);
  }
  AwaitAll();
  for (const Outcome& feed : feeds) ASSERT_OK(feed.reply);
}

TEST_F(OverloadTest, RepeatsToAShardThatRefusesAreHeldToABudgetAndAllGetThroughLater) {
  ClusterOptions options = Shape(2, 1);
  options.manager.settings.set_min_copies(2);
  Start(options);
  AddUserOn("ann", 0);
  ShardAt(1).Crash();
  Wait(10s);
  constexpr size_t kCalls = 4000;
  Outcomes writes;
  for (size_t i = 0; i < kCalls; ++i) Send(Increment("ann"), {}, writes);
  Wait(1s);
  WatchAttemptsOf("ann");
  Wait(1s);
  EXPECT_GT(attempts_, 0);
  EXPECT_LE(attempts_,
            RetryBudget::kMaxRepeatsPerShard * (1 + 1s / RetryBudget::kRestAfterFailure));
  cluster().Heal();
  AwaitAll();
  for (const Outcome& write : writes) ASSERT_OK(write.reply);
  EXPECT_EQ(Counter("ann"), std::to_string(kCalls));
}

}  // namespace
}  // namespace kith::sim
