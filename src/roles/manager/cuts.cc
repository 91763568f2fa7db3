#include "roles/manager/cuts.h"

namespace kith {

void Cuts::Update(Instant now, Duration patience, absl::FunctionRef<bool(ShardId)> is_heard) {
  const absl::btree_map<Pair, Cut> before = std::exchange(cuts_, {});
  for (const wire::ShardInfo& shard : table_.cluster().shards()) {
    if (!is_heard(shard.id())) continue;
    for (const ShardId other : circuits_.UnreachableFrom(ShardNode(shard.id()))) {
      if (!is_heard(other)) continue;
      const Pair pair(std::min(shard.id(), other), std::max(shard.id(), other));
      const auto known = before.find(pair);
      const Instant since = known == before.end() ? now : known->second.since;
      cuts_[pair] = {since, now - since >= patience};
    }
  }
}

std::vector<Cuts::Pair> Cuts::Lasting() const {
  std::vector<Pair> pairs;
  for (const auto& [pair, cut] : cuts_) {
    if (cut.is_lasting) pairs.push_back(pair);
  }
  return pairs;
}

std::optional<ShardId> Cuts::ChooseShardToDrop() const {
  const auto is_between_live = [&](const Pair& pair) {
    return IsLive(table_.cluster(), pair.first) && IsLive(table_.cluster(), pair.second);
  };
  absl::btree_map<ShardId, int> counts;
  for (const Pair& pair : Lasting()) {
    if (is_between_live(pair)) counts[pair.first] = counts[pair.second] = 0;
  }
  // Younger cuts count too. Those of one sick shard are reported moments apart, and to drop its
  // sound neighbour first would leave the sick one with the only up-to-date copies of their users.
  for (const auto& [pair, cut] : cuts_) {
    for (const ShardId end : {pair.first, pair.second}) {
      if (is_between_live(pair) && counts.contains(end)) ++counts[end];
    }
  }
  if (counts.empty()) return std::nullopt;
  const auto rank = [&](const auto& count) {
    return std::pair(count.second, ~table_.TallyOf(count.first).masters);
  };
  return std::max_element(counts.begin(), counts.end(),
                          [&](const auto& a, const auto& b) { return rank(a) < rank(b); })
      ->first;
}

bool Cuts::IsCutOff(ShardId shard) const {
  const auto is_live = [&](ShardId other) { return IsLive(table_.cluster(), other); };
  // Its own word counts by itself, since a new leader may not have heard from the other yet.
  return std::ranges::any_of(circuits_.UnreachableFrom(ShardNode(shard)), is_live) ||
         std::ranges::any_of(cuts_, [&](const auto& cut) {
           const auto [one, other] = cut.first;
           return (one == shard && is_live(other)) || (other == shard && is_live(one));
         });
}

}  // namespace kith
