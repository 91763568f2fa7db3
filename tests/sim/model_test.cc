// Random calls against the plain model, and races whose outcome the model cannot foretell.
#include "sim/model/model.h"

#include <google/protobuf/reflection.h>
#include <google/protobuf/util/message_differencer.h>

#include "sim/fixture.h"
#include "sim/model/generator.h"
#include "sim/sanitized.h"

namespace kith::sim {
namespace {

constexpr int kCallsPerRun = 2000;
constexpr uint64_t kModelRuns = kSanitized ? 2 : 20;

// Clears what the model does not predict, in the message and in all within it.
void MakeComparable(google::protobuf::Message& message) {
  const google::protobuf::Reflection& reflection = *message.GetReflection();
  if (auto* object = dynamic_cast<v1::Object*>(&message);
      object != nullptr && object->id().item() == kProfileItem)
    object->clear_time();
  std::vector<const google::protobuf::FieldDescriptor*> fields;
  reflection.ListFields(message, &fields);
  for (const auto* field : fields) {
    if (field->name() == "remote_reads" || field->name() == "shards_read")
      reflection.ClearField(&message, field);
    if (field->message_type() == nullptr || field->is_map()) continue;
    if (!field->is_repeated()) {
      MakeComparable(*reflection.MutableMessage(&message, field));
      continue;
    }
    for (int i = 0; i < reflection.FieldSize(message, field); ++i)
      MakeComparable(*reflection.MutableRepeatedMessage(&message, field, i));
    if (field->name() != "authors") continue;
    // Each page has had its own.
    const auto authors = reflection.GetMutableRepeatedFieldRef<v1::Object>(&message, field);
    std::map<std::string, v1::Object> by_user;
    v1::Object scratch;
    for (int i = 0; i < authors.size(); ++i)
      by_user[authors.Get(i, &scratch).id().user()] = authors.Get(i, &scratch);
    authors.Clear();
    for (const auto& [user, profile] : by_user) authors.Add(profile);
  }
}

v1::Response Comparable(const v1::Request& request, v1::Response response,
                        const v1::Response& expected) {
  MakeComparable(response);
  // At its bound, a read may say that there is more without fetching it to see whether it is
  // hidden.
  if (request.count_objects().has_viewer() &&
      response.count_objects().count() == request.count_objects().at_most() &&
      !expected.count_objects().capped()) {
    response.mutable_count_objects()->clear_capped();
  }
  const v1::CountAssociationsRequest& count = request.count_associations();
  if (count.has_viewer() && response.count_associations().count() == count.at_most() &&
      !expected.count_associations().capped()) {
    response.mutable_count_associations()->clear_capped();
  }
  const v1::ThreadRequest& thread = request.thread();
  if ((thread.limit() != 0 || thread.has_height() || thread.has_depth()) &&
      !expected.thread().truncated())
    response.mutable_thread()->clear_truncated();
  return response;
}

// Rows are small here, so a page that is not the last has to be full.
void ExpectFullPage(const v1::Request& request, const v1::Response& page) {
  const uint32_t limit = request.list_objects().limit() + request.list_associations().limit() +
                         request.feed().limit() + request.list_neighbours().limit() +
                         request.mutual_friends().limit() + request.known_followers().limit();
  const int rows = page.list_objects().objects_size() +
                   page.list_associations().associations_size() + page.feed().items_size() +
                   page.list_neighbours().neighbours_size() + page.mutual_friends().users_size() +
                   page.known_followers().followers_size();
  EXPECT_EQ(rows, limit > 0 ? limit : kDefaultPageRows) << request.ShortDebugString();
}

::testing::AssertionResult Agree(const v1::Request& request, const Reply& actual,
                                 const Reply& expected) {
  if (actual.status().code() == expected.status().code() &&
      (!actual.ok() || google::protobuf::util::MessageDifferencer::Equals(
                           Comparable(request, *actual, *expected), *expected))) {
    return ::testing::AssertionSuccess();
  }
  const auto show = [](const Reply& reply) {
    return reply.ok() ? reply->ShortDebugString() : reply.status().ToString();
  };
  return ::testing::AssertionFailure()
         << "\nKith:  " << show(actual) << "\nmodel: " << show(expected);
}

ClusterOptions ChooseOptions(Random& random) {
  ClusterOptions options = Shape(3 + random.Below(2), random.Below(3));
  if (random.Chance(0.25)) options.manager.settings.set_locality(false);
  if (!options.manager.settings.locality()) options.manager.settings.set_policy("hash");
  if (random.Chance(0.5)) options.shard.cache_bytes = random.Below(20'000);
  if (random.Chance(0.5)) options.shard.snapshot_segment_bytes = 1 + random.Below(2000);
  if (random.Chance(0.5)) options.cold_share = 0.3;
  if (random.Chance(0.5)) options.shard.read_step_users = 1 + random.Below(2);
  return options;
}

void RunAgainstModel(uint64_t seed, std::set<int>& succeeded) {
  Random random(seed);
  Cluster cluster(seed, ChooseOptions(random));
  ASSERT_OK(cluster.AwaitHealthy());
  v1::Request extend;
  *extend.mutable_extend_schema()->mutable_add() = Generator::ExtraTypes();
  const Reply schema = cluster.Call(extend);
  ASSERT_OK(schema);
  Model model(schema->extend_schema().schema());
  Generator generator(random, model);

  for (int i = 0; i < kCallsPerRun; ++i) {
    if (random.Chance(0.05)) {
      // Not awaited: the calls that follow meet the move at every stage.
      cluster.front_ends()[0].Send(
          MoveUser(generator.AnyUser(), random.Below(cluster.shards().size())), {.timeout = 1s},
          [](const Reply&) {});
    }
    const v1::Request request = WithId(generator.Next(), fmt::format("r{}", i));
    const bool is_write = !RequestIdOf(request).empty();
    // Replicas are allowed to be milliseconds behind, and a little more with counts.
    if (!is_write && !IsCritical(request)) cluster.scheduler().RunFor(25ms);
    const Reply actual =
        ReadAll(cluster, request, [&](const v1::Response& page) { ExpectFullPage(request, page); });
    const Reply expected = model.Apply(request, actual.value_or(v1::Response()));
    ASSERT_TRUE(Agree(request, actual, expected))
        << "call " << i << ": " << request.ShortDebugString();
    if (!actual.ok()) continue;
    succeeded.insert(request.call_case());
    if (is_write && random.Chance(0.1)) {
      ASSERT_TRUE(Agree(request, cluster.Call(request), expected))
          << "repeat of " << request.ShortDebugString();
    }
    // The associations of a deleted object go shortly after it.
    if (request.has_delete_object() || request.has_write_batch()) {
      ASSERT_OK(cluster.Settle());
    }
  }
  ASSERT_OK(cluster.Settle());
  ASSERT_OK(cluster.Verify());
}

TEST(ModelTest, RandomCallsAgreeWithThePlainModel) {
  const uint64_t first = test::Seed();
  std::set<int> succeeded;
  for (uint64_t seed = first; seed < first + kModelRuns; ++seed) {
    SCOPED_TRACE(fmt::format("KITH_SEED={}", seed));
    ASSERT_NO_FATAL_FAILURE(RunAgainstModel(seed, succeeded));
  }
  // The calls of Graph are numbered from 1, and only RouteUsers is left out.
  EXPECT_EQ(succeeded.size(), v1::Request::kThread - 1) << "some kind of call never succeeded";
}

class RaceTest : public SimTest {
 protected:
  // Sends the calls within a few network delays of each other.
  std::vector<Reply> Race(std::vector<v1::Request> requests) {
    Scheduler& scheduler = cluster().scheduler();
    std::vector<std::shared_ptr<std::optional<Reply>>> calls(requests.size());
    const size_t first = scheduler.random().Below(requests.size());
    for (size_t i = 0; i < requests.size(); ++i) {
      const size_t index = (first + i) % requests.size();
      calls[index] = Begin(requests[index]);
      Wait(scheduler.Between(0us, scheduler.random().Chance(0.7) ? 1ms : 10ms));
    }
    std::vector<Reply> replies;
    replies.reserve(calls.size());
    for (const auto& call : calls) replies.push_back(Await(call));
    return replies;
  }

  // 0 if the half is absent.
  int64_t TimeOf(const std::string& from, const std::string& type, const std::string& to) {
    const auto links = Do(GetLink(from, type, to)).get_associations().associations();
    return links.empty() ? 0 : links[0].time();
  }
};

TEST_F(RaceTest, BothEndsWriteOnePair) {
  Start();
  AddUserOn("a", 0);
  AddUserOn("b", 1);
  for (int round = 1; round <= 200; ++round) {
    const bool symmetric = round % 2 == 0;
    const std::string type = symmetric ? "friend" : "follows";
    const std::string inverse = symmetric ? "friend" : "followed_by";
    int present = static_cast<int>(Count("a", type));
    for (const Reply& reply :
         Race({Link("a", type, "b", 2 * round), Link("b", inverse, "a", 2 * round + 1),
               Unlink("a", type, "b"), Unlink("b", inverse, "a"), MoveUser("a", round % 4)})) {
      ASSERT_OK(reply);
      present +=
          int{reply->add_association().created()} - int{reply->delete_association().deleted()};
    }
    ASSERT_EQ(TimeOf("a", type, "b"), TimeOf("b", inverse, "a"));
    ASSERT_EQ(TimeOf("a", type, "b") != 0 ? 1 : 0, present);
    ASSERT_EQ(Count("a", type), present);
    ASSERT_EQ(Count("b", inverse), present);
  }
  ExpectSound();
}

TEST_F(RaceTest, BothEndsChangeTheType) {
  Start();
  AddUserOn("a", 0);
  AddUserOn("b", 1);
  for (int round = 1; round <= 100; ++round) {
    Do(Link("a", "friend", "b", round));
    const std::vector<Reply> replies =
        Race({Relink("a", "friend", "b", "follows"), Relink("b", "friend", "a", "follows")});
    ASSERT_NE(replies[0].ok(), replies[1].ok());
    const auto [winner, loser] = replies[0].ok() ? std::pair("a", "b") : std::pair("b", "a");
    ASSERT_EQ(TimeOf(winner, "follows", loser), round);
    ASSERT_EQ(TimeOf(loser, "followed_by", winner), round);
    ASSERT_EQ(Count("a", "friend") + Count("b", "friend") + Count(loser, "follows"), 0);
    Do(Unlink(winner, "follows", loser));
  }
  ExpectSound();
}

TEST_F(RaceTest, LinksRaceWithTheDeletionOfEitherUser) {
  Start();
  AddUserOn("m", 0);
  for (int round = 0; round < 100; ++round) {
    const std::string victim = round % 2 == 0 ? "a" : "z";
    Do(AddUser(victim));
    const std::vector<Reply> replies =
        Race({DeleteUser(victim), Link("m", "friend", victim), Link(victim, "follows", "m")});
    ASSERT_OK(replies[0]);
    for (const Reply& reply : replies) {
      ASSERT_TRUE(reply.ok() || absl::IsNotFound(reply.status())) << reply.status();
    }
    ASSERT_EQ(Count("m", "friend") + Count("m", "followed_by"), 0);
  }
  ExpectSound();
}

TEST_F(RaceTest, LinksRaceWithTheDeletionOfAnObject) {
  Start();
  Do(Parse("extend_schema { add { association_types { name: 'likes' inverse: 'liked_by' } } }"));
  AddUserOn("a", 0);
  AddUserOn("m", 1);
  AddUserOn("z", 2);
  for (int round = 0; round < 100; ++round) {
    const uint64_t item = Do(Post("m", "text", round)).add_object().id().item();
    std::vector<v1::Request> requests = {Link("a", "likes", "m"), Link("z", "likes", "m")};
    for (v1::Request& like : requests)
      like.mutable_add_association()->mutable_id2()->set_item(item);
    requests.push_back(DeleteObject("m", item));
    ASSERT_OK(Race(requests).back());
    ASSERT_OK(cluster().Settle());
    ASSERT_EQ(Count("a", "likes") + Count("z", "likes"), 0);
  }
  ExpectSound();
}

TEST_F(RaceTest, OneCompareAndSetWinsAndOneCreationSucceeds) {
  Start();
  const auto succeeded = [](const Reply& reply) { return reply.ok(); };
  for (int round = 0; round < 50; ++round) {
    const std::string user = UserName(round);
    ASSERT_EQ(std::ranges::count_if(Race({3, AddUser(user)}), succeeded), 1);
    v1::Request increment = Increment(user);
    increment.mutable_increment_field()->set_if_version(1);
    ASSERT_EQ(std::ranges::count_if(Race({3, increment}), succeeded), 1);
    ASSERT_EQ(Counter(user), "1");
  }
}

}  // namespace
}  // namespace kith::sim
