// Whole pages in one call: what they cost, their order, and their bounds.
#include <span>

#include "base/limits.h"
#include "calls/errors.h"
#include "sim/social_fixture.h"

namespace kith::sim {
namespace {

using ::testing::ElementsAre;

using HomePageTest = SocialTest;

constexpr char kWholePage[] = R"(
    viewer { hide_edges: ['mutes', 'blocks', 'blocked_by'] }
    expand { author {} counts: ['liked_by', 'replies', 'reposted_by'] viewer_edges: 'likes' ref: true })";

v1::Request HomeOf(const std::string& user, const std::string& more = "") {
  return Parse(fmt::format("feed {{ user: '{}' {} {} }}", user, kWholePage, more));
}

TEST_F(HomePageTest, IsOneCallToOneShardWhoseLightCopiesHaveTheCounts) {
  StartSocial(Shape(4, 0));
  AddUserOn("reader", 0);
  for (int i = 0; i < 8; ++i) {
    AddUserOn(UserName(i), 1 + i % 3);
    Do(Link("reader", "follows", UserName(i)));
  }
  for (int time = 0; time < 40; ++time) {
    const v1::ObjectId post = Add(UserName(time % 8), time, Text(std::to_string(time)));
    for (int liker = 0; liker < time % 5; ++liker) Join(Profile(UserName(liker)), "likes", post);
    if (time == 37) Join(Profile("reader"), "likes", post);
  }
  Do(Link("reader", "mutes", "u7"));
  Do(Link("u6", "blocks", "reader"));
  for (int i = 0; i < 8; ++i) Do(MoveUser(UserName(i), 1 + i % 3));
  ExpectSound();

  const v1::FeedResponse page = Do(HomeOf("reader")).feed();
  EXPECT_EQ(page.remote_reads(), 0);
  EXPECT_EQ(page.shards_read(), 1);
  EXPECT_EQ(page.authors_size(), 6);
  ASSERT_EQ(page.items_size(), 20);
  EXPECT_EQ(page.items(0).time(), 37);
  for (const v1::Object& post : page.items()) {
    const bool is_liked = post.time() == 37;
    EXPECT_LT(post.time() % 8, 6);
    EXPECT_EQ(post.counts().at("liked_by"), post.time() % 5 + (is_liked ? 1 : 0));
    EXPECT_EQ(post.counts().at("replies"), 0);
    EXPECT_EQ(post.viewer_edges_size(), is_liked ? 1 : 0);
  }
}

TEST_F(HomePageTest, RepostsOfStrangersTakeOneRoundAndAppearOnce) {
  StartSocial(Shape(4, 0));
  for (const char* user : {"reader", "ann", "bob"}) AddUserOn(user, 0);
  for (const char* user : {"ann", "bob"}) Do(Link("reader", "follows", user));
  std::vector<v1::ObjectId> originals;
  for (int i = 0; i < 30; ++i) {
    AddUserOn(UserName(i), 1 + i % 3);
    originals.push_back(Add(UserName(i), i, Text(UserName(i))));
    Add("ann", 100 + 2 * i, Ref(originals.back()));
    Add("bob", 101 + 2 * i, Ref(originals.back()));
  }
  Do(DeleteObject("u29", originals[29].item()));
  // It is measured now, since to be sure that a user is gone takes a call to a manager too.
  ExpectSound();
  EXPECT_EQ(RoundsOf(HomeOf("reader")), 1);
  Do(DeleteUser("u27"));
  Add("ann", 200, Ref(originals[29]) + Text("a quote outlives what it quotes"));
  ExpectSound();

  const v1::FeedResponse page = Do(HomeOf("reader")).feed();
  ASSERT_EQ(page.items_size(), 20);
  EXPECT_EQ(page.items(0).time(), 200);
  EXPECT_TRUE(page.items(0).has_ref() && page.items(0).ref().user().empty());
  EXPECT_EQ(page.items(1).referred().fields().at("text"), "u28");
  EXPECT_EQ(page.items(2).referred().fields().at("text"), "u26");
  EXPECT_EQ(page.items(2).id().user(), "bob");
  EXPECT_EQ(page.authors_size(), 2 + 19);
  EXPECT_EQ(page.shards_read(), 4);
  EXPECT_GE(page.remote_reads(), 19);
}

TEST_F(HomePageTest, AStrangersProfilePageIsTwoCallsOfOneRound) {
  StartSocial(Shape(2, 0));
  AddUserOn("viewer", 0);
  AddUserOn("star", 1);
  Do(Link("star", "likes", "viewer"));
  AddPosts("star", 30, 10);
  ExpectSound();
  const v1::Request header = Parse(R"(get_object {
      id { user: 'star' } viewer { user: 'viewer' }
      expand { counts: ['post', 'likes'] author_edges: ['follows', 'liked_by'] } })");
  const v1::Object profile = Do(header).get_object().object();
  EXPECT_EQ(profile.counts().at("post"), 30);
  EXPECT_EQ(profile.counts().at("likes"), 1);
  EXPECT_THAT(profile.author_edges(), ElementsAre("liked_by"));
  const v1::Request posts = Parse(R"(list_objects {
      user: 'star' type: 'post' viewer { user: 'viewer' } expand { author {} counts: 'liked_by' } })");
  EXPECT_EQ(Do(posts).list_objects().objects_size(), 20);
  EXPECT_EQ(Do(posts).list_objects().remote_reads(), 1);
  EXPECT_EQ(RoundsOf(header), 1);
  EXPECT_EQ(RoundsOf(posts), 1);
}

TEST_F(HomePageTest, NothingIsReadOfAMutedAuthor) {
  ClusterOptions options = Shape(1, 0);
  options.shard.cache_bytes = 0;
  StartSocial(options);
  for (const char* user : {"reader", "ann", "talker"}) Do(AddUser(user));
  for (const char* user : {"ann", "talker"}) Do(Link("reader", "follows", user));
  Do(Link("reader", "mutes", "talker"));
  Add("ann", -1, Text("old"));
  AddPosts("talker", 10'000, 100);
  OutliveJournals();
  const uint64_t before = ShardAt(0).disk().rows_scanned();
  const v1::FeedResponse page = Do(HomeOf("reader")).feed();
  EXPECT_EQ(page.items_size(), 1);
  EXPECT_EQ(page.cursor(), "");
  EXPECT_LT(ShardAt(0).disk().rows_scanned() - before, 10);
}

TEST_F(HomePageTest, AViewerMayHideMoreUsersThanAreCached) {
  StartSocial(Shape(2, 1));
  constexpr int kUsers = 700;
  std::vector<v1::Request> writes;
  writes.reserve(kUsers);
  for (int i = 0; i < kUsers; ++i) writes.push_back(AddUser(UserName(i)));
  Do(AddUser("reader"));
  DoTogether(std::exchange(writes, {}));
  for (int i = 0; i < kUsers; ++i) {
    if (i % 100 != 0) writes.push_back(Link(UserName(i), "blocks", "reader"));
    if (i % 50 != 0) continue;
    writes.insert(
        writes.end(),
        {Link("reader", "follows", UserName(i + 1)), Link("reader", "follows", UserName(i)),
         Post(UserName(i), UserName(i), i), Post(UserName(i + 1), "no", i)});
  }
  DoTogether(writes);
  ExpectSound();
  for (const char* more : {"", "critical: true"}) {
    EXPECT_THAT(TextsOf(DoAll(HomeOf("reader", more)).feed().items()),
                ElementsAre("u600", "u500", "u400", "u300", "u200", "u100", "u0"));
  }
}

TEST_F(HomePageTest, RankedPagesNeitherRepeatNorSkipWhileScoresChange) {
  StartSocial(Shape(3, 1));
  for (const char* user : {"reader", "ann"}) Do(AddUser(user));
  Do(Link("reader", "follows", "ann"));
  std::vector<v1::ObjectId> posts;
  posts.reserve(40);
  for (int i = 0; i < 40; ++i) posts.push_back(Add("ann", i, Text(std::to_string(i % 30))));
  v1::Request request = HomeOf("reader", R"(limit: 4 ranking {
      candidates: 30 count_weights { key: 'liked_by' value: 100 } field_weights { key: 'text' value: 1 } })");
  ExpectSound();
  std::vector<int64_t> times;
  for (int round = 0; round == 0 || !request.feed().cursor().empty(); ++round) {
    const v1::FeedResponse page = Do(request).feed();
    for (const v1::Object& post : page.items()) times.push_back(post.time());
    request.mutable_feed()->set_cursor(page.cursor());
    // One that has been shown rises, as does one of the worst. Others arrive, inside the window
    // too.
    Join(Profile("reader"), "likes", posts[times.back()]);
    Join(Profile("reader"), "likes", posts[30 + round]);
    Add("ann", 20, Text("1000"));
    Add("ann", 50 + round, Text("1000"));
    Wait(50ms);
  }
  ASSERT_EQ(times.size(), 30);
  EXPECT_THAT(std::span(times).first(5), ElementsAre(29, 28, 27, 26, 30));
  std::ranges::sort(times);
  for (int i = 0; i < 30; ++i) EXPECT_EQ(times[i], 10 + i);
}

TEST_F(HomePageTest, LongListsAreReadOldestFirstFromAnyShard) {
  StartSocial(Shape(2, 0));
  AddUserOn("viewer", 0);
  AddUserOn("ann", 1);
  AddPosts("ann", 3000, 50);
  OutliveJournals();
  for (const char* viewer : {"", "viewer { user: 'viewer' }"}) {
    const v1::Response all =
        DoAll(Parse(fmt::format("list_objects {{ user: 'ann' type: 'post' oldest_first: true "
                                "limit: 700 time {{ min: 5 }} {} }}",
                                viewer)));
    ASSERT_EQ(all.list_objects().objects_size(), 2995);
    for (int i = 0; i < 2995; ++i) ASSERT_EQ(all.list_objects().objects(i).time(), i + 5);
  }
}

TEST_F(HomePageTest, APageOfSeveralRoundsNeverHasPartOfABatch) {
  StartSocial(Shape(2, 0));
  AddUserOn("author", 0);
  AddUserOn("reader", 1);
  Do(Link("reader", "follows", "author"));
  DoTogether(std::vector(
      100, Parse("add_object { user: 'author' type: 'post' time: 5 visible_to: 'friend' }")));
  ExpectSound();
  const v1::Request batch = Parse(R"(write_batch { user: 'author'
      writes { add_object { user: 'author' type: 'post' time: 9 } }
      writes { add_object { user: 'author' type: 'post' time: 1 } } })");
  cluster().network().weather() = {10ms, 10ms};
  for (Duration delay = 0ms; delay < 80ms; delay += 10ms) {
    const auto feed = Begin(Feed("reader", 20, /*critical=*/true));
    const auto list = Begin(Parse(
        "list_objects { user: 'author' type: 'post' viewer { user: 'reader' } critical: true }"));
    Wait(delay);
    Do(batch);
    EXPECT_EQ(Await(feed).value().feed().items_size() % 2, 0);
    EXPECT_EQ(Await(list).value().list_objects().objects_size() % 2, 0);
  }
}

TEST_F(HomePageTest, UnreadIsACountSinceATimeUpToACeiling) {
  StartSocial(Shape(2, 0));
  Do(AddUser("ann"));
  AddPosts("ann", 300, 1);
  const auto count = [&](const std::string& more) {
    const auto reply =
        Do(Parse("count_objects { user: 'ann' type: 'post' " + more + " }")).count_objects();
    return std::pair(reply.count(), reply.capped());
  };
  EXPECT_EQ(count("time { min: 250 } at_most: 99"), std::pair(50UL, false));
  EXPECT_EQ(count("time { min: 201 } at_most: 99"), std::pair(99UL, false));
  EXPECT_EQ(count("time { min: 200 } at_most: 99"), std::pair(99UL, true));
  EXPECT_EQ(count("at_most: 99"), std::pair(99UL, true));
}

TEST_F(HomePageTest, ADeepThreadAcrossShardsIsOneCall) {
  StartSocial(Shape(4, 0));
  std::vector<v1::ObjectId> chain;
  for (int i = 0; i < 70; ++i) {
    AddUserOn(UserName(i), i % 4);
    chain.push_back(Add(UserName(i), i, Text(UserName(i))));
    if (i > 0) Join(chain[i], "reply_to", chain[i - 1]);
  }
  const auto thread = [&](int from, const std::string& more) {
    return Do(Parse(fmt::format(
                  "thread {{ id {{ {} }} type: 'reply_to' expand {{ author {{}} }} {} }}",
                  chain[from].ShortDebugString(), more)))
        .thread();
  };
  const v1::ThreadResponse middle = thread(35, "");
  EXPECT_EQ(middle.ancestors_size(), kMaxThreadLevels);
  ASSERT_EQ(middle.replies_size(), kMaxThreadLevels);
  EXPECT_EQ(middle.replies(9).depth(), 10);
  EXPECT_EQ(middle.replies(9).parent().user(), "u44");
  EXPECT_EQ(middle.authors_size(), 65);
  EXPECT_TRUE(middle.truncated());
  Do(Link("u0", "blocks", "u5"));
  const v1::ThreadResponse cut = thread(2, "viewer { user: 'u0' hide_edges: 'blocks' }");
  EXPECT_THAT(TextsOf(cut.ancestors()), ElementsAre("u1", "u0"));
  EXPECT_EQ(cut.replies_size(), 2);
  EXPECT_FALSE(cut.truncated());
}

TEST_F(HomePageTest, KnownFollowersNeedNothingOfTheOther) {
  StartSocial(Shape(4, 0));
  AddUserOn("viewer", 0);
  AddUserOn("star", 1);
  for (int i = 0; i < 6; ++i) {
    Do(AddUser(UserName(i)));
    if (i < 4) Do(Link("viewer", "follows", UserName(i)));
    if (i > 1) Do(Link(UserName(i), "follows", "star"));
  }
  ExpectSound();
  const auto known =
      Do(Parse("known_followers { user: 'viewer' other: 'star' limit: 1 }")).known_followers();
  EXPECT_EQ(known.count(), 2);
  EXPECT_EQ(known.followers(0).id().user(), "u2");
  EXPECT_EQ(known.remote_reads(), 0);
}

TEST_F(HomePageTest, TheLargestRowsStillFitAMessage) {
  StartSocial(Shape(3, 0));
  const std::string most(kMaxObjectBytes - 4, 'x');
  for (const char* user : {"reader", "ann", "bob"}) {
    AddUserOn(user, user[0] % 3);
    v1::Request update = Parse(fmt::format("update_object {{ id {{ user: '{}' }} }}", user));
    (*update.mutable_update_object()->mutable_set_fields())["text"] = most;
    Do(update);
  }
  Do(Link("reader", "follows", "ann"));
  for (int i = 0; i < 3; ++i) Add("ann", i, Text(most) + Ref(Add("bob", i, Text(most))));
  ExpectSound();
  int pages = 1;
  const Reply all = ReadAll(cluster(), HomeOf("reader"), [&](const v1::Response& page) {
    ++pages;
    EXPECT_LT(page.ByteSizeLong(), kMaxMessageBytes);
  });
  ASSERT_OK(all);
  EXPECT_EQ(pages, 3);
  for (const v1::Object& post : all->feed().items()) EXPECT_TRUE(post.has_referred());
}

TEST_F(HomePageTest, RequestsPastABoundOrOfAnUnknownTypeAreRefused) {
  StartSocial(Shape(1, 0));
  Do(AddUser("ann"));
  const std::string nine =
      "['likes', 'likes', 'likes', 'likes', 'likes', 'likes', 'likes', 'likes', 'likes']";
  const auto expect = [&](const std::string& request, v1::Error::Reason reason) {
    const Status status = Try(Parse(request)).status();
    EXPECT_TRUE(absl::IsInvalidArgument(status)) << request << ": " << status;
    EXPECT_EQ(ReasonOf(status), reason) << request << ": " << status;
  };
  const auto feed = [](const std::string& more) { return "feed { user: 'ann' " + more + " }"; };
  for (const char* list : {"viewer { hide_edges", "expand { counts", "expand { viewer_edges",
                           "expand { author_edges"}) {
    expect(feed(list + std::string(": 'nonesuch' }")), v1::Error::UNKNOWN_TYPE);
    expect(feed(list + (": " + nine + " }")), v1::Error::OVER_LIMIT);
  }
  expect(feed("repost_types: 'nonesuch'"), v1::Error::UNKNOWN_TYPE);
  expect(feed("ranking { count_weights { key: 'nonesuch' value: 1 } }"), v1::Error::UNKNOWN_TYPE);
  expect("add_object { user: 'ann' type: 'post' visible_to: 'nonesuch' }", v1::Error::UNKNOWN_TYPE);
  expect("thread { id { user: 'ann' } type: 'nonesuch' }", v1::Error::UNKNOWN_TYPE);
  expect(feed("ranking { candidates: 501 }"), v1::Error::OVER_LIMIT);
  expect(feed("where { field: 'a' values: '" + std::string(1025, 'v') + "' }"),
         v1::Error::OVER_LIMIT);
  expect("thread { id { user: 'ann' } type: 'reply_to' depth: 33 }", v1::Error::OVER_LIMIT);
  expect("count_objects { user: 'ann' type: 'post' at_most: 10001 }", v1::Error::OVER_LIMIT);
  expect(feed("ranking {} cursor: 'AgAAAA'"), v1::Error::BAD_CURSOR);
  for (const std::string& request :
       {feed("viewer { user: 'bob' }"), feed("ranking { base: nan }"), feed("where { field: '' }"),
        feed("where { field: 'a' values: 'b' absent: true }"), feed("expand { counts: 'profile' }"),
        std::string("get_object { id { user: 'ann' } expand { viewer_edges: 'likes' } }"),
        std::string("add_object { user: 'ann' type: 'post' ref { item: 1 } }"),
        std::string("thread { id { user: 'ann' } type: 'mutes' }")}) {
    expect(request, v1::Error::UNSPECIFIED);
  }
}

}  // namespace
}  // namespace kith::sim
