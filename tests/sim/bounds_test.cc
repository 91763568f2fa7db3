// Large data: no call may crash a shard, hold it for long, or wedge replication.
#include <google/protobuf/unknown_field_set.h>

#include "roles/shard/call_queue.h"
#include "sim/fixture.h"

namespace kith::sim {
namespace {

using ::testing::ElementsAre;
using ::testing::SizeIs;

constexpr size_t kNearlyMiB = kMiB - 100;

class BoundsTest : public SimTest {
 protected:
  static v1::Request SetProfile(const std::string& user, size_t bytes) {
    v1::Request request = Parse(fmt::format("update_object {{ id {{ user: '{}' }} }}", user));
    (*request.mutable_update_object()->mutable_set_fields())["photo"].assign(bytes, 'x');
    return request;
  }

  static v1::Request Restore(const std::string& object) {
    return Parse(fmt::format("restore_object {{ {} }}", object));
  }
};

TEST_F(BoundsTest, LargeProfilesOnAnotherShardArePagedInOrderWhateverRoutesAreKnown) {
  ClusterOptions options = Shape(2, 0);
  options.manager.settings.set_policy("hash");
  options.manager.settings.set_locality(false);
  Start(options);
  AddUserOn("star", 0);
  int64_t time = 0;
  for (const char* fan : {"a", "b", "c", "d", "e"}) {
    AddUserOn(fan, 1);
    Do(SetProfile(fan, kNearlyMiB));
    Do(Link(fan, "follows", "star", ++time));
  }
  ShardAt(0).Restart();
  Strings fans;
  const v1::Response all = DoAll(Parse("list_neighbours { user: 'star' type: 'followed_by' }"));
  for (const auto& fan : all.list_neighbours().neighbours())
    fans.push_back(fan.profile().id().user());
  EXPECT_THAT(fans, ElementsAre("e", "d", "c", "b", "a"));
}

TEST_F(BoundsTest, SelectingASmallFieldOfLargeObjectsStillEndsThePage) {
  Start(Shape(1, 0));
  Do(AddUser("a"));
  AddPosts("a", 40, kNearlyMiB);
  const v1::Request list = Parse("list_objects { user: 'a' type: 'post' limit: 99 fields: 'x' }");
  EXPECT_LT(Do(list).list_objects().objects_size(), 40);
  EXPECT_THAT(DoAll(list).list_objects().objects(), SizeIs(40));
  v1::Request get = Parse("get_objects { fields: 'x' }");
  for (int i = 0; i < 40; ++i)
    *get.mutable_get_objects()->add_ids() = GetObject("a", 1).get_object().id();
  EXPECT_LT(Do(get).get_objects().objects_size(), 40);
  EXPECT_THAT(DoAll(get).get_objects().objects(), SizeIs(40));
}

TEST_F(BoundsTest, ABatchCannotRewriteALargeObjectWithoutEnd) {
  Start(Shape(1, 0));
  Do(AddUser("a"));
  Do(SetProfile("a", kNearlyMiB));
  v1::Request batch = Parse("write_batch { user: 'a' }");
  for (size_t i = 0; i < kMaxBatchWrites; ++i) {
    *batch.mutable_write_batch()->add_writes()->mutable_increment_field() =
        Increment("a").increment_field();
  }
  EXPECT_ERROR(Try(batch), kInvalidArgument, "split it");
  EXPECT_EQ(Do(Increment("a")).increment_field().value(), 1);
}

TEST_F(BoundsTest, ABurstOfLargeWritesSurvivesTheRestartOfItsGuard) {
  Start(Shape(2, 1));
  AddUserOn("a", 0);
  ShardAt(0).disk().SetSyncTime(500ms);
  std::vector<std::shared_ptr<std::optional<Reply>>> calls(70);
  for (auto& call : calls) call = Begin(Post("a", std::string(kNearlyMiB, 'x'), 1));
  Wait(10ms);
  ShardAt(1).Restart();
  ShardAt(0).disk().SetSyncTime(Disk::kUsualSyncTime);
  for (const auto& call : calls) EXPECT_OK(Await(call));
  ExpectSound();
}

TEST_F(BoundsTest, DeeplyNestedUnknownFieldsAreNotPassedOn) {
  Start();
  Do(AddUser("a"));
  v1::Request request = Increment("a");
  auto* fields = v1::Request::GetReflection()->MutableUnknownFields(&request);
  for (int depth = 0; depth < 99; ++depth) fields = fields->AddGroup(15);
  cluster().network().SetTap([](const wire::Envelope& envelope) {
    EXPECT_TRUE(wire::Envelope().ParseFromString(envelope.SerializeAsString()));
    return true;
  });
  EXPECT_EQ(Do(request).increment_field().value(), 1);
}

TEST_F(BoundsTest, ImportedObjectsOfOneTimeAreNotAllComparedAndNoneIsDoubled) {
  Start(Shape(1, 0));
  Do(AddUser("a"));
  constexpr int kObjects = 400;
  const uint64_t scanned = ShardAt(0).disk().rows_scanned();
  for (int i = 0; i < 2 * kObjects; ++i) {
    const v1::Request restore = Restore(fmt::format(
        "assign_item: true object {{ id {{ user: 'a' }} type: 'post' audience: 'u{}' }}",
        i % kObjects));
    ASSERT_EQ(Do(restore).restore_object().created(), i < kObjects);
  }
  EXPECT_LT(ShardAt(0).disk().rows_scanned() - scanned, kObjects * kObjects / 4);
}

TEST_F(BoundsTest, ReportingToANewLeaderAndVerifyingTakeShortTurnsOnSlowReads) {
  Start(Shape(1, 0));
  Populate(500);
  ExpectSound();
  Disk& disk = ShardAt(0).disk();
  disk.SetReadTime(1ms);
  cluster().Leader()->Restart();
  ExpectSound();
  EXPECT_GT(disk.longest_task(), 0ms);
  EXPECT_LT(disk.longest_task(), 10ms);
}

// A late copy of the removal would take one half of an edge made since.
TEST_F(BoundsTest, AnObjectDeletedWithItsAssociationsCannotBeRestoredUnderItsId) {
  Start();
  Do(Parse("extend_schema { add { association_types { name: 'likes' inverse: 'liked_by' } } }"));
  Populate(5);
  Do(Parse("add_association { id1 { user: 'u0' } type: 'likes' id2 { user: 'u1' item: 1 } }"));
  Do(DeleteObject("u1", 1));
  Do(DeleteObject("u2", 1));
  ExpectSound();
  EXPECT_ERROR(Try(Restore("object { id { user: 'u1' item: 1 } type: 'post' }")),
               kFailedPrecondition, "new id");
  EXPECT_OK(Try(Restore("object { id { user: 'u2' item: 1 } type: 'post' }")));
}

// Time passes only as calls are served.
class WorkClock final : public Executor {
 public:
  void Post(Task task) override { timers.push_back(std::move(task)); }
  void After(Duration /*delay*/, Task task) override { Post(std::move(task)); }
  Instant Now() const override { return now; }
  int64_t WallMillis() const override { return 0; }

  Instant now = 1s;
  std::deque<Task> timers;
};

class CallQueueTest : public ::testing::Test {
 protected:
  // Serving a call takes as many milliseconds as its flow's number.
  void Add(uint64_t flow, uint64_t id, uint32_t timeout_ms = 0, bool urgent = false) {
    auto call = std::make_shared<wire::Call>();
    call->set_flow(flow);
    call->set_timeout_ms(timeout_ms);
    call->set_urgent(urgent);
    queue.Add({.replier = {.caller = {.call_id = id}}, .call = std::move(call)});
  }

  void RunTurn() {
    clock.timers.front()();
    clock.timers.pop_front();
  }
  void RunAll() {
    while (!clock.timers.empty()) RunTurn();
  }

  WorkClock clock;
  std::map<uint64_t, std::vector<uint64_t>> served;  // By flow.
  size_t refused = 0;
  CallQueue queue{clock, RunQueue::Class::kCalls,
                  [this](const Incoming& incoming) {
                    served[incoming.call->flow()].push_back(incoming.replier.caller.call_id);
                    clock.now += 1ms * incoming.call->flow();
                  },
                  [this](const Incoming& /*incoming*/) { ++refused; }};
};

TEST_F(CallQueueTest, StepsAsideOftenKeepsTheOrderAndRefusesWhatWaitedTooLong) {
  for (uint64_t id = 0; id < 2000; ++id) Add(2, id);
  EXPECT_THAT(served[2], SizeIs(1));
  while (!clock.timers.empty()) {
    const Instant start = clock.now;
    RunTurn();
    EXPECT_LE(clock.now - start, 2ms);
  }
  EXPECT_NEAR(served[2].size(), 500, 10);
  EXPECT_TRUE(std::ranges::is_sorted(served[2]));
  EXPECT_EQ(served[2].size() + refused, 2000);
}

TEST_F(CallQueueTest, FlowsGetEqualTimeAndANewOneGoesFirst) {
  for (uint64_t id = 0; id < 1000; ++id) {
    Add(10, id);
    Add(2, id);
  }
  while (served[10].size() < 20) RunTurn();
  EXPECT_NEAR(served[2].size(), 100, 10);
  const Instant added = clock.now;
  Add(1, 0);
  while (served[1].empty()) RunTurn();
  EXPECT_LE(clock.now - added, 13ms);
}

TEST_F(CallQueueTest, ARestAfterALongCallLetsOnlyLightFlowsRun) {
  for (uint64_t id = 0; id < 10; ++id) Add(30, id);
  while (served[30].size() < 2) RunTurn();
  // The clock's timers are not due by any time, so the rest lasts while its timer is held back.
  Task end_of_rest = std::move(clock.timers.front());
  clock.timers.pop_front();
  Add(1, 0);
  RunAll();
  EXPECT_THAT(served[1], SizeIs(1));
  EXPECT_THAT(served[30], SizeIs(2));
  end_of_rest();
  RunAll();
  EXPECT_THAT(served[30], SizeIs(10));
}

TEST_F(CallQueueTest, OneFlowCannotFillIt) {
  constexpr size_t kCalls = CallQueue::kMaxBytes / CallQueue::kCallBytes;
  for (uint64_t id = 0; id < kCalls; ++id) Add(2, id);
  EXPECT_NEAR(refused, kCalls / 2.0, 100);
  Add(1, 0);
  RunAll();
  EXPECT_THAT(served[1], SizeIs(1));
}

TEST_F(CallQueueTest, AnUrgentCallIsRefusedInTimeAndOneThatNobodyAwaitsIsDropped) {
  for (uint64_t id = 0; id < 100; ++id) Add(2, id, 100, /*urgent=*/true);
  RunAll();
  EXPECT_NEAR(served[2].size(), 25, 2);
  EXPECT_EQ(served[2].size() + refused, 100);

  refused = 0;
  for (uint64_t id = 0; id < 5; ++id) Add(200, id, 100);
  RunAll();
  EXPECT_THAT(served[200], SizeIs(2));  // The second arrives after the first.
  EXPECT_EQ(refused, 0);
}

TEST(RunQueueTest, ClassesShareTheThreadByWeightInShortTurnsAndNoneSavesUp) {
  WorkClock clock;
  std::array<int, 4> steps{};
  std::deque<QueuedJob> jobs;
  for (size_t i = 0; i < steps.size(); ++i) {
    jobs.emplace_back(clock, static_cast<RunQueue::Class>(i), [&, i] {
      do {
        ++steps[i];
        clock.now += 100us;
      } while (!jobs[i].Yields());
    });
  }
  const auto run_turns = [&](int turns) {
    for (steps = {}; turns > 0; --turns, clock.timers.pop_front()) {
      const Instant start = clock.now;
      clock.timers.front()();
      ASSERT_EQ(clock.now - start, RunQueue::kTurn);
    }
  };
  jobs[1].Request();
  run_turns(1000);
  jobs[0].Request();
  jobs[2].Request();
  jobs[3].Request();
  run_turns(250);
  EXPECT_NEAR(steps[0], 1600, 50);
  EXPECT_NEAR(steps[1], 400, 20);
  EXPECT_NEAR(steps[2], 400, 20);
  EXPECT_NEAR(steps[3], 100, 20);
}

}  // namespace
}  // namespace kith::sim
