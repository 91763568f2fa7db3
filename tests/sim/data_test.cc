// Counts, paging, ids, follows and deletes: where users of other graph stores have been let down.
#include "sim/fixture.h"

namespace kith::sim {
namespace {

using ::testing::ElementsAre;
using ::testing::IsEmpty;
using ::testing::UnorderedElementsAreArray;

class DataTest : public SimTest {
 protected:
  // The pages that the disks read for one call, when nothing is cached.
  uint64_t PagesReadBy(const v1::Request& request) {
    const auto total = [&] {
      uint64_t rows = 0;
      for (Machine& shard : cluster().shards())
        rows += shard.disk().lookups() + shard.disk().rows_scanned();
      return rows;
    };
    const uint64_t before = total();
    Do(request);
    return total() - before;
  }

  // Runs `check` after crashing one machine at each of many moments after `request` is sent.
  void CrashThroughout(const std::function<v1::Request(int)>& request, Duration step,
                       const std::function<void(int, const Reply&)>& check) {
    for (int round = 0; round < 60; ++round) {
      const auto call = Begin(request(round));
      Wait(step * round);
      const std::vector<Machine*> machines = cluster().machines();
      machines[round % machines.size()]->Restart();
      // The caller is gone too, so that it is not a retry that finishes the work.
      cluster().front_ends()[0].Restart();
      const Reply reply = Await(call);
      ExpectSound();
      check(round, reply);
      ASSERT_FALSE(HasFailure()) << "round " << round;
    }
  }
};

TEST_F(DataTest, IdsAreKeptExactlyAsGiven) {
  Start();
  const Strings ids = {"9007199254740993",
                       "9007199254740992",
                       "18446744073709551616",
                       "007",
                       "7",
                       "7.0",
                       "-7",
                       " 7",
                       "Zoë",
                       "zoë",
                       "a/1",
                       std::string(kMaxUserIdBytes, 'x')};
  Do(AddUser("hub"));
  for (const std::string& id : ids) {
    Do(AddUser(id));
    Do(Link(id, "follows", "hub"));
    EXPECT_EQ(Do(GetObject(id, 0)).get_object().object().id().user(), id);
  }
  EXPECT_THAT(Links("hub", "followed_by"), UnorderedElementsAreArray(ids));
  Strings sorted = ids;
  sorted.emplace_back("hub");
  std::ranges::sort(sorted);
  EXPECT_THAT(DoAll(Parse("list_users { limit: 5 }")).list_users().users(),
              ::testing::ElementsAreArray(sorted));
}

TEST_F(DataTest, ItemNumbersAreNotReusedAfterDeletionsOrARestore) {
  Start();
  Do(AddUser("a"));
  std::set<uint64_t> items = {5000};
  const auto post = [&] {
    const uint64_t item = Do(Post("a", "", 0)).add_object().id().item();
    EXPECT_TRUE(items.insert(item).second) << item;
    return item;
  };
  Do(DeleteObject("a", post()));
  post();
  Do(Parse("restore_object { object { id { user: 'a' item: 5000 } type: 'post' version: 3 } }"));
  EXPECT_GT(post(), 5000);
  Do(DeleteUser("a"));
  for (Machine* machine : cluster().machines()) machine->Restart();
  Do(AddUser("a"));
  EXPECT_GT(post(), 5000);
}

TEST_F(DataTest, FollowingShowsOldPostsAtOnceAndUnfollowingHidesThem) {
  Start();
  AddUserOn("star", 0);
  AddUserOn("fan", ShardWithout("star"));
  Do(Post("star", "old", 1));
  for (int round = 0; round < 10; ++round) {
    Do(Link("fan", "follows", "star"));
    EXPECT_THAT(FeedTexts("fan"), ElementsAre("old"));
    EXPECT_THAT(FeedTexts("star"), ElementsAre("old"));
    Wait(round * 20ms);
    Do(Unlink("fan", "follows", "star"));
    EXPECT_THAT(FeedTexts("fan"), IsEmpty());
  }
}

TEST_F(DataTest, APageIsFullThoughTheNewestPostsAreHidden) {
  Start();
  AddUserOn("author", 0);
  AddUserOn("reader", ShardWithout("author"));
  Do(Link("reader", "friend", "author"));
  AddPosts("author", 30, 1);
  std::vector<v1::Request> hidden(200, Post("author", "secret", 1000));
  for (v1::Request& post : hidden) post.mutable_add_object()->add_audience("someone else");
  DoTogether(hidden);
  for (const bool critical : {false, true}) {
    const v1::FeedResponse page = Do(Feed("reader", 20, critical)).feed();
    ASSERT_EQ(page.items_size(), 20);
    EXPECT_EQ(page.items(0).time(), 29);
  }
}

TEST_F(DataTest, PagingReturnsEachOlderRowOnceWhileRowsArriveAndTimesTie) {
  constexpr int kRows = 100;
  Start();
  Do(AddUser("hub"));
  for (int i = 0; i < kRows; ++i) {
    Do(AddUser(UserName(i)));
    Do(Link("hub", "follows", UserName(i), 5));
    Do(Post(i % 2 == 0 ? "hub" : UserName(i), "", 5));
    Do(Post("hub", "", 5));
  }
  ASSERT_OK(cluster().Settle());
  int arrivals = 0;
  const auto read = [&](const v1::Request& request) {
    const Reply all = ReadAll(cluster(), request, [&](const v1::Response&) {
      const std::string user = fmt::format("late{}", ++arrivals);
      Do(AddUser(user));
      Do(Link("hub", "follows", user, 6));
      Do(Post("hub", "", 6));
      Do(MoveUser("hub", arrivals % 4));
    });
    EXPECT_OK(all);
    return all.value_or(v1::Response());
  };
  const auto expect_each_once = [](const auto& rows, size_t count) {
    std::multiset<std::string> old;
    for (const auto& row : rows) {
      if (row.time() == 5) old.insert(row.ShortDebugString());
    }
    EXPECT_EQ(old.size(), count);
    EXPECT_EQ(std::ranges::adjacent_find(old), old.end());
  };
  expect_each_once(read(Feed("hub", 7)).feed().items(), 2 * kRows);
  expect_each_once(read(ListPosts("hub", 7)).list_objects().objects(), kRows + kRows / 2);
  expect_each_once(read(ListLinks("hub", "follows", 7)).list_associations().associations(), kRows);
}

TEST_F(DataTest, CountAndFirstPageCostNoMoreForManyFollowers) {
  constexpr int kFollowers = 2000;
  ClusterOptions options = Shape(3, 1);
  options.shard.cache_bytes = 0;
  options.shard.scrub_period = 0s;
  Start(options);
  std::vector<v1::Request> follows;
  std::vector<v1::Request> unfollows;
  for (int i = 0; i < kFollowers + 100; ++i) {
    follows.push_back(Link(UserName(i), "follows", i < kFollowers ? "star" : "starlet", i));
    follows.back().mutable_add_association()->set_create_missing_users(true);
    if (i >= kFollowers / 2 && i < kFollowers)
      unfollows.push_back(Unlink(UserName(i), "follows", "star"));
  }
  DoTogether(follows);
  EXPECT_EQ(Count("star", "followed_by"), kFollowers);
  DoTogether(unfollows);
  ExpectSound();
  EXPECT_EQ(Count("star", "followed_by"), kFollowers / 2);
  EXPECT_LE(PagesReadBy(CountLinks("star", "followed_by")), 2);
  EXPECT_LE(PagesReadBy(ListLinks("star", "followed_by", 20)),
            3 * PagesReadBy(ListLinks("starlet", "followed_by", 20)));
  EXPECT_EQ(Links("star", "followed_by").size(), kFollowers / 2);

  Do(DeleteUser("star"));
  EXPECT_EQ(Count(UserName(0), "follows"), 0);
  ExpectSound();
}

TEST_F(DataTest, DuplicateAddsAndDeletesKeepTheCountRight) {
  Start(Shape(4, 2));
  Populate(10);
  cluster().network().weather() = {
      .reorders = true, .loss = 0.1, .repeats = 0.3, .stragglers = 0.05};
  std::vector<v1::Request> writes;
  for (int i = 0; i < 300; ++i) {
    const std::string fan = UserName(cluster().scheduler().random().Below(10));
    const v1::Request write =
        i % 3 == 0 ? Unlink(fan, "follows", "u5") : Link(fan, "follows", "u5", i);
    writes.insert(writes.end(), 2, WithId(write, UserName(i)));
    // A fan's halves go one at a time, and each loss costs a timeout, so the queues are kept short.
    if (writes.size() == 100) DoTogether(std::exchange(writes, {}));
  }
  cluster().network().Calm();
  EXPECT_EQ(Count("u5", "followed_by"), Links("u5", "followed_by").size());
  ExpectSound();
}

TEST_F(DataTest, ARequestIdOutlivesMovesAndFailovers) {
  Start();
  Do(AddUser("a"));
  const v1::Request increment = WithId(Increment("a"), "once");
  Do(increment);
  Do(Increment("a"));
  Do(MoveUser("a", ShardWithout("a")));
  EXPECT_EQ(Do(increment).increment_field().value(), 1);
  MasterOf("a").Crash();
  Wait(kRequestIdWindow - 1min);
  EXPECT_EQ(Do(increment).increment_field().value(), 1);
  EXPECT_EQ(Counter("a"), "2");
}

TEST_F(DataTest, ACrashLeavesBothHalvesOrNeither) {
  Start(Shape(3, 1));
  CrashThroughout(
      [&](int round) {
        AddUserOn(UserName(2 * round), 0);
        AddUserOn(UserName(2 * round + 1), 1);
        return Link(UserName(2 * round), "friend", UserName(2 * round + 1));
      },
      70us,
      [&](int round, const Reply& reply) {
        const uint64_t halves =
            Count(UserName(2 * round), "friend") + Count(UserName(2 * round + 1), "friend");
        EXPECT_TRUE(halves == 2 || (halves == 0 && !reply.ok())) << halves;
      });
}

TEST_F(DataTest, ACrashDuringADeletionLeavesAllOfTheUserOrNothing) {
  Start(Shape(4, 1));
  const Strings friends = {"a", "b", "z"};
  for (size_t i = 0; i < friends.size(); ++i) AddUserOn(friends[i], i);
  int finished_unaided = 0;
  CrashThroughout(
      [&](int /*round*/) {
        Do(Parse("add_user { user: 'victim' if_missing: true }"));
        Do(Post("victim", "last words", 1));
        for (const std::string& user : friends) Do(Link(user, "friend", "victim"));
        EXPECT_OK(cluster().Settle());
        return DeleteUser("victim");
      },
      250us,
      [&](int /*round*/, const Reply& reply) {
        const bool exists = Try(GetObject("victim", 0, true)).ok();
        EXPECT_FALSE(exists && reply.ok());
        for (const std::string& user : friends) EXPECT_EQ(Count(user, "friend"), exists ? 1 : 0);
        OutliveJournals();
        EXPECT_EQ(RowsContaining("last words") > 0, exists);
        finished_unaided += !exists && !reply.ok() ? 1 : 0;
      });
  EXPECT_GT(finished_unaided, 0);
}

TEST_F(DataTest, WhatWasDeletedWhileAReplicaWasDownStaysDeleted) {
  Start(Shape(3, 1));
  AddUserOn("a", 0);
  Do(AddUser("b"));
  Do(AddUser("gone"));
  const uint64_t item = Do(Post("a", "regret", 1)).add_object().id().item();
  Do(Link("a", "friend", "b"));
  ExpectSound();
  const ShardId stale = Where("a").guards(0);
  Do(MoveUser("gone", stale));
  Do(Post("gone", "regret", 1));
  ShardAt(stale).Crash();
  Do(DeleteObject("a", item));
  Do(Unlink("a", "friend", "b"));
  Do(DeleteUser("gone"));
  ShardAt(stale).Start();
  ExpectSound();
  Do(MoveUser("a", stale));
  EXPECT_ERROR(Try(GetObject("a", item)), kNotFound, "");
  EXPECT_ERROR(Try(GetObject("gone", 0)), kNotFound, "'gone'");
  EXPECT_EQ(Count("a", "friend"), 0);
  OutliveJournals();
  EXPECT_EQ(RowsContaining("regret"), 0);
}

}  // namespace
}  // namespace kith::sim
