#include "kith/client.h"

#include <set>

#include "base/limits.h"
#include "base/wire_fields.h"
#include "calls/encoding.h"
#include "calls/errors.h"
#include "fake_server.h"
#include "net/grpc/recent_map.h"
#include "support/testing.h"

namespace kith::test {
namespace {

using std::chrono::milliseconds;
using std::chrono::minutes;

// Patient enough for a busy machine.
std::unique_ptr<Client> ClientOf(const std::string& addresses, ClientOptions options = {}) {
  options.addresses = {addresses};
  options.connect_timeout = options.timeout = minutes(1);
  return Client::Connect(options).value();
}

v1::AddObjectRequest PostOf(const std::string& user) {
  v1::AddObjectRequest request;
  request.set_user(user);
  return request;
}

template <typename Request>
std::future<Status> Begin(Client& client, Request request) {
  std::promise<Status> promise;
  std::future<Status> future = promise.get_future();
  client.CallAsync(std::move(request), [promise = std::move(promise)](const auto& result) mutable {
    promise.set_value(result.status());
  });
  return future;
}

// Makes `server` say, as a front end does, that every user is on shard 3 at `address`.
void RouteTo(FakeServer& server, const std::string& address,
             const std::string& cluster = FakeServer::kCluster) {
  server.SetScript([address, cluster](const FakeServer::Seen& seen, CallResult& result) {
    if (seen.options.shard == 3U) return;
    result.route.emplace().set_user(seen.request.feed().user());
    result.route->set_shard(3);
    result.route->set_address(address);
    result.route->set_cluster_id(cluster);
  });
}

bool GoesStraightTo(FakeServer& shard, Client& client, const std::string& user) {
  const size_t before = shard.calls();
  return Soon([&] { return client.Call(FeedOf(user)).ok() && shard.calls() > before; });
}

TEST(Client, MatchesResultsToCallsFromManyThreads) {
  constexpr int kThreads = 4;
  constexpr int kCalls = 5000;
  FakeServer server;
  const auto client = ClientOf(server.address(), {.max_calls = 300});
  int right = 0;
  std::vector<std::jthread> threads(kThreads);
  for (int t = 0; t < kThreads; ++t) {
    threads[t] = std::jthread([&, t] {
      for (int i = 0; i < kCalls; ++i) {
        const std::string user = fmt::format("{}-{}", t, i);
        client->CallBorrowed(FeedOf(user), [&, user](const Status& status, const auto& feed) {
          right += status.ok() && feed.cursor() == user;
        });
      }
    });
  }
  threads.clear();
  client->Wait();
  EXPECT_EQ(right, kThreads * kCalls);
  EXPECT_EQ(server.calls(), size_t{kThreads} * kCalls);
}

TEST(Client, PassesOnErrorsAndRefusesWhatCannotBeSent) {
  FakeServer server;
  const auto client = ClientOf(server.address());
  EXPECT_ERROR(client->Call(FeedOf("missing")), kNotFound, "no such user");
  EXPECT_ERROR(client->Call(FeedOf("\xff")), kInvalidArgument, "UTF-8");
  EXPECT_ERROR(client->Call(FeedOf(std::string(kMaxMessageBytes, 'x'))), kInvalidArgument, "4 MiB");
  EXPECT_OK(client->Call(FeedOf(std::string(kMaxMessageBytes - 100, 'x'))));
}

// What ReadFeed makes of a FeedResponse with one encoded object.
StatusOr<std::string> ViewOf(FakeServer& server, Client& client, std::string_view object) {
  std::string feed;
  AppendField(feed, v1::FeedResponse::kItemsFieldNumber, object);
  server.SetScript([feed](const FakeServer::Seen& seen, CallResult& result) {
    result.response = EncodeResponse(seen.request, feed);
  });
  StatusOr<std::string> seen;
  client.ReadFeed(FeedOf("a"), [&](const Status& status, const FeedView& view) {
    seen = status.ok() ? Internal("no item") : status;
    for (const ObjectView& item : view.items) {
      seen = fmt::format("{}/{} {} {} {} {} {} {}", item.user, item.item, item.type, item.time,
                         item.version, item.Field("a").value_or("-"),
                         item.Field("b").value_or("-").size(), item.Field("c").value_or("-"));
    }
  });
  client.Wait();
  return seen;
}

TEST(Client, ViewsAnObjectInAnyOrderOfFieldsAndRefusesOneThatIsCutShort) {
  std::array<v1::Object, 7> parts;
  parts[0].mutable_id()->set_user("ann");
  parts[0].mutable_id()->set_item(300);
  parts[1].set_type("post");
  parts[2].set_time(-5);
  parts[3].set_version(2);
  (*parts[4].mutable_fields())["a"] = "x";
  (*parts[5].mutable_fields())["b"] = std::string(200, 'y');
  parts[6].add_audience("bob");
  FakeServer server;
  const auto client = ClientOf(server.address());
  for (size_t turn = 0; turn < parts.size(); ++turn) {
    std::string object;
    for (const v1::Object& part : parts) object += part.SerializeAsString();
    EXPECT_EQ(ViewOf(server, *client, object).value(), "ann/300 post -5 2 x 200 -") << turn;
    object.pop_back();
    EXPECT_ERROR(ViewOf(server, *client, object), kInternal, "malformed") << turn;
    std::ranges::rotate(parts, parts.begin() + 1);
  }
}

TEST(Client, ViewsNeighboursAsTheirProfiles) {
  v1::ListNeighboursResponse page;
  page.set_cursor("more");
  page.add_neighbours()->mutable_association()->mutable_id2()->set_user("unseen");
  v1::Object& profile = *page.add_neighbours()->mutable_profile();
  profile.mutable_id()->set_user("ann");
  (*profile.mutable_fields())["name"] = "Ann";
  (*profile.mutable_counts())["post"] = 300;
  (*profile.mutable_counts())["friend"] = 2;
  profile.add_author_edges("follows");
  FakeServer server;
  server.SetScript([&](const FakeServer::Seen& seen, CallResult& result) {
    result.response = EncodeResponse(seen.request, page);
  });
  const auto client = ClientOf(server.address());
  v1::ListNeighboursRequest request;
  request.set_user("a");
  std::string seen;
  client->ReadPage(request, [&](const Status& status, const PageView& view) {
    EXPECT_OK(status);
    for (const ObjectView& item : view.items) {
      seen += fmt::format("{} {} {} {} {}, ", item.user, item.Field("name").value_or("-"),
                          item.Count("post"), item.Count("friend"), item.HasAuthorEdge("follows"));
    }
    seen += view.cursor;
  });
  client->Wait();
  EXPECT_EQ(seen, "unseen - 0 0 false, ann Ann 300 2 true, more");
}

TEST(Client, RefusesMalformedOptions) {
  for (const char* address : {"", "host", ":1", "host:", "host:65536", "h:0", "::1:80", "a/b:1"}) {
    EXPECT_ERROR(Client::Connect({.addresses = {address}}), kInvalidArgument, "address") << address;
  }
  EXPECT_ERROR(Client::Connect({.max_calls = 0}), kInvalidArgument, "window");
  EXPECT_ERROR(Client::Connect({.timeout = {}}), kInvalidArgument, "timeouts");
}

TEST(Client, GivesEachWriteItsOwnRequestIdUnlessItHasOne) {
  FakeServer server;
  for (int clients = 0; clients < 2; ++clients) {
    const auto client = ClientOf(server.address());
    v1::AddObjectRequest request = PostOf("a");
    ASSERT_OK(client->Call(request));
    ASSERT_OK(client->Call(request));
    request.set_request_id("mine");
    ASSERT_OK(client->Call(request));
  }
  std::multiset<std::string> ids;
  for (const auto& seen : server.seen()) ids.insert(seen.request.add_object().request_id());
  EXPECT_EQ(ids.count("mine"), 2U);
  EXPECT_EQ(ids.count(""), 0U);
  EXPECT_EQ(std::set(ids.begin(), ids.end()).size(), 5U);
}

TEST(Client, TimesOutOneCallAndGoesOn) {
  FakeServer server;
  const auto client = ClientOf(server.address());
  ASSERT_OK(client->Call(FeedOf("a"), milliseconds::max()));
  EXPECT_ERROR(client->Call(FeedOf("held"), milliseconds(50)), kDeadlineExceeded, "50 ms");
  server.Release();
  EXPECT_EQ(client->Call(FeedOf("b"), minutes(10)).value().cursor(), "b");
  EXPECT_LT(server.seen().back().options.timeout, minutes(10));
  EXPECT_GT(server.seen().back().options.timeout, minutes(9));
}

TEST(Client, MakesCallersWaitForItsWindowButNotCallbacks) {
  FakeServer server;
  const auto client = ClientOf(server.address(), {.max_calls = 4});
  client->CallAsync(FeedOf("a"), [&](const auto&) {
    EXPECT_ERROR(client->Call(FeedOf("a")), kFailedPrecondition, "callback");
    for (int i = 0; i < 6; ++i) Begin(*client, FeedOf("held"));
  });
  ASSERT_TRUE(Soon([&] { return server.calls() == 7; }));
  const std::jthread caller([&] { EXPECT_OK(client->Call(FeedOf("late"))); });
  Linger();
  EXPECT_EQ(server.calls(), 7U);
  server.Release();
}

TEST(Client, CancelsOpenCallsWhenDestroyed) {
  FakeServer server;
  auto client = ClientOf(server.address());
  std::future<Status> follow_up;
  client->CallAsync(FeedOf("held"), [&, &same = *client](const auto& result) {
    EXPECT_ERROR(result, kCancelled, "closed");
    follow_up = Begin(same, FeedOf("a"));
  });
  client.reset();
  EXPECT_ERROR(follow_up.get(), kCancelled, "closed");
}

TEST(Client, SaysWhyNoFrontEndCanBeReached) {
  const auto manager = ListenOn(0, /*serves_api=*/false);
  const std::string closed = ListenOn(0)->bound_address();
  const auto client = Client::Connect({.addresses = {closed, manager->bound_address()},
                                       .connect_timeout = milliseconds(100)})
                          .value();
  const std::string expected =
      fmt::format("cannot reach Kith at {} (Connection refused), {} (it does not serve Kith's API)",
                  closed, manager->bound_address());
  Status status;
  EXPECT_TRUE(Soon([&] {
    status = client->Call(FeedOf("a")).status();
    return status == Unavailable("{}", expected);
  })) << status;
}

TEST(Client, ResendsAWriteUnderItsIdWhenTheServerComesBack) {
  auto server = std::make_unique<FakeServer>();
  const uint16_t port = PortOf(server->address());
  const auto client = ClientOf(server->address());
  std::future<Status> write = Begin(*client, PostOf("held"));
  ASSERT_TRUE(Soon([&] { return server->calls() == 1; }));
  const std::string id = server->seen()[0].request.add_object().request_id();

  server.reset();
  server = std::make_unique<FakeServer>(port);
  server->Release();
  EXPECT_OK(write.get());
  EXPECT_EQ(server->seen().at(0).request.add_object().request_id(), id);
}

TEST(Client, LeavesAFrontEndThatHangs) {
  FakeServer first;
  FakeServer second;
  second.Release();
  Relay to_first(first.address());
  Relay to_second(second.address());
  to_second.Freeze(true);
  const auto client = ClientOf(to_first.address() + "," + to_second.address());
  std::future<Status> write = Begin(*client, PostOf("held"));
  ASSERT_TRUE(Soon([&] { return first.calls() == 1; }));

  to_first.Freeze(true);
  to_second.Freeze(false);
  EXPECT_OK(write.get());
  EXPECT_EQ(second.seen().at(0).request.add_object().request_id(),
            first.seen().at(0).request.add_object().request_id());
}

TEST(Client, SeesNoErrorWhileAFrontEndDrains) {
  FakeServer leaving;
  FakeServer staying;
  const auto client = ClientOf(leaving.address() + "," + staying.address());
  std::atomic<bool> done = false;
  const std::jthread caller([&] {
    while (!done) EXPECT_OK(client->Call(PostOf("a")));
  });
  EXPECT_TRUE(Soon([&] { return leaving.calls() > 10 && staying.calls() > 10; }));
  EXPECT_TRUE(leaving.host().Drain(minutes(1)));
  leaving.host().Close();
  const size_t before = staying.calls();
  EXPECT_TRUE(Soon([&] { return staying.calls() > before + 10; }));
  done = true;
}

TEST(Client, HintsAtTheShardThatLastAnsweredUnlessRoutingIsOff) {
  FakeServer server;
  RouteTo(server, "");
  for (const size_t entries : {1000, 0}) {
    const auto client = ClientOf(server.address(), {.route_cache_entries = entries});
    for (const char* user : {"a", "a", "b"}) ASSERT_OK(client->Call(FeedOf(user)));
  }
  std::vector<std::optional<ShardId>> hints;
  for (const auto& seen : server.seen()) hints.push_back(seen.options.shard);
  EXPECT_EQ(hints, (std::vector<std::optional<ShardId>>{{}, 3, {}, {}, {}, {}}));
}

TEST(Client, GoesStraightToAShardAndFallsBackWhenItFails) {
  FakeServer front_end;
  auto shard = std::make_unique<FakeServer>();
  const uint16_t port = PortOf(shard->address());
  RouteTo(front_end, shard->address());
  const auto client = ClientOf(front_end.address());
  ASSERT_TRUE(GoesStraightTo(*shard, *client, "a"));
  EXPECT_EQ(shard->seen().back().options.shard, 3U);
  EXPECT_LE(shard->seen().back().options.timeout, std::chrono::seconds(3));

  shard.reset();
  EXPECT_OK(client->Call(FeedOf("a")));

  shard = std::make_unique<FakeServer>(port);
  ASSERT_TRUE(GoesStraightTo(*shard, *client, "a"));
  shard->SetScript([](const auto&, CallResult& result) { result.status = Unavailable("cut off"); });
  EXPECT_OK(client->Call(FeedOf("a")));
}

TEST(Client, PassesOnTheReasonOfAnError) {
  FakeServer server;
  server.SetScript([](const auto&, CallResult& result) { result.status = NoSuchUser("a"); });
  const Status refusal = ClientOf(server.address())->Call(FeedOf("a")).status();
  EXPECT_ERROR(refusal, kNotFound, "'a'");
  EXPECT_EQ(ReasonOf(refusal), v1::Error::NO_SUCH_USER);
}

TEST(Client, TriesAShardThatIsCutOffOnceAndNotOnceForEachUser) {
  FakeServer front_end;
  FakeServer shard;
  RouteTo(front_end, shard.address());
  const auto client = ClientOf(front_end.address());
  const std::array users = {"a", "b", "c"};
  for (const char* user : users) ASSERT_TRUE(GoesStraightTo(shard, *client, user));

  shard.SetScript([](const auto&, CallResult& result) { result.status = Unavailable("cut off"); });
  front_end.SetScript([](const auto&, CallResult&) {});  // It names that shard no more.
  const size_t before = shard.calls();
  for (const char* user : users) EXPECT_OK(client->Call(FeedOf(user)));
  EXPECT_EQ(shard.calls(), before + 1);
}

// Long enough for the client to dial whatever it is going to, more than once.
void KeepCalling(Client& client) {
  for (int round = 0; round < 4; ++round) {
    EXPECT_OK(client.Call(FeedOf("a")));
    Linger();
  }
}

TEST(Client, SendsNothingToAStrangerThatTakesAShardsAddress) {
  for (const char* cluster : {"theirs", ""}) {
    FakeServer front_end;
    auto shard = std::make_unique<FakeServer>();
    const uint16_t port = PortOf(shard->address());
    RouteTo(front_end, shard->address());
    const auto client = ClientOf(front_end.address());
    ASSERT_TRUE(GoesStraightTo(*shard, *client, "a"));

    shard.reset();
    const FakeServer stranger(port, cluster);
    KeepCalling(*client);
    EXPECT_EQ(stranger.calls(), 0U);
  }
}

TEST(Client, StaysWithAFrontEndThatNamesNoCluster) {
  FakeServer front_end(0, "");
  const FakeServer shard(0, "");
  RouteTo(front_end, shard.address(), "");
  KeepCalling(*ClientOf(front_end.address()));
  EXPECT_EQ(shard.calls(), 0U);
}

TEST(Client, LeavesItsClusterOnlyWhenEveryFrontEndHas) {
  auto first = std::make_unique<FakeServer>();
  auto second = std::make_unique<FakeServer>();
  const uint16_t first_port = PortOf(first->address());
  const uint16_t second_port = PortOf(second->address());
  const auto client = ClientOf(first->address() + "," + second->address());
  ASSERT_OK(client->Call(FeedOf("a")));

  first.reset();
  first = std::make_unique<FakeServer>(first_port, "theirs");
  KeepCalling(*client);
  const size_t before = second->calls();
  std::future<Status> write = Begin(*client, PostOf("held"));
  ASSERT_TRUE(Soon([&] { return second->calls() > before; }));

  second.reset();
  second = std::make_unique<FakeServer>(second_port, "theirs");
  EXPECT_ERROR(write.get(), kFailedPrecondition, "another cluster");
  EXPECT_EQ(first->calls() + second->calls(), 0U);
  EXPECT_OK(client->Call(FeedOf("a")));
}

TEST(RecentMap, KeepsWhatIsUsedAndStaysWithinItsBound) {
  RecentMap<int, int> map(10);
  map.Set(-1, 7);
  for (int key = 0; key < 100; ++key) {
    map.Set(key, key);
    ASSERT_NE(map.Find(-1), nullptr);
  }
  EXPECT_EQ(*map.Find(-1), 7);
  EXPECT_EQ(*map.Find(99), 99);
  for (int key = 0; key < 90; ++key) EXPECT_EQ(map.Find(key), nullptr);
}

}  // namespace
}  // namespace kith::test
