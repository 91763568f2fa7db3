// The calls that a front end answers from what the managers know.
#include <set>

#include "calls/buckets.h"
#include "calls/checker.h"
#include "calls/cursor.h"
#include "calls/handlers.h"
#include "cluster/front_end_call.h"
#include "placement/social_hash.h"

namespace kith {
namespace {

constexpr std::string_view kUsersScope = "users";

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

}  // namespace

void Check(Checker& /*check*/, const v1::LocateRequest& /*call*/) {}

void Serve(FrontEndCall& front, const v1::LocateRequest& call) {
  front.router().Locate(call.user(), front.deadline(),
                        [&front](const StatusOr<wire::Entry>& entry) {
                          if (!entry.ok()) return front.Fail(entry.status());
                          front.Succeed(Describe(*entry, front.router().directory().cluster()));
                        });
}

void Check(Checker& /*check*/, const v1::GetSchemaRequest& /*call*/) {}

void Serve(FrontEndCall& front, const v1::GetSchemaRequest& /*call*/) {
  front.router().RefreshCluster(/*at_head=*/true, front.deadline(), [&front](Status status) {
    if (!status.ok()) return front.Fail(std::move(status));
    v1::GetSchemaResponse response;
    *response.mutable_schema() = front.router().directory().cluster().schema();
    front.Succeed(response);
  });
}

void Check(Checker& check, const v1::ListUsersRequest& call) { check.PageLimit(call.limit()); }

void Serve(FrontEndCall& front, const v1::ListUsersRequest& call) {
  Router& router = front.router();
  const StatusOr<Cursor> cursor = DecodeCursorOrStart(call.cursor(), kUsersScope);
  if (!cursor.ok()) return front.Fail(cursor.status());
  if (!IsUtf8(cursor->text))
    return front.Fail(Because(v1::Error::BAD_CURSOR, InvalidArgument("the cursor is damaged")));
  wire::Call list;
  list.mutable_list_entries()->set_after(std::max(cursor->text, std::string(kAfterBuckets)));
  list.mutable_list_entries()->set_limit(call.limit() == 0 ? kDefaultPageRows : call.limit());
  router.CallManager(
      DirectoryClient::Whom::kAnyManager, std::move(list), front.deadline(),
      [&front](const wire::Reply& reply) {
        if (reply.code() != 0) return front.Fail(StatusOfReply(reply));
        const auto& entries = reply.list_entries().entries();
        v1::ListUsersResponse response;
        response.set_item_floor(reply.list_entries().item_floor());
        for (const wire::Entry& entry : entries) {
          entry.deleting() ? response.add_deleting(entry.user()) : response.add_users(entry.user());
        }
        if (reply.list_entries().more()) {
          response.set_cursor(EncodeCursor({.text = entries.rbegin()->user()}, kUsersScope));
        }
        front.Succeed(response);
      });
}

void Check(Checker& check, const v1::RouteUsersRequest& call) {
  check.AtMost(call.users_size(), kMaxPageRows, "users in one call");
  for (const std::string& user : call.users()) check.User(user);
  check.AtMost(call.servers_size(), kMaxRoutedServers, "servers");
  std::set<std::string_view> names;
  for (const auto& server : call.servers()) {
    check.AtMost(server.name().size(), kMaxServerNameBytes, "bytes in a server's name");
    if (server.name().empty()) check.Note(InvalidArgument("a server's name cannot be empty"));
    if (!names.insert(server.name()).second) {
      check.Note(InvalidArgument("server {} is listed twice", Quote(server.name())));
    }
  }
}

void Serve(FrontEndCall& front, const v1::RouteUsersRequest& call) {
  Router& router = front.router();
  wire::Call lookup;
  *lookup.mutable_lookup()->mutable_users() = call.users();
  lookup.mutable_lookup()->set_cluster_version(router.directory().cluster().version());
  router.CallManager(DirectoryClient::Whom::kAnyManager, std::move(lookup), front.deadline(),
                     [&router, &call, &front](const wire::Reply& reply) {
                       if (reply.code() != 0) return front.Fail(StatusOfReply(reply));
                       front.End(ChooseServers(call, reply.lookup(), router.directory().cluster()));
                     });
}

}  // namespace kith
