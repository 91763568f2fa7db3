// Nothing that is hidden from a viewer comes out of any read: not in a row, a ref, a cursor or the
// text of an error.
#include <absl/strings/escaping.h>
#include <absl/strings/str_replace.h>

#include "base/limits.h"
#include "calls/errors.h"
#include "sim/social_fixture.h"

namespace kith::sim {
namespace {

using ::testing::HasSubstr;
using ::testing::Not;

// It is in the id of every hidden user, and in the words of every hidden post.
constexpr char kSecret[] = "secret";
constexpr char kViewer[] = "viewer { user: 'me' hide_edges: ['mutes', 'blocks', 'blocked_by'] }";
constexpr char kExpand[] =
    "expand { author {} counts: 'liked_by' viewer_edges: 'likes' author_edges: 'follows' ref: true "
    "}";

std::string Decoded(const std::string& cursor) {
  std::string bytes;
  EXPECT_TRUE(absl::WebSafeBase64Unescape(cursor, &bytes));
  return bytes;
}

// Every id in the message, wherever it is.
void CollectIds(const google::protobuf::Message& message, std::set<std::string>& ids) {
  if (const auto* id = dynamic_cast<const v1::ObjectId*>(&message))
    ids.insert(id->ShortDebugString());
  const google::protobuf::Reflection& reflection = *message.GetReflection();
  std::vector<const google::protobuf::FieldDescriptor*> fields;
  reflection.ListFields(message, &fields);
  for (const auto* field : fields) {
    if (field->message_type() == nullptr) continue;
    if (!field->is_repeated()) CollectIds(reflection.GetMessage(message, field), ids);
    for (int i = 0; field->is_repeated() && i < reflection.FieldSize(message, field); ++i)
      CollectIds(reflection.GetRepeatedMessage(message, field, i), ids);
  }
}

class SecrecyTest : public SocialTest {
 protected:
  // Everybody is tied to everybody at random, and "me" hides some of them in each way.
  void MakeWorld() {
    const std::array<Strings, 3> hiding = {Strings{"me", "mutes", "secret-muted"},
                                           {"me", "blocks", "secret-blocked"},
                                           {"secret-blocker", "blocks", "me"}};
    users_ = {"me",
              "ann",
              "bob",
              "cyd",
              "dee",
              "eve",
              "secret-muted",
              "secret-blocked",
              "secret-blocker"};
    for (const std::string& user : users_)
      Do(Parse(fmt::format("add_user {{ user: '{0}' names: 'handle/{0}' }}", user)));
    for (const Strings& edge : hiding) Do(Link(edge[0], edge[1], edge[2]));
    for (int i = 0; i < 40; ++i)
      Do(Link(Pick(random_, users_), random_.Chance(0.5) ? "friend" : "follows",
              Pick(random_, users_), i));
    for (int time = 0; time < 150; ++time) AddAnyPost(time);
    ExpectSound();
  }

  void AddAnyPost(int time) {
    const std::string& user = users_[1 + random_.Below(users_.size() - 1)];
    std::string parts;
    // Nobody has a `reposts` edge to a user.
    if (random_.Chance(0.3))
      parts = random_.Chance(0.5) ? "visible_to: 'reposts'" : "audience: 'ann'";
    bool is_hidden = !parts.empty() || user.starts_with(kSecret);
    if (parts.empty() && random_.Chance(0.2)) parts = "audience: ['me', 'secret-confidant']";
    if (!posts_.empty() && random_.Chance(0.4)) {
      const v1::ObjectId& target = Pick(random_, posts_);
      parts += Ref(target);
      is_hidden = is_hidden || target.user().starts_with(kSecret);
    }
    if (is_hidden || random_.Chance(0.7)) parts += Text(is_hidden ? kSecret : "open");
    parts += fmt::format(" names: 'post/{}' tags: 'all/posts' ", time);
    const v1::ObjectId post = Add(user, time / 3, parts);
    if (is_hidden) hidden_ids_.insert(post.ShortDebugString());
    if (!posts_.empty()) Join(post, "reply_to", Pick(random_, posts_));
    Join(Profile(Pick(random_, users_)), "likes", post);
    posts_.push_back(post);
  }

  void ExpectNoSecret(const v1::Response& page) {
    EXPECT_THAT(page.SerializeAsString(), Not(HasSubstr(kSecret)));
    v1::Response copy = page;
    if (const std::string* cursor = CursorOf(copy)) {
      EXPECT_THAT(Decoded(*cursor), Not(HasSubstr(kSecret)));
    }
    std::set<std::string> ids;
    CollectIds(page, ids);
    for (const std::string& id : ids) EXPECT_FALSE(hidden_ids_.contains(id)) << id;
    ids_seen_ += ids.size();
  }

  // Reads every page. If it is refused, the same request about nothing must be refused alike.
  void Read(const std::string& call, const std::string& fields, const v1::ObjectId& about) {
    const auto request_about = [&](const std::string& user, uint64_t item) {
      const std::string filled = absl::StrReplaceAll(
          fields, {{"USER", "'" + user + "'"},
                   {"ID", fmt::format("{{ user: '{}' item: {} }}", user, item)}});
      return Parse(
          fmt::format("{} {{ {} {} critical: {} }}", call, filled, kViewer, random_.Chance(0.3)));
    };
    const v1::Request request = request_about(about.user(), about.item());
    SCOPED_TRACE(request.ShortDebugString());
    const Reply all =
        ReadAll(cluster(), request, [&](const v1::Response& page) { ExpectNoSecret(page); });
    if (all.ok()) return ExpectNoSecret(*all);
    const bool is_user = about.user().starts_with(kSecret);
    constexpr uint64_t kNoItem = 987'654'321;
    const Status absent =
        Try(request_about(is_user ? "nobody" : about.user(), is_user ? about.item() : kNoItem))
            .status();
    EXPECT_EQ(all.status().code(), absent.code());
    EXPECT_EQ(ReasonOf(all.status()), ReasonOf(absent));
    EXPECT_EQ(all.status().message(),
              absl::StrReplaceAll(absent.message(),
                                  {{"nobody", about.user()},
                                   {std::to_string(kNoItem), std::to_string(about.item())}}));
  }

  void ReadEverything() {
    const std::string expanded = std::string(kExpand) + " ";
    for (const std::string& user : users_) {
      const v1::ObjectId profile = Profile(user);
      Read("get_object", expanded + "id ID", profile);
      Read("list_objects", expanded + "user: USER type: 'post' limit: 2", profile);
      Read("list_objects", "user: USER type: 'post' limit: 3 oldest_first: true", profile);
      Read("resolve_names", fmt::format("names: 'handle/{}'", user), profile);
      Read("count_objects", "user: USER type: 'post'", profile);
      Read("mutual_friends", "user: 'me' other: USER limit: 1", profile);
      Read("known_followers", expanded + "user: 'me' other: USER limit: 1", profile);
      for (const char* type : {"friend", "followed_by", "likes"}) {
        Read("list_neighbours", expanded + fmt::format("user: USER type: '{}' limit: 2", type),
             profile);
        Read("list_associations", fmt::format("id1 ID type: '{}' limit: 2", type), profile);
      }
    }
    for (const v1::ObjectId& post : posts_) {
      const std::string other = Pick(random_, posts_).ShortDebugString();
      Read("get_object", expanded + "id ID", post);
      Read("get_objects", "ids ID ids { " + other + " }", post);
      Read("thread", expanded + "id ID type: 'reply_to'", post);
      Read("list_associations", "id1 ID type: 'replies' limit: 1", post);
      Read("get_associations", "id1 { user: 'ann' } type: 'likes' id2s ID", post);
    }
    for (const char* more : {"", "ranking { count_weights { key: 'liked_by' value: 1 } }"}) {
      Read("feed", fmt::format("user: 'me' limit: 3 {}", more), {});
      Read("feed", expanded + fmt::format("user: 'me' limit: 3 {}", more), {});
    }
    for (size_t i = 0; i < posts_.size(); ++i)
      Read("resolve_names", fmt::format("{} names: 'post/{}'", i % 2 == 0 ? "" : kExpand, i), {});
    Read("list_tagged", expanded + "tag: 'all/posts' limit: 2", {});
    Read("list_tagged", "tag: 'all/posts' limit: 3 oldest_first: true", {});
    for (const char* type : {"friend", "follows"})
      Read("suggest_friends", fmt::format("user: 'me' type: '{}'", type), {});
  }

  Random random_{test::Seed()};
  Strings users_;
  std::vector<v1::ObjectId> posts_;
  std::set<std::string> hidden_ids_;
  size_t ids_seen_ = 0;
};

TEST_F(SecrecyTest, NoReadOfARandomWorldShowsWhatIsHidden) {
  StartSocial(Shape(4, random_.Below(2)));
  MakeWorld();
  ReadEverything();
  EXPECT_GT(hidden_ids_.size(), 50);
  EXPECT_GT(ids_seen_, 100);
}

TEST_F(SecrecyTest, APageThatEndsAmongHiddenPostsDoesNotSayWhere) {
  StartSocial(Shape(2, 0));
  AddUserOn("me", 0);
  AddUserOn("secret-author", 1);
  Do(Link("me", "follows", "secret-author"));
  Do(AddUser("ann"));
  Do(Link("me", "follows", "ann"));
  Add("ann", -1, Text("open"));
  for (size_t time = 0; time <= kMaxSkippedRows;) {
    v1::Request batch = Parse("write_batch { user: 'secret-author' }");
    for (size_t i = 0; i < kMaxBatchWrites; ++i) {
      v1::AddObjectRequest& add = *batch.mutable_write_batch()->add_writes()->mutable_add_object();
      add = Post("secret-author", kSecret, static_cast<int64_t>(time++)).add_object();
      add.add_audience("ann");
    }
    Do(batch);
  }
  ExpectSound();
  for (const char* more : {"", "critical: true", "critical: true expand { author {} }"}) {
    int short_pages = 0;
    const Reply all = ReadAll(cluster(), Parse(fmt::format("feed {{ user: 'me' {} }}", more)),
                              [&](const v1::Response& /*page*/) { ++short_pages; });
    ASSERT_OK(all);
    EXPECT_EQ(TextsOf(all->feed().items()), Strings{"open"});
    EXPECT_EQ(short_pages, 1);
    v1::Request next = Parse(fmt::format("feed {{ user: 'me' {} }}", more));
    std::string cursor = Do(next).feed().cursor();
    EXPECT_THAT(Decoded(cursor), Not(HasSubstr(kSecret)));
    cursor[cursor.size() / 2] = cursor[cursor.size() / 2] == 'A' ? 'B' : 'A';
    next.mutable_feed()->set_cursor(cursor);
    EXPECT_EQ(ReasonOf(Try(next).status()), v1::Error::BAD_CURSOR);
  }
}

TEST_F(SecrecyTest, ABlockHoldsBothWaysFromItsAcknowledgement) {
  StartSocial(Shape(4, 1));
  AddUserOn("me", 0);
  AddUserOn("zed", 1);
  Do(Link("me", "friend", "zed"));
  Add("zed", 1, Text("hello"));
  ExpectSound();
  const v1::Request feed = Parse(fmt::format("feed {{ user: 'me' {} }}", kViewer));
  for (int round = 0; round < 40; ++round) {
    const auto [from, to] = round % 2 == 0 ? std::pair("me", "zed") : std::pair("zed", "me");
    const auto move = Begin(MoveUser(random_.Chance(0.5) ? "me" : "zed", random_.Below(4)));
    ASSERT_EQ(Do(feed).feed().items_size(), 1);
    Do(Link(from, "blocks", to));
    ASSERT_EQ(Do(feed).feed().items_size(), 0);
    Do(Unlink(from, "blocks", to));
    ASSERT_OK(Await(move));
  }
}

}  // namespace
}  // namespace kith::sim
