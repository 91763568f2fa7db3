// The queries over lists of friends: with their profiles, in common with another's, and beyond
// them.
#include <absl/container/flat_hash_map.h>

#include "base/wire_fields.h"
#include "calls/checker.h"
#include "calls/encoding.h"
#include "calls/handlers.h"
#include "graph/associations/reads.h"
#include "graph/query.h"

namespace kith {
namespace {

// Bounds the total size of the ids that one SuggestFriends reads.
constexpr uint64_t kMaxSuggestionBytes = 8 * kMiB;

template <typename Call>
std::string TypeOrFriend(const Call& call) {
  return call.type().empty() ? std::string(kFriendType) : call.type();
}

// A page of a list, before the profiles are known.
struct NeighbourPage {
  struct Row {
    Cursor place;
    size_t end = 0;  // Where the row's encoded association ends in `associations`.
  };

  std::string associations;
  std::vector<Row> rows;
  std::string cursor;
};

// Stored profiles go into the response without being parsed.
std::string CombineNeighbours(const NeighbourPage& page, const Gathered& gathered,
                              std::string_view scope) {
  using Response = v1::ListNeighboursResponse;
  Response tail;
  tail.set_cursor(page.cursor);
  tail.set_remote_reads(gathered.remote_reads);
  const auto profiles = gathered.Rows(page.rows.size());
  PageBudget budget(kMaxPageRows);
  std::string body;
  std::string neighbour;
  for (size_t i = 0, start = 0; i < page.rows.size(); start = page.rows[i++].end) {
    const auto association =
        std::string_view(page.associations).substr(start, page.rows[i].end - start);
    const auto& profile =
        profiles[i] != nullptr ? *profiles[i] : wire::GatherReply::Row::default_instance();
    if (profile.cut() || !budget.Admit(association.size() + profile.value().size())) {
      tail.set_cursor(EncodeCursor(page.rows[i - 1].place, scope));
      break;
    }
    neighbour.clear();
    AppendField(neighbour, Response::Neighbour::kAssociationFieldNumber, association);
    if (profile.found()) {
      AppendField(neighbour, Response::Neighbour::kProfileFieldNumber, profile.value());
    }
    AppendField(body, Response::kNeighboursFieldNumber, neighbour);
  }
  tail.AppendToString(&body);
  return body;
}

// Says when the profiles read so far end the page.
auto WatchPageOfProfiles() {
  return [bytes = size_t{0}](Gathered& gathered) mutable {
    for (const auto& row : gathered.parts.back().rows()) {
      bytes += row.value().size();
      if (row.cut() || bytes > kMaxPageBytes) gathered.is_enough = true;
    }
  };
}

// How many of a user's friends list each other user.
struct Candidates {
  // Counts the lists of the latest part, and drops it.
  void Absorb(Gathered& gathered) {
    for (auto& row : *gathered.parts.back().mutable_rows()) {
      is_approximate = is_approximate || row.cut();
      for (std::string& user : *row.mutable_others()) ++mutual[std::move(user)];
    }
    gathered.parts.pop_back();
  }

  std::vector<std::string> friends;
  absl::flat_hash_map<std::string, uint32_t> mutual;
  bool is_approximate = false;
};

std::string RankSuggestions(const v1::SuggestFriendsRequest& call, Candidates& candidates,
                            const Gathered& gathered) {
  v1::SuggestFriendsResponse response;
  response.set_remote_reads(gathered.remote_reads);
  response.set_approximate(candidates.is_approximate);
  auto& mutual = candidates.mutual;
  mutual.erase(call.user());
  for (const std::string& user : candidates.friends) mutual.erase(user);

  std::vector<std::pair<std::string_view, uint32_t>> ranked(mutual.begin(), mutual.end());
  const size_t count =
      std::min<size_t>(ranked.size(), call.limit() == 0 ? kDefaultPageRows : call.limit());
  std::ranges::partial_sort(ranked, ranked.begin() + count, [](const auto& a, const auto& b) {
    return a.second != b.second ? a.second > b.second : a.first < b.first;
  });
  for (const auto& [user, friends_in_common] : std::span(ranked).first(count)) {
    auto& suggestion = *response.add_suggestions();
    suggestion.set_user(user.data(), user.size());
    suggestion.set_mutual_friends(friends_in_common);
  }
  return response.SerializeAsString();
}

}  // namespace

void Check(Checker& check, const v1::ListNeighboursRequest& call) {
  if (!call.type().empty()) check.EdgeType(call.type());
  check.PageLimit(call.limit());
  check.FieldNames(call.fields());
}

StatusOr<Reading> Serve(const Query& query, const v1::ListNeighboursRequest& call) {
  v1::ListAssociationsRequest list;
  list.set_type(TypeOrFriend(call));
  list.set_limit(call.limit());
  list.set_cursor(call.cursor());
  std::string scope = fmt::format("neighbours\n{}\n{}", call.user(), list.type());
  NeighbourPage page;
  wire::Gather gather;
  *gather.mutable_objects()->mutable_fields() = call.fields();
  const auto add = [&](std::string_view association, const Cursor& place) {
    page.rows.push_back({place, page.associations.append(association).size()});
    gather.add_users(place.text);
    gather.add_items(kProfileItem);
  };
  KITH_ASSIGN_OR_RETURN(page.cursor, ListAssociations(query.view, list, scope, add));
  return NeedsUsers{std::move(gather),
                    [page = std::move(page), scope = std::move(scope)](const Gathered& gathered) {
                      return CombineNeighbours(page, gathered, scope);
                    },
                    {},
                    WatchPageOfProfiles()};
}

void Check(Checker& check, const v1::MutualFriendsRequest& call) {
  check.User(call.other());
  if (!call.type().empty()) check.LocalType(call.type());
  check.PageLimit(call.limit());
}

StatusOr<Reading> Serve(const Query& query, const v1::MutualFriendsRequest& call) {
  const std::string type = TypeOrFriend(call);
  std::string scope = fmt::format("mutual\n{}\n{}\n{}", call.user(), call.other(), type);
  KITH_ASSIGN_OR_RETURN(Cursor last, DecodeCursorOrStart(call.cursor(), scope));
  wire::Gather gather;
  gather.mutable_lists()->set_type(query.view.schema().association_type(type).number);
  gather.mutable_lists()->set_max_bytes(UINT64_MAX);
  gather.add_users(call.user());
  gather.add_users(call.other());
  return NeedsUsers{std::move(gather),
                    [&call, last = std::move(last),
                     scope = std::move(scope)](const Gathered& gathered) -> StatusOr<std::string> {
                      const auto rows = gathered.Rows(2);
                      if (rows[0] == nullptr) return NoSuchUser(call.user());
                      if (rows[1] == nullptr) return NoSuchUser(call.other());
                      std::vector<std::string> both;
                      std::ranges::set_intersection(rows[0]->others(), rows[1]->others(),
                                                    std::back_inserter(both));
                      v1::MutualFriendsResponse response;
                      response.set_count(both.size());
                      response.set_remote_reads(gathered.remote_reads);
                      PageBudget budget(call.limit());
                      for (auto user = std::ranges::upper_bound(both, last.text);
                           user != both.end(); ++user) {
                        if (!budget.Admit(user->size())) {
                          response.set_cursor(EncodeCursor({.text = *std::prev(user)}, scope));
                          break;
                        }
                        response.add_users(*user);
                      }
                      return response.SerializeAsString();
                    }};
}

void Check(Checker& check, const v1::SuggestFriendsRequest& call) {
  if (!call.type().empty()) check.LocalType(call.type());
  check.PageLimit(call.limit());
}

StatusOr<Reading> Serve(const Query& query, const v1::SuggestFriendsRequest& call) {
  const TypeNumber type = query.view.schema().association_type(TypeOrFriend(call)).number;
  wire::Gather gather;
  const size_t most = query.is_long ? SIZE_MAX : query.bounds.UsersAtOnce(gather);
  const auto candidates = std::make_shared<Candidates>();
  std::vector<std::string>& friends = candidates->friends;
  query.view.VisitNeighbours(type, [&](std::string_view user) {
    friends.emplace_back(user);
    return friends.size() <= most;
  });
  if (friends.size() > most) return TooLong();
  gather.mutable_lists()->set_type(type);
  gather.mutable_lists()->set_max_bytes(kMaxSuggestionBytes / std::max<size_t>(friends.size(), 1));
  for (const std::string& user : friends) gather.add_users(user);
  return NeedsUsers{std::move(gather),
                    [&call, candidates](const Gathered& gathered) {
                      return RankSuggestions(call, *candidates, gathered);
                    },
                    {},
                    [candidates](Gathered& gathered) { candidates->Absorb(gathered); }};
}

}  // namespace kith
