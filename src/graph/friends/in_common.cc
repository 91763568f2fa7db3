// The users between two others: MutualFriends and KnownFollowers.
#include "base/wire_fields.h"
#include "calls/checker.h"
#include "calls/handlers.h"
#include "graph/friends/lists.h"
#include "graph/showing/pager.h"

namespace kith {
namespace {

using UserList = std::vector<std::string>;  // In bytewise order.

constexpr const char* kInCommonKey = "in common";

Combined KeepInCommon(UserList users) {
  size_t bytes = 0;
  for (const std::string& user : users) bytes += user.size();
  Fetched layer;
  layer.Keep(kInCommonKey, std::move(users), bytes);
  return layer;
}

// Those of the users that an earlier round has found, and that are not hidden now.
std::optional<UserList> RecallInCommon(Presenter& presenter) {
  const auto* found = presenter.sources().Recall<UserList>(kInCommonKey);
  if (found == nullptr) return std::nullopt;
  UserList users = *found;
  presenter.sight().DropHidden(users);
  return users;
}

std::span<const std::string> UsersAfter(const UserList& users, const Cursor& last) {
  return {std::ranges::upper_bound(users, last.text), users.end()};
}

NeedsUsers NeedBothLists(const Schema& schema, const v1::MutualFriendsRequest& call) {
  wire::Gather gather;
  gather.mutable_lists()->set_type(schema.association_type(TypeOrFriend(call)).number);
  gather.mutable_lists()->set_max_bytes(UINT64_MAX);
  gather.add_users(call.user());
  gather.add_users(call.other());
  return {std::move(gather), [&call](const Gathered& gathered) -> StatusOr<Combined> {
            const auto rows = gathered.Rows(2);
            if (rows[0] == nullptr) return NoSuchUser(call.user());
            if (rows[1] == nullptr) return NoSuchUser(call.other());
            UserList both;
            std::ranges::set_intersection(rows[0]->others(), rows[1]->others(),
                                          std::back_inserter(both));
            return KeepInCommon(std::move(both));
          }};
}

// Each of those followed has its own edges, which are local, so nothing is read of `other`.
StatusOr<Reading> NeedEdgesToOther(const Query& query, const v1::KnownFollowersRequest& call,
                                   std::string_view type_name, Sight& sight) {
  const TypeNumber type = query.view.schema().association_type(type_name).number;
  wire::Gather gather;
  std::optional<UserList> followed = ReadNeighboursForGather(query, type);
  if (!followed) return TooLong();
  sight.DropHidden(*followed);
  gather.mutable_lists()->set_type(type);
  gather.mutable_lists()->set_only(call.other());
  gather.mutable_users()->Add(followed->begin(), followed->end());
  return NeedsUsers{std::move(gather), [followed = *std::move(followed)](const Gathered& gathered) {
                      const auto rows = gathered.Rows(followed.size());
                      UserList followers;
                      for (size_t i = 0; i < rows.size(); ++i) {
                        if (rows[i] != nullptr && rows[i]->found())
                          followers.push_back(followed[i]);
                      }
                      return KeepInCommon(std::move(followers));
                    }};
}

bool OfferFollower(Presenter& presenter, Pager& pager, const std::string& user) {
  const auto encode = [&](std::string& out) {
    StoredObject profile;
    const Existence existence = presenter.Find({user, kProfileItem}, profile);
    if (existence == Existence::kFound) return presenter.Encode(profile, out);
    AppendIdField(out, v1::Object::kIdFieldNumber, {user, kProfileItem});
    return existence != Existence::kUnknown;
  };
  return pager.Offer(
      v1::KnownFollowersResponse::kFollowersFieldNumber, {.text = user}, 0,
      [] { return Verdict::kShown; }, encode);
}

}  // namespace

void Check(Checker& check, const v1::MutualFriendsRequest& call) {
  check.User(call.other());
  if (!call.type().empty()) check.LocalType(call.type());
  check.PageLimit(call.limit());
  CheckTerms(check, call);
}

StatusOr<Reading> Serve(const Query& query, const v1::MutualFriendsRequest& call) {
  using Response = v1::MutualFriendsResponse;
  const std::string scope =
      fmt::format("mutual\n{}\n{}\n{}", call.user(), call.other(), TypeOrFriend(call));
  KITH_ASSIGN_OR_RETURN(const Cursor last, DecodeCursorOrStart(call.cursor(), scope));
  Presenter presenter(query, call);
  Pager pager(presenter, call.limit());
  for (const std::string* user : {&call.user(), &call.other()}) {
    StoredObject profile;
    if (!presenter.sight().screens()) break;
    const Existence existence = presenter.Find({*user, kProfileItem}, profile);
    if (existence == Existence::kNoUser && !pager.is_waiting()) return NoSuchUser(*user);
    if (existence == Existence::kUnknown) pager.Await();
  }
  if (pager.is_waiting()) return pager.Finish();
  const std::optional<UserList> both = RecallInCommon(presenter);
  if (!both) return NeedBothLists(query.view.schema(), call);
  for (const std::string& user : UsersAfter(*both, last)) {
    const auto encode = [&](std::string& out) { return !out.append(user).empty(); };
    if (!pager.Offer(
            Response::kUsersFieldNumber, {.text = user}, 0, [] { return Verdict::kShown; }, encode))
      break;
  }
  AppendNumberField(pager.body(), Response::kCountFieldNumber, both->size());
  return pager.Finish(scope);
}

void Check(Checker& check, const v1::KnownFollowersRequest& call) {
  check.User(call.other());
  if (!call.type().empty()) check.LocalType(call.type());
  check.PageLimit(call.limit());
  CheckTerms(check, call);
}

StatusOr<Reading> Serve(const Query& query, const v1::KnownFollowersRequest& call) {
  const std::string_view type = call.type().empty() ? kFollowsType : std::string_view(call.type());
  const std::string scope = fmt::format("known\n{}\n{}\n{}", call.user(), call.other(), type);
  KITH_ASSIGN_OR_RETURN(const Cursor last, DecodeCursorOrStart(call.cursor(), scope));
  Presenter presenter(query, call);
  if (presenter.sight().Hides(call.other())) return presenter.Answer({});
  const std::optional<UserList> followers = RecallInCommon(presenter);
  if (!followers) return NeedEdgesToOther(query, call, type, presenter.sight());
  Pager pager(presenter, call.limit());
  for (const std::string& user : UsersAfter(*followers, last)) {
    if (!OfferFollower(presenter, pager, user)) break;
  }
  AppendNumberField(pager.body(), v1::KnownFollowersResponse::kCountFieldNumber, followers->size());
  return pager.Finish(scope);
}

}  // namespace kith
