#include "replication/core/ballot.h"

#include <algorithm>

#include "cluster/entry.h"

namespace kith {

BallotResult CountVotes(const wire::Entry& entry, const Ballot& ballot) {
  using Kind = BallotResult::Kind;
  const auto votes_for = [&](uint64_t checksum) -> size_t {
    return std::ranges::count(ballot, checksum, &Ballot::value_type::second);
  };
  if (votes_for(ballot.at(entry.master())) == ballot.size()) return {Kind::kUnanimous};
  // The winner needs a majority of all the copies, and not only of those that voted: two may share
  // a source and its damage.
  const auto winner = std::ranges::find_if(ballot, [&](const auto& vote) {
    return 2 * votes_for(vote.second) > HoldersOf(entry).size();
  });
  if (winner == ballot.end()) return {Kind::kDisputed};

  const auto is_sound = [&](ShardId shard) {
    return ballot.contains(shard) && ballot.at(shard) == winner->second;
  };
  if (!is_sound(entry.master())) {
    const bool can_fail_over =
        !entry.guards().empty() && std::ranges::all_of(entry.guards(), is_sound);
    return can_fail_over ? BallotResult{Kind::kDecided, {entry.master()}}
                         : BallotResult{Kind::kDisputed};
  }
  BallotResult result{Kind::kDecided};
  for (const auto& [shard, checksum] : ballot) {
    if (!is_sound(shard)) result.outvoted.push_back(shard);
  }
  return result;
}

}  // namespace kith
