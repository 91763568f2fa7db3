// BG on PostgreSQL. Every action is one statement. Counts are columns that writes keep up, and a
// friendship is a row in each direction.
#include <fmt/format.h>

#include "bench/systems/postgres.h"
#include "bench/systems/postgres_client.h"

namespace kith::bench {
namespace {

// The statements, in the order of bg::Action. $1 is the owner. A read gives ids, texts and any
// pictures. Two accounts are updated in one scan of the index, so in ascending order, which cannot
// deadlock.
std::vector<PostgresStatement> BgStatements(uint32_t top) {
  return {{"select id, profile, image, friends, resources, pending from accounts where id = $1"},
          {"select id, profile, thumbnail from accounts where id = any (array("
           "  select author from reads where reader = $1 and friend))"},
          {"select id, profile, thumbnail from invitations join accounts on id = inviter "
           "where invitee = $1"},
          {"with i as (insert into invitations values ($1, $2)) "
           "update accounts set pending = pending + 1 where id = $1",
           true},
          {"with d as (delete from invitations where invitee = $1 and inviter = $2), "
           "i as (insert into reads values ($1, $2, true), ($2, $1, true)) "
           "update accounts set friends = friends + 1, pending = pending - (id = $1)::int "
           "where id in ($1, $2)",
           true},
          {"with d as (delete from invitations where invitee = $1 and inviter = $2) "
           "update accounts set pending = pending - 1 where id = $1",
           true},
          {"with a as (delete from reads where reader = $1 and author = $2), "
           "b as (delete from reads where reader = $2 and author = $1) "
           "update accounts set friends = friends - 1 where id in ($1, $2)",
           true},
          {fmt::format("select number, body from resources where owner = $1 "
                       "order by number desc limit {}",
                       top)},
          {"select author, body from comments where owner = $1 and resource = $2"},
          {"insert into comments values ($1, $2, $3, $4)", true},
          {"delete from comments where owner = $1 and resource = $2 and author = $3", true},
          {"insert into shares values ($1, $2, nullif($3::int[], '{}'), $4)", true},
          {fmt::format(
              "select id, body from (select author, id from shares "
              "  where author = any (array(select author from reads where reader = $1)) "
              "  and (audience is null or $1 = any (audience)) order by id desc limit {}) newest "
              "join shares using (author, id) order by newest.id desc",
              top)}};
}

class PostgresBg final : public bg::Store {
 public:
  PostgresBg(std::unique_ptr<PostgresPool> pool, const bg::Society& society)
      : society_(society), pool_(std::move(pool)) {}

  void Run(const bg::Request& request, bg::Answer& answer, Finished done) override {
    pool_->Execute(request.action, ParametersOf(request),
                   [&request, &answer, done = std::move(done)](const Status& status,
                                                               const PostgresRows& rows) mutable {
                     const bool has_pictures = request.action <= bg::kViewRequests;
                     for (int row = 0; row < rows.size(); ++row) {
                       answer.Add(rows.Number(row, 0), rows.Text(row, 1),
                                  has_pictures ? rows.Text(row, 2) : "");
                     }
                     if (request.action == bg::kViewProfile && rows.size() == 1) {
                       answer.friends = rows.Number(0, 3);
                       answer.resources = rows.Number(0, 4);
                       if (request.other == request.owner) answer.pending = rows.Number(0, 5);
                     }
                     done(status);
                   });
  }

 private:
  std::vector<std::string> ParametersOf(const bg::Request& request) const {
    using std::to_string;
    const std::string owner = to_string(request.owner);
    const bg::Share& share = request.share;
    if (bg::ChangesFriendship(request.action)) return {owner, to_string(request.other)};
    switch (request.action) {
      case bg::kViewComments:
        return {owner, to_string(request.resource)};
      case bg::kPostComment:
        return {owner, to_string(request.resource), to_string(request.other),
                society_.Comment(request.other)};
      case bg::kDeleteComment:
        return {owner, to_string(request.resource), to_string(request.other)};
      case bg::kShare:
        return {owner, to_string(share.id), fmt::format("{{{}}}", fmt::join(share.audience, ",")),
                society_.Resource(share.author, share.resource)};
      default:
        return {owner};
    }
  }

  const bg::Society& society_;
  const std::unique_ptr<PostgresPool> pool_;
};

}  // namespace

Status LoadPostgresSociety(const Endpoint& endpoint, const bg::Society& society) {
  KITH_ASSIGN_OR_RETURN(const PostgresSession session, PostgresSession::Open(endpoint));
  const auto load = [&](const char* table, const char* columns, auto make) {
    return session.Load(table, columns, society.accounts(), [&](uint64_t id, std::string& rows) {
      make(static_cast<bg::Account>(id), std::back_inserter(rows));
    });
  };
  const uint32_t resources = society.options().resources;
  // Room in each page lets a count change without touching the index. A thumbnail stays in its row,
  // and nothing is compressed, as pictures would not be.
  KITH_RETURN_IF_ERROR(load(
      "accounts",
      "(id int, friends int, resources int, pending int, profile text, thumbnail bytea, image "
      "bytea) "
      "with (fillfactor = 80, toast_tuple_target = 8160); "
      "alter table accounts alter thumbnail set storage external, alter image set storage external",
      [&](bg::Account id, auto out) {
        fmt::format_to(out, "{}\t{}\t{}\t0\t{}\t{}\t{}\n", id, society.FriendsOf(id).size(),
                       resources, society.Profile(id), society.Thumbnail(id), society.Image(id));
      }));
  KITH_RETURN_IF_ERROR(
      load("reads", "(reader int, author int, friend bool)", [&](bg::Account id, auto out) {
        for (const auto other : society.FriendsOf(id))
          fmt::format_to(out, "{}\t{}\tt\n", id, other);
        for (const auto page : society.PagesOf(id)) fmt::format_to(out, "{}\t{}\tf\n", id, page);
      }));
  KITH_RETURN_IF_ERROR(
      load("resources", "(owner int, number int, body text)", [&](bg::Account id, auto out) {
        for (uint32_t number = 0; number < resources; ++number) {
          fmt::format_to(out, "{}\t{}\t{}\n", id, number, society.Resource(id, number));
        }
      }));
  KITH_RETURN_IF_ERROR(load("shares", "(author int, id bigint, audience int[], body text)",
                            [&](bg::Account id, auto out) {
                              for (const bg::Share& share : society.SharesOf(id)) {
                                fmt::format_to(out, "{}\t{}\t\\N\t{}\n", id, share.id,
                                               society.Resource(id, share.resource));
                              }
                            }));
  KITH_RETURN_IF_ERROR(session.Execute(R"(
      alter table accounts add primary key (id);
      alter table reads add primary key (reader, author) include (friend);
      alter table resources add primary key (owner, number) include (body);
      alter table shares add primary key (author, id) include (audience);
      create table invitations (invitee int, inviter int, primary key (invitee, inviter));
      create table comments (owner int, resource int, author int, body text,
                             primary key (owner, resource, author)))"));
  return session.FinishLoading();
}

StatusOr<std::unique_ptr<bg::Store>> OpenPostgresBg(const Endpoint& endpoint,
                                                    const SystemOptions& options,
                                                    const bg::Society& society) {
  KITH_ASSIGN_OR_RETURN(auto pool,
                        PostgresPool::Open(endpoint, options, BgStatements(society.options().top)));
  return std::make_unique<PostgresBg>(std::move(pool), society);
}

}  // namespace kith::bench
