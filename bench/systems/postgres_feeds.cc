// Feeds on PostgreSQL, merged on reading.
#include <fmt/format.h>

#include "bench/systems/postgres.h"
#include "bench/systems/postgres_client.h"

namespace kith::bench {
namespace {

enum FeedStatement { kSelectFeed, kInsertPost };

// One row names all of a reader's authors. The newest of their posts are found in the index alone,
// and only those are read.
constexpr char kFeedQuery[] = R"(
  select author, time, id, text
  from (select author, time, id from posts
        where author = any ((select authors from readers where reader = $1)::int[])
        order by time desc limit {}) newest
  join posts using (author, time, id) order by newest.time desc)";

class PostgresFeeds final : public FeedStore {
 public:
  explicit PostgresFeeds(std::unique_ptr<PostgresPool> pool) : pool_(std::move(pool)) {}

  void Write(Post post, Callback<const Status&> done) override {
    pool_->Execute(kInsertPost,
                   {std::to_string(post.user), std::to_string(post.time), std::move(post.text)},
                   [done = std::move(done)](const Status& status, const PostgresRows&) mutable {
                     done(status);
                   });
  }

  void Read(UserNumber user, std::vector<Post>* posts, ReadDone done) override {
    pool_->Execute(
        kSelectFeed, {std::to_string(user)},
        [posts, done = std::move(done)](const Status& status, const PostgresRows& rows) mutable {
          for (int row = 0; posts != nullptr && row < rows.size(); ++row) {
            posts->push_back({static_cast<UserNumber>(rows.Number(row, 0)),
                              static_cast<int64_t>(rows.Number(row, 1)),
                              std::string(rows.Text(row, 3))});
          }
          done(status, {static_cast<uint32_t>(rows.size())});
        });
  }

 private:
  const std::unique_ptr<PostgresPool> pool_;
};

Status LoadFeedTables(const PostgresSession& session, const FeedData& data) {
  KITH_RETURN_IF_ERROR(session.Load("readers", "(reader int primary key, authors int[])",
                                    data.users(), [&](uint64_t user, std::string& rows) {
                                      const auto& others = data.AuthorsOf(user);
                                      fmt::format_to(
                                          std::back_inserter(rows), "{0}\t{{{0}{1}{2}}}\n", user,
                                          others.empty() ? "" : ",", fmt::join(others, ","));
                                    }));
  KITH_RETURN_IF_ERROR(session.Load("posts", "(id bigserial, time bigint, author int, text text)",
                                    data.post_count(), [&](uint64_t number, std::string& rows) {
                                      const Post post = data.PostAt(number);
                                      fmt::format_to(std::back_inserter(rows), "{}\t{}\t{}\t{}\n",
                                                     number, post.time, post.user, post.text);
                                    }));
  KITH_RETURN_IF_ERROR(
      session.Execute(fmt::format("alter sequence posts_id_seq restart {} cache 1000;"
                                  "create unique index on posts (author, time, id)",
                                  data.post_count() + 1)));
  return session.FinishLoading();
}

}  // namespace

StatusOr<std::unique_ptr<FeedStore>> LoadPostgresFeeds(const Endpoint& endpoint,
                                                       const SystemOptions& options,
                                                       const FeedData& data, bool group_writes) {
  KITH_ASSIGN_OR_RETURN(const PostgresSession session, PostgresSession::Open(endpoint));
  KITH_RETURN_IF_ERROR(LoadFeedTables(session, data));
  KITH_ASSIGN_OR_RETURN(
      auto pool,
      PostgresPool::Open(endpoint, options,
                         {{fmt::format(kFeedQuery, data.options().limit)},
                          {"insert into posts (author, time, text) values ($1, $2, $3)", true}},
                         group_writes));
  return std::make_unique<PostgresFeeds>(std::move(pool));
}

}  // namespace kith::bench
