// Feeds on PostgreSQL, merged on reading.
#include <fmt/format.h>

#include "bench/systems/peer_keys.h"
#include "bench/systems/postgres.h"
#include "bench/systems/postgres_client.h"

namespace kith::bench {
namespace {

enum FeedStatement { kSelectFeed, kInsertPost };

// The newest posts are found in the index alone, and only those are then read.
constexpr char kNewestPostsQuery[] = R"(
  select author, time, id from posts where author = any ({1}) order by time desc limit {0})";

// With long histories it pays to descend the index for each author. Only the authors whose newest
// posts are the newest can be in the feed, and none with more than a page.
constexpr char kLongHistoryQuery[] = R"(
  select recent.*
  from (select one from unnest({1}) one,
                        lateral (select time from posts where author = one
                                 order by time desc limit 1) latest
        order by time desc limit {0}) active,
       lateral (select author, time, id from posts where author = one
                order by time desc limit {0}) recent
  order by time desc limit {0})";
// The two queries take about as long when each author has this many pages of posts.
constexpr double kLongHistoryPages = 1.5;

// One row names all of a reader's authors.
std::string FeedQuery(const PostOptions& options, const PeerKeys& keys) {
  const std::string authors =
      fmt::format("(select authors from readers where reader = $1)::{}[]", keys.postgres_type());
  return fmt::format(
      "select author, time, id, text from ({}) newest "
      "join posts using (author, time, id) order by newest.time desc",
      NewestPostsQuery(options, authors));
}

class PostgresFeeds final : public FeedStore {
 public:
  PostgresFeeds(std::unique_ptr<PostgresPool> pool, PeerKeys keys)
      : keys_(std::move(keys)), pool_(std::move(pool)) {}

  void Write(Post post, Callback<const Status&> done) override {
    pool_->Execute(kInsertPost,
                   {keys_.Of(post.user), std::to_string(post.time), std::move(post.text)},
                   [done = std::move(done)](const Status& status, const PostgresRows&) mutable {
                     done(status);
                   });
  }

  void Read(UserNumber user, std::vector<Post>* posts, ReadDone done) override {
    pool_->Execute(kSelectFeed, {keys_.Of(user)},
                   [this, posts, done = std::move(done)](const Status& status,
                                                         const PostgresRows& rows) mutable {
                     for (int row = 0; posts != nullptr && row < rows.size(); ++row) {
                       posts->push_back({UserIn(rows, row, 0, keys_),
                                         static_cast<int64_t>(rows.Number(row, 1)),
                                         std::string(rows.Text(row, 3))});
                     }
                     done(status, {static_cast<uint32_t>(rows.size())});
                   });
  }

 private:
  const PeerKeys keys_;
  const std::unique_ptr<PostgresPool> pool_;
};

Status LoadFeedTables(const PostgresSession& session, const FeedData& data, const PeerKeys& keys) {
  // An array stays in its row, and uncompressed, for as long as that fits a page.
  const std::string reader_columns =
      fmt::format("(reader {0} primary key, authors {0}[]) with (toast_tuple_target = 8160)",
                  keys.postgres_type());
  KITH_RETURN_IF_ERROR(
      session.Load("readers", reader_columns, data.users(), [&](uint64_t user, std::string& rows) {
        fmt::format_to(std::back_inserter(rows), "{0}\t{{{0}", keys.Of(user));
        for (const UserNumber author : data.AuthorsOf(user)) rows += ',' + keys.Of(author);
        rows += "}\n";
      }));
  const std::string post_columns =
      fmt::format("(id bigserial, time bigint, author {}, text text)", keys.postgres_type());
  KITH_RETURN_IF_ERROR(session.Load(
      "posts", post_columns, data.post_count(), [&](uint64_t number, std::string& rows) {
        const Post post = data.PostAt(number);
        fmt::format_to(std::back_inserter(rows), "{}\t{}\t{}\t{}\n", number, post.time,
                       keys.Of(post.user), post.text);
      }));
  KITH_RETURN_IF_ERROR(
      session.Execute(fmt::format("alter sequence posts_id_seq restart {} cache 1000;"
                                  "create unique index on posts (author, time, id)",
                                  data.post_count() + 1)));
  return session.FinishLoading();
}

}  // namespace

std::string NewestPostsQuery(const PostOptions& options, std::string_view authors) {
  const bool is_long = options.posts >= kLongHistoryPages * options.limit;
  return fmt::format(fmt::runtime(is_long ? kLongHistoryQuery : kNewestPostsQuery), options.limit,
                     authors);
}

StatusOr<std::unique_ptr<FeedStore>> LoadPostgresFeeds(const Endpoint& endpoint,
                                                       const SystemOptions& options,
                                                       const FeedData& data, bool group_writes) {
  KITH_ASSIGN_OR_RETURN(const PostgresSession session, PostgresSession::Open(endpoint));
  PeerKeys keys(data.graph());
  KITH_RETURN_IF_ERROR(LoadFeedTables(session, data, keys));
  KITH_ASSIGN_OR_RETURN(
      auto pool,
      PostgresPool::Open(endpoint, options,
                         {{FeedQuery(data.options(), keys)},
                          {"insert into posts (author, time, text) values ($1, $2, $3)", true}},
                         group_writes));
  return std::make_unique<PostgresFeeds>(std::move(pool), std::move(keys));
}

}  // namespace kith::bench
