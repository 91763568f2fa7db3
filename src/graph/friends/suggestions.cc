// SuggestFriends: the friends of a user's friends.
#include <absl/container/flat_hash_map.h>

#include "calls/checker.h"
#include "calls/handlers.h"
#include "graph/friends/lists.h"
#include "graph/showing/presenter.h"

namespace kith {
namespace {

// Bounds the total size of the ids that one SuggestFriends reads.
constexpr uint64_t kMaxSuggestionBytes = 8 * kMiB;
constexpr const char* kSuggestionsKey = "suggestions";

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

v1::SuggestFriendsResponse RankSuggestions(const std::string& user, Candidates& candidates,
                                           size_t most) {
  v1::SuggestFriendsResponse response;
  response.set_approximate(candidates.is_approximate);
  auto& mutual = candidates.mutual;
  mutual.erase(user);
  for (const std::string& known : candidates.friends) mutual.erase(known);

  std::vector<std::pair<std::string_view, uint32_t>> ranked(mutual.begin(), mutual.end());
  const size_t count = std::min(ranked.size(), most);
  std::ranges::partial_sort(ranked, ranked.begin() + count, [](const auto& a, const auto& b) {
    return a.second != b.second ? a.second > b.second : a.first < b.first;
  });
  for (const auto& [candidate, friends_in_common] : std::span(ranked).first(count)) {
    auto& suggestion = *response.add_suggestions();
    suggestion.set_user(candidate.data(), candidate.size());
    suggestion.set_mutual_friends(friends_in_common);
  }
  return response;
}

// It ranks enough that `limit` are left when the hidden ones have been taken out.
StatusOr<Reading> NeedRanking(const Query& query, const v1::SuggestFriendsRequest& call,
                              const Sight& sight, size_t limit) {
  const TypeNumber type = query.view.schema().association_type(TypeOrFriend(call)).number;
  std::optional<std::vector<std::string>> friends = ReadNeighboursForGather(query, type);
  if (!friends) return TooLong();
  sight.DropHidden(*friends);
  wire::Gather gather;
  gather.mutable_lists()->set_type(type);
  gather.mutable_lists()->set_max_bytes(kMaxSuggestionBytes / std::max<size_t>(friends->size(), 1));
  gather.mutable_users()->Add(friends->begin(), friends->end());
  const auto candidates = std::make_shared<Candidates>(Candidates{*std::move(friends)});
  const size_t most = limit + std::min<uint64_t>(sight.most_hidden(), kMaxSkippedRows);
  return NeedsUsers{std::move(gather),
                    [&call, candidates, most](const Gathered& /*gathered*/) {
                      v1::SuggestFriendsResponse ranked =
                          RankSuggestions(call.user(), *candidates, most);
                      const size_t bytes = ranked.ByteSizeLong();
                      Fetched layer;
                      layer.Keep(kSuggestionsKey, std::move(ranked), bytes);
                      return Combined(std::move(layer));
                    },
                    {},
                    [candidates](Gathered& gathered) { candidates->Absorb(gathered); }};
}

}  // namespace

void Check(Checker& check, const v1::SuggestFriendsRequest& call) {
  if (!call.type().empty()) check.LocalType(call.type());
  check.PageLimit(call.limit());
  CheckTerms(check, call);
}

StatusOr<Reading> Serve(const Query& query, const v1::SuggestFriendsRequest& call) {
  Presenter presenter(query, call);
  const size_t limit = call.limit() == 0 ? kDefaultPageRows : call.limit();
  const auto* ranked = presenter.sources().Recall<v1::SuggestFriendsResponse>(kSuggestionsKey);
  if (ranked == nullptr) return NeedRanking(query, call, presenter.sight(), limit);

  std::vector<std::string> shown;
  for (const auto& suggestion : ranked->suggestions()) shown.push_back(suggestion.user());
  std::ranges::sort(shown);
  presenter.sight().DropHidden(shown);
  v1::SuggestFriendsResponse response;
  response.set_approximate(ranked->approximate());
  for (const auto& suggestion : ranked->suggestions()) {
    if (std::cmp_equal(response.suggestions_size(), limit)) break;
    if (std::ranges::binary_search(shown, suggestion.user()))
      *response.add_suggestions() = suggestion;
  }
  return presenter.Answer(response.SerializeAsString());
}

}  // namespace kith
