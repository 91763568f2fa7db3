// Home pages on PostgreSQL, each in one statement. Counts are columns of the post, and one row has
// both whom a user reads and whom it hides.
#include <fmt/format.h>

#include "bench/systems/postgres.h"
#include "bench/systems/postgres_client.h"

namespace kith::bench {
namespace {

enum PageStatement { kSelectPage, kAddPost, kAddLike };

std::vector<PostgresStatement> PageStatements(const PostOptions& options, const PeerKeys& keys) {
  const std::string authors = fmt::format(
      "(select array(select one from unnest(authors) one where one <> all (hidden)) "
      " from readers where reader = $1)::{}[]",
      keys.postgres_type());
  return {{fmt::format(R"(
              select author, time, text, name, likes, reposts, comments,
                     (id = any (array(select post from likes where liker = $1)))::int
              from ({}) newest join posts using (author, time, id) join users using (author)
              order by newest.time desc)",
                       NewestPostsQuery(options, authors))},
          {"insert into posts (author, time, text, likes, reposts, comments) "
           "values ($1, $2, $3, 0, 0, 0)",
           true},
          {"with added as (insert into likes values ($1, $2) on conflict do nothing returning 1) "
           "update posts set likes = likes + 1 "
           "where author = $3 and time = $4 and id = $2 and exists (select from added)",
           true}};
}

class PostgresPages final : public HomePages {
 public:
  PostgresPages(std::unique_ptr<PostgresPool> pool, const FeedData& feeds, PeerKeys keys)
      : feeds_(feeds), keys_(std::move(keys)), pool_(std::move(pool)) {}

  void Write(Post post, Callback<const Status&> done) override {
    Change(kAddPost, {keys_.Of(post.user), std::to_string(post.time), std::move(post.text)},
           std::move(done));
  }

  void Like(UserNumber user, uint64_t post, Callback<const Status&> done) override {
    Change(kAddLike,
           {keys_.Of(user), std::to_string(post), keys_.Of(feeds_.AuthorOf(post)),
            std::to_string(feeds_.TimeOf(post))},
           std::move(done));
  }

  void Read(UserNumber user, std::vector<PageRow>* page, ReadDone done) override {
    pool_->Execute(kSelectPage, {keys_.Of(user)},
                   [this, page, done = std::move(done)](const Status& status,
                                                        const PostgresRows& rows) mutable {
                     PageSummary summary;
                     for (int row = 0; row < rows.size(); ++row) {
                       const ReactionCounts counts = {rows.Number(row, 4), rows.Number(row, 5),
                                                      rows.Number(row, 6)};
                       const bool is_liked = rows.Number(row, 7) != 0;
                       summary.Add(rows.Text(row, 2), rows.Text(row, 3), counts, is_liked);
                       if (page == nullptr) continue;
                       page->push_back(
                           {{UserIn(rows, row, 0, keys_), static_cast<int64_t>(rows.Number(row, 1)),
                             std::string(rows.Text(row, 2))},
                            std::string(rows.Text(row, 3)),
                            counts,
                            is_liked});
                     }
                     done(status, summary);
                   });
  }

 private:
  void Change(PageStatement statement, std::vector<std::string> parameters,
              Callback<const Status&> done) {
    pool_->Execute(statement, std::move(parameters),
                   [done = std::move(done)](const Status& status, const PostgresRows&) mutable {
                     done(status);
                   });
  }

  const FeedData& feeds_;
  const PeerKeys keys_;
  const std::unique_ptr<PostgresPool> pool_;
};

Status LoadPageTables(const PostgresSession& session, const PageData& data, const PeerKeys& keys) {
  const FeedData& feeds = data.feeds();
  const auto load = [&](const char* table, const char* columns, uint64_t count, auto make) {
    return session.Load(
        table, fmt::format(fmt::runtime(columns), keys.postgres_type()), count,
        [&](uint64_t index, std::string& rows) { make(index, std::back_inserter(rows)); });
  };
  const auto array = [&](const std::vector<UserNumber>& users) {
    std::string text;
    for (const UserNumber user : users) text += (text.empty() ? "" : ",") + keys.Of(user);
    return '{' + text + '}';
  };
  KITH_RETURN_IF_ERROR(
      load("readers",
           "(reader {0} primary key, authors {0}[], hidden {0}[]) with (toast_tuple_target = 8160)",
           feeds.users(), [&](UserNumber user, auto out) {
             std::vector<UserNumber> authors = feeds.AuthorsOf(user);
             authors.push_back(user);
             fmt::format_to(out, "{}\t{}\t{}\n", keys.Of(user), array(authors),
                            array(data.HiddenFrom(user)));
           }));
  KITH_RETURN_IF_ERROR(
      load("users", "(author {0}, name text)", feeds.users(), [&](UserNumber user, auto out) {
        fmt::format_to(out, "{}\t{}\n", keys.Of(user), PageData::NameOf(user));
      }));
  // Room in each page lets a count change without touching the index.
  KITH_RETURN_IF_ERROR(load(
      "posts",
      "(id bigserial, time bigint, author {0}, likes int, reposts int, comments int, text text) "
      "with (fillfactor = 90)",
      feeds.post_count(), [&](uint64_t number, auto out) {
        const Post post = feeds.PostAt(number);
        fmt::format_to(out, "{}\t{}\t{}\t{}\t{}\n", number, post.time, keys.Of(post.user),
                       fmt::join(data.CountsOf(number), "\t"), post.text);
      }));
  KITH_RETURN_IF_ERROR(load(
      "likes", "(liker {0}, post bigint)", data.reactions().size(), [&](uint64_t index, auto out) {
        const Reaction& reaction = data.reactions()[index];
        if (reaction.kind == kLike)
          fmt::format_to(out, "{}\t{}\n", keys.Of(reaction.user), reaction.post);
      }));
  KITH_RETURN_IF_ERROR(session.Execute(fmt::format(R"(
      alter sequence posts_id_seq restart {} cache 1000;
      create unique index on posts (author, time, id);
      alter table users add primary key (author) include (name);
      alter table likes add primary key (liker, post))",
                                                   feeds.post_count() + 1)));
  return session.FinishLoading();
}

}  // namespace

StatusOr<std::unique_ptr<HomePages>> LoadPostgresPages(const Endpoint& endpoint,
                                                       const SystemOptions& options,
                                                       const PageData& data, bool group_writes) {
  KITH_ASSIGN_OR_RETURN(const PostgresSession session, PostgresSession::Open(endpoint));
  PeerKeys keys(data.feeds().graph());
  KITH_RETURN_IF_ERROR(LoadPageTables(session, data, keys));
  KITH_ASSIGN_OR_RETURN(
      auto pool, PostgresPool::Open(endpoint, options, PageStatements(data.feeds().options(), keys),
                                    group_writes));
  return std::make_unique<PostgresPages>(std::move(pool), data.feeds(), std::move(keys));
}

}  // namespace kith::bench
