#include "placement/social_hash.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <functional>
#include <map>
#include <numeric>
#include <utility>

#include "placement/grouping.h"
#include "placement/offline.h"
#include "placement/rendezvous.h"

namespace kith::placement {
namespace {

// The fanout that a change of group must save, so that near ties move nobody.
constexpr double kRegroupingToll = 0.5;

Status ValidateGrouping(uint32_t users, const GroupingOptions& options) {
  KITH_RETURN_IF_ERROR(ValidateGroups(options.groups));
  if (!(options.max_moved >= 0 && options.max_moved <= 1)) {
    return InvalidArgument("the share moved must be from 0 to 1, not {}", options.max_moved);
  }
  if (options.previous.size() > users) {
    return InvalidArgument("{} previous groups for {} users", options.previous.size(), users);
  }
  for (GroupId group : options.previous) {
    if (group != kNoGroup && group >= options.groups) {
      return InvalidArgument("a user was in group {} of {}", group, options.groups);
    }
  }
  KITH_RETURN_IF_ERROR(ValidateCap("group", options.cap));
  return ValidateEffort(options.search.effort);
}

std::vector<GroupId> Group(uint32_t users, Lists<Vertex> nets, const GroupingOptions& options) {
  static_assert(kNoGroup == kNoBin);
  const Hypergraph graph{std::vector<Mass>(users, {.users = 1}), std::move(nets)};
  const size_t known = options.previous.size() - std::ranges::count(options.previous, kNoGroup);
  if (known == 0) return MakeGroups(graph, options.groups, options.cap, options.search);

  const BinLimits bin_limits{.weights = std::vector<double>(options.groups, 1),
                             .caps = {.users = options.cap}};
  std::vector<Bin> homes(options.previous.begin(), options.previous.end());
  homes.resize(users, kNoBin);
  Partition partition = MakePartition(graph, bin_limits, homes);
  Improve(partition, {homes, kRegroupingToll, static_cast<uint64_t>(options.max_moved * known)},
          options.search);
  return partition.Assignment();
}

// Groups on shards, each shard known by its index.
class Shelves {
 public:
  Shelves(std::span<const double> loads, std::span<const WeightedShard> shards)
      : loads_(loads), shards_(shards), held_(shards.size()), groups_(shards.size()) {}

  void Put(GroupId group, size_t shard) {
    groups_[shard].push_back(group);
    held_[shard] += loads_[group];
  }

  // The shard that `load` would leave least full and, among equals, with the fewest groups.
  size_t BestFor(double load) const {
    return Least([&](size_t shard) {
      return std::pair(Fill(shard, load), (groups_[shard].size() + 1) / shards_[shard].weight);
    });
  }

  double WorstFill() const { return Fill(Fullest(), 0); }

  // Makes the move that leaves the fullest shard and the receiver lowest. False if none helps.
  bool Relieve() {
    constexpr double kLeastRelief = 1e-9;  // More than rounding errors, which could cycle.
    const size_t from = Fullest();
    double lowest = Fill(from, 0) * (1 - kLeastRelief);
    GroupId best = kNoGroup;
    for (GroupId group : groups_[from]) {
      const double load = loads_[group];
      const double worse = std::max(Fill(from, -load), Fill(BestFor(load), load));
      if (worse >= lowest) continue;
      lowest = worse;
      best = group;
    }
    if (best == kNoGroup) return false;
    Put(best, BestFor(loads_[best]));
    std::erase(groups_[from], best);
    held_[from] -= loads_[best];
    return true;
  }

  std::vector<ShardId> Assignment() const {
    std::vector<ShardId> assignment(loads_.size());
    for (size_t shard = 0; shard < shards_.size(); ++shard) {
      for (GroupId group : groups_[shard]) assignment[group] = shards_[shard].id;
    }
    return assignment;
  }

 private:
  double Fill(size_t shard, double extra) const {
    return (held_[shard] + extra) / shards_[shard].weight;
  }

  size_t Fullest() const {
    return Least([&](size_t shard) { return -Fill(shard, 0); });
  }

  template <typename Key>
  size_t Least(Key key) const {
    size_t least = 0;
    for (size_t shard = 1; shard < shards_.size(); ++shard) {
      if (key(shard) < key(least)) least = shard;
    }
    return least;
  }

  std::span<const double> loads_;
  std::span<const WeightedShard> shards_;
  std::vector<double> held_;
  std::vector<std::vector<GroupId>> groups_;
};

StatusOr<std::map<ShardId, size_t>> IndexShards(std::span<const WeightedShard> shards) {
  if (shards.empty()) return InvalidArgument("there is no shard to put groups on");
  std::map<ShardId, size_t> indexes;
  for (const WeightedShard& shard : shards) {
    KITH_RETURN_IF_ERROR(ValidateWeight(shard.weight));
    if (!indexes.emplace(shard.id, indexes.size()).second) {
      return InvalidArgument("shard {} is listed twice", shard.id);
    }
  }
  return indexes;
}

}  // namespace

StatusOr<std::vector<GroupId>> GroupByEdges(uint32_t users, std::span<const Edge> edges,
                                            const GroupingOptions& options) {
  KITH_RETURN_IF_ERROR(ValidateGrouping(users, options));
  KITH_RETURN_IF_ERROR(ValidateEdges(users, edges));
  NetBuilder nets(users);
  for (const auto& [a, b] : edges) nets.Add(std::array{a, b});
  return Group(users, std::move(nets).Finish(), options);
}

StatusOr<std::vector<GroupId>> GroupByQueries(uint32_t users,
                                              std::span<const std::vector<UserIndex>> queries,
                                              const GroupingOptions& options) {
  KITH_RETURN_IF_ERROR(ValidateGrouping(users, options));
  KITH_RETURN_IF_ERROR(ValidateQueries(users, queries));
  return Group(users, QueryNets(users, queries), options);
}

// Jump hashing: a user in group g stays there until there are (g + 1) / r groups, r uniform.
GroupId DefaultGroup(uint64_t id_hash, uint32_t groups) {
  Random random(id_hash);
  GroupId group = 0;
  while (true) {
    const double next = (group + 1.0) / (1 - random.Fraction());
    if (next >= groups) return group;
    group = static_cast<GroupId>(next);
  }
}

StatusOr<std::vector<ShardId>> AssignGroups(std::span<const double> loads,
                                            std::span<const WeightedShard> shards,
                                            std::span<const ShardId> previous, double threshold) {
  KITH_ASSIGN_OR_RETURN(const auto indexes, IndexShards(shards));
  KITH_RETURN_IF_ERROR(ValidateCap("load", threshold));
  Shelves shelves(loads, shards);
  std::vector<std::pair<double, GroupId>> homeless;
  for (GroupId group = 0; group < loads.size(); ++group) {
    if (!std::isfinite(loads[group]) || loads[group] < 0) {
      return InvalidArgument("group {} has a load of {}", group, loads[group]);
    }
    if (group < previous.size() && indexes.contains(previous[group])) {
      shelves.Put(group, indexes.at(previous[group]));
    } else {
      homeless.emplace_back(loads[group], group);
    }
  }
  std::ranges::sort(homeless, std::greater());
  for (const auto& [load, group] : homeless) shelves.Put(group, shelves.BestFor(load));

  double total_weight = 0;
  for (const WeightedShard& shard : shards) total_weight += shard.weight;
  const double even = std::accumulate(loads.begin(), loads.end(), 0.0) / total_weight;
  if (shelves.WorstFill() > threshold * even) {
    while (shelves.WorstFill() > std::midpoint(1.0, threshold) * even && shelves.Relieve()) {
    }
  }
  return shelves.Assignment();
}

StatusOr<size_t> ChooseServer(GroupId group, std::span<const WeightedServer> servers) {
  if (servers.empty()) return InvalidArgument("there is no server to choose");
  Rendezvous rendezvous(group);
  size_t chosen = 0;
  for (size_t i = 0; i < servers.size(); ++i) {
    KITH_RETURN_IF_ERROR(ValidateWeight(servers[i].weight));
    if (rendezvous.Offer(StableHash(servers[i].name), servers[i].weight)) chosen = i;
  }
  return chosen;
}

}  // namespace kith::placement
