#include "roles/frontend/many_users.h"

#include "calls/calls.h"
#include "calls/cursor.h"
#include "calls/encoding.h"
#include "calls/request_id.h"
#include "placement/social_hash.h"

namespace kith {
namespace {

using Row = wire::GatherReply::Row;

constexpr std::string_view kObjectsScope = "get objects";
constexpr std::string_view kUsersScope = "users";

StatusOr<Cursor> ReadCursor(const std::string& cursor, std::string_view scope) {
  if (cursor.empty()) return Cursor();
  return DecodeCursor(cursor, scope);
}

v1::GetObjectsResponse MakePage(const std::vector<Row>& rows, uint64_t first) {
  v1::GetObjectsResponse response;
  PageBudget budget(kMaxPageRows);
  for (size_t i = 0; i < rows.size(); ++i) {
    if (rows[i].cut() || (rows[i].found() && !budget.Admit(rows[i].value().size()))) {
      response.set_cursor(EncodeCursor({.number = first + i}, kObjectsScope));
      break;
    }
    if (rows[i].found()) DecodeInto(*response.add_objects(), rows[i].value());
  }
  return response;
}

StatusOr<v1::RouteUsersResponse> ChooseServers(const v1::RouteUsersRequest& call,
                                               const wire::LookupReply& found,
                                               const wire::Cluster& cluster) {
  std::vector<placement::WeightedServer> servers;
  for (const auto& server : call.servers()) {
    servers.push_back({server.name(), server.weight() == 0 ? 1 : server.weight()});
  }
  absl::flat_hash_map<uint32_t, size_t> chosen;
  v1::RouteUsersResponse response;
  auto entry = found.entries().begin();  // They are in the order of the question.
  for (const std::string& user : call.users()) {
    wire::Entry unknown;
    unknown.set_user(user);
    const bool known = entry != found.entries().end() && entry->user() == user;
    auto& choice = *response.add_choices();
    choice.set_group(GroupOf(known ? *entry++ : unknown, cluster));
    if (servers.empty()) continue;
    if (!chosen.contains(choice.group())) {
      KITH_ASSIGN_OR_RETURN(chosen[choice.group()],
                            placement::ChooseServer(choice.group(), servers));
    }
    choice.set_server(servers[chosen[choice.group()]].name);
  }
  return response;
}

void AddUser(Router& router, const std::string& user, const v1::Request& whole, Instant deadline,
             Callback<Status> done) {
  wire::Call call;
  call.set_request_fingerprint(FingerprintOf(whole));
  v1::AddUserRequest& add = *call.mutable_request()->mutable_add_user();
  add.set_user(user);
  add.set_if_missing(true);
  add.set_request_id(RequestIdOf(whole));
  router.CallManager(DirectoryClient::Whom::kLeader, std::move(call), deadline,
                     [&router, done = std::move(done)](const wire::Reply& reply) mutable {
                       if (reply.has_entry())
                         router.directory().Learn(reply.entry().user(), RouteOf(reply.entry()));
                       done(StatusOfReply(reply));
                     });
}

}  // namespace

void GetObjects(Router& router, const v1::GetObjectsRequest& call, Instant deadline,
                Callback<const StatusOr<v1::GetObjectsResponse>&> done) {
  const StatusOr<Cursor> cursor = ReadCursor(call.cursor(), kObjectsScope);
  if (!cursor.ok()) return done(cursor.status());
  wire::Gather gather;
  gather.set_critical(call.critical());
  *gather.mutable_objects()->mutable_fields() = call.fields();
  for (uint64_t i = cursor->number; std::cmp_less(i, call.ids_size()); ++i) {
    gather.add_users(call.ids(static_cast<int>(i)).user());
    gather.add_items(call.ids(static_cast<int>(i)).item());
  }
  const auto rows = std::make_shared<std::vector<Row>>(gather.users_size());
  router.Scatter(
      std::move(gather), deadline,
      [rows](ShardId /*shard*/, const wire::GatherReply& part, std::span<const uint32_t> indexes) {
        for (const Row& row : part.rows()) (*rows)[indexes[row.index()]] = row;
      },
      [rows, first = cursor->number, done = std::move(done)](const Status& status) mutable {
        status.ok() ? done(MakePage(*rows, first)) : done(status);
      });
}

void ListUsers(Router& router, const v1::ListUsersRequest& call, Instant deadline,
               Callback<const StatusOr<v1::ListUsersResponse>&> done) {
  const StatusOr<Cursor> cursor = ReadCursor(call.cursor(), kUsersScope);
  if (!cursor.ok()) return done(cursor.status());
  if (!IsUtf8(cursor->text)) return done(InvalidArgument("the cursor is damaged"));
  wire::Call list;
  list.mutable_list_entries()->set_after(cursor->text);
  list.mutable_list_entries()->set_limit(call.limit() == 0 ? kDefaultPageRows : call.limit());
  router.CallManager(
      DirectoryClient::Whom::kAnyManager, std::move(list), deadline,
      [done = std::move(done)](const wire::Reply& reply) mutable {
        if (reply.code() != 0) return done(StatusOfReply(reply));
        const auto& entries = reply.list_entries().entries();
        v1::ListUsersResponse response;
        response.set_item_floor(reply.list_entries().item_floor());
        for (const wire::Entry& entry : entries) {
          entry.deleting() ? response.add_deleting(entry.user()) : response.add_users(entry.user());
        }
        if (reply.list_entries().more()) {
          response.set_cursor(EncodeCursor({.text = entries.rbegin()->user()}, kUsersScope));
        }
        done(response);
      });
}

void RouteUsers(Router& router, const v1::RouteUsersRequest& call, Instant deadline,
                Callback<const StatusOr<v1::RouteUsersResponse>&> done) {
  wire::Call lookup;
  *lookup.mutable_lookup()->mutable_users() = call.users();
  lookup.mutable_lookup()->set_cluster_version(router.directory().cluster().version());
  router.CallManager(DirectoryClient::Whom::kAnyManager, std::move(lookup), deadline,
                     [&router, &call, done = std::move(done)](const wire::Reply& reply) mutable {
                       if (reply.code() != 0) return done(StatusOfReply(reply));
                       done(ChooseServers(call, reply.lookup(), router.directory().cluster()));
                     });
}

void MakeMissingEnds(Router& router, const v1::Request& request, Instant deadline,
                     Callback<Status> done) {
  struct Making {
    absl::btree_map<uint32_t, std::string> missing;
    Status status;
    Callback<Status> done;
  };
  const auto making = std::make_shared<Making>(Making{.done = std::move(done)});
  // Their masters are asked, since a cached route may be that of a user since deleted.
  wire::Gather gather;
  gather.mutable_ends();
  for (const std::string* user : {SubjectOf(request), SecondUserOf(request)}) {
    gather.add_items(kProfileItem);
    gather.add_users(*user);
    making->missing.emplace(making->missing.size(), *user);
  }
  router.Scatter(
      std::move(gather), deadline,
      [making](ShardId /*shard*/, const wire::GatherReply& part,
               std::span<const uint32_t> indexes) {
        for (const Row& row : part.rows()) making->missing.erase(indexes[row.index()]);
      },
      [&router, making, &request, deadline](const Status& status) {
        if (!status.ok() || making->missing.empty()) return making->done(status);
        for (const auto& [index, user] : making->missing) {
          AddUser(router, user, request, deadline, [making, index = index](const Status& added) {
            making->status.Update(added);
            making->missing.erase(index);
            if (making->missing.empty()) making->done(making->status);
          });
        }
      });
}

}  // namespace kith
