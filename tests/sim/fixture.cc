#include "sim/fixture.h"

#include <algorithm>

#include <google/protobuf/text_format.h>

#include "base/check.h"

namespace kith::sim {
namespace {

constexpr int kGroupSize = 5;
constexpr size_t kCallsAtOnce = 256;

template <typename Message>
std::string* FindCursor(Message& message) {
#define KITH_PAGED(field) \
  if (message.has_##field()) return message.mutable_##field()->mutable_cursor()
  KITH_PAGED(get_objects);
  KITH_PAGED(list_objects);
  KITH_PAGED(get_associations);
  KITH_PAGED(list_associations);
  KITH_PAGED(feed);
  KITH_PAGED(list_neighbours);
  KITH_PAGED(mutual_friends);
  KITH_PAGED(known_followers);
  KITH_PAGED(resolve_names);
  KITH_PAGED(list_tagged);
  KITH_PAGED(list_users);
  KITH_PAGED(scan_user);
#undef KITH_PAGED
  return nullptr;
}

template <typename Message>
Message FromText(const std::string& text) {
  Message message;
  KITH_CHECK(google::protobuf::TextFormat::ParseFromString(text, &message));
  return message;
}

v1::Response Expect(const v1::Request& request, Reply reply) {
  if (reply.ok()) return *std::move(reply);
  ADD_FAILURE() << request.ShortDebugString().substr(0, 300) << ": " << reply.status();
  return {};
}

}  // namespace

ClusterOptions Shape(uint32_t shards, uint32_t replicas) {
  // The journals are short, so that a test soon outlives them.
  return {.shards = shards,
          .manager = {.settings = DefaultSettings(replicas)},
          .shard = {.journal_time = 5s}};
}

v1::Request Parse(const std::string& text) { return FromText<v1::Request>(text); }
v1::Response ParseResponse(const std::string& text) { return FromText<v1::Response>(text); }

std::string* CursorOf(v1::Request& request) { return FindCursor(request); }
std::string* CursorOf(v1::Response& response) { return FindCursor(response); }

Reply ReadAll(Cluster& cluster, v1::Request request,
              const std::function<void(const v1::Response&)>& each_page) {
  v1::Response all;
  while (true) {
    KITH_ASSIGN_OR_RETURN(v1::Response page, cluster.Call(request));
    std::string cursor = CursorOf(page) != nullptr ? std::exchange(*CursorOf(page), "") : "";
    all.MergeFrom(page);
    if (cursor.empty()) return all;
    if (cursor == *CursorOf(request)) return Internal("the cursor does not advance");
    *CursorOf(request) = std::move(cursor);
    if (each_page) each_page(page);
  }
}

std::string UserName(int index) { return fmt::format("u{}", index); }

void SimTest::Start(const ClusterOptions& options) {
  TearDown();
  cluster_ = std::make_unique<Cluster>(test::Seed(), options);
  ASSERT_OK(cluster_->AwaitHealthy());
}

void SimTest::TearDown() {
  if (cluster_ == nullptr) return;
  EXPECT_THAT(cluster_->misconduct(), ::testing::IsEmpty());
  cluster_.reset();
}

Reply SimTest::Try(const v1::Request& request, Duration timeout) {
  return cluster_->Call(request, timeout);
}

v1::Response SimTest::Do(const v1::Request& request) { return Expect(request, Try(request)); }

v1::Response SimTest::DoAll(const v1::Request& request) {
  return Expect(request, ReadAll(*cluster_, request));
}

std::shared_ptr<std::optional<Reply>> SimTest::Begin(const v1::Request& request) {
  auto call = std::make_shared<std::optional<Reply>>();
  cluster_->front_ends()[0].Send(request, {}, [call](Reply reply) { *call = std::move(reply); });
  return call;
}

Reply SimTest::Await(const std::shared_ptr<std::optional<Reply>>& call) {
  KITH_CHECK(cluster_->scheduler().RunUntil([&] { return call->has_value(); }, 1min));
  return **call;
}

void SimTest::DoTogether(const std::vector<v1::Request>& requests) {
  for (size_t first = 0; first < requests.size(); first += kCallsAtOnce) {
    std::vector<std::shared_ptr<std::optional<Reply>>> calls;
    for (size_t i = first; i < std::min(first + kCallsAtOnce, requests.size()); ++i) {
      calls.push_back(Begin(requests[i]));
    }
    for (const auto& call : calls) ASSERT_OK(Await(call));
  }
}

void SimTest::Populate(int users) {
  std::vector<v1::Request> additions;
  std::vector<v1::Request> writes;
  for (int i = 0; i < users; ++i) {
    additions.push_back(AddUser(UserName(i)));
    writes.push_back(Post(UserName(i), UserName(i), i));
    for (int j = i - i % kGroupSize; j < i; ++j) {
      writes.push_back(Link(UserName(i), "friend", UserName(j)));
    }
  }
  DoTogether(additions);
  DoTogether(writes);
  ASSERT_OK(cluster_->Settle());
}

void SimTest::ExpectPopulated(int users) {
  for (int i = 0; i < users; ++i) {
    Strings group;
    const int first = i - i % kGroupSize;
    for (int j = std::min(first + kGroupSize, users) - 1; j >= first; --j) {
      group.push_back(UserName(j));
    }
    ASSERT_EQ(FeedTexts(UserName(i)), group);
  }
}

void SimTest::AddUserOn(const std::string& user, ShardId shard) {
  Do(AddUser(user));
  Do(MoveUser(user, shard));
}

void SimTest::AddPosts(const std::string& user, int count, size_t bytes) {
  std::vector<v1::Request> posts;
  posts.reserve(count);
  for (int time = 0; time < count; ++time)
    posts.push_back(Post(user, std::string(bytes, 'p'), time));
  DoTogether(posts);
}

Strings SimTest::FeedTexts(const std::string& user) {
  Strings texts;
  const v1::Response response = DoAll(Feed(user, 0));
  for (const v1::Object& post : response.feed().items()) texts.push_back(post.fields().at("text"));
  return texts;
}

Strings SimTest::Links(const std::string& user, const std::string& type) {
  Strings users;
  const v1::Response response = DoAll(ListLinks(user, type, kMaxPageRows));
  for (const v1::Association& link : response.list_associations().associations()) {
    users.push_back(link.id2().user());
  }
  return users;
}

uint64_t SimTest::Count(const std::string& user, const std::string& type) {
  return Do(CountLinks(user, type)).count_associations().count();
}

std::string SimTest::Counter(const std::string& user) {
  v1::Object profile = Do(GetObject(user, kProfileItem, true)).get_object().object();
  return (*profile.mutable_fields())["n"];
}

Machine& SimTest::ShardAt(ShardId id) {
  Machine* machine = cluster_->FindShard(id);
  KITH_CHECK(machine != nullptr);
  return *machine;
}

ShardId SimTest::ShardWithout(const std::string& user) {
  const v1::LocateResponse where = Where(user);
  ShardId shard = 0;
  while (shard == where.master() || std::ranges::count(where.replicas(), shard) > 0) ++shard;
  return shard;
}

size_t SimTest::RowsContaining(std::string_view text) {
  size_t rows = 0;
  for (Machine& shard : cluster_->shards()) {
    for (const auto& [key, value] : shard.disk().rows()) {
      if (key.find(text) != std::string::npos || value.find(text) != std::string::npos) ++rows;
    }
    // A page leaves out what a key shares with the one before.
    for (const std::string& user : UsersOn(shard.disk())) {
      for (const auto& [key, value] : ReadCopy(shard.disk(), user))
        rows += key.find(text) != std::string::npos ? 1 : 0;
    }
  }
  return rows;
}

size_t SimTest::RowsOn(Machine& shard, keys::RowKind kind) {
  size_t rows = 0;
  for (const std::string& user : UsersOn(shard.disk())) {
    for (const auto& [key, value] : ReadCopy(shard.disk(), user)) rows += key[0] == kind ? 1 : 0;
  }
  return rows;
}

void SimTest::ExpectSound() {
  EXPECT_OK(cluster_->AwaitHealthy());
  EXPECT_OK(cluster_->Settle());
  EXPECT_OK(cluster_->Verify());
}

}  // namespace kith::sim
