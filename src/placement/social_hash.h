// The two steps of "Social Hash: an Assignment Framework for Optimizing Distributed Systems
// Operations on Social Networks": a slow one puts users into many groups, and a quick one puts
// groups on shards. Pure: the same arguments give the same result.
#pragma once

#include <cstdint>
#include <limits>
#include <span>
#include <string>
#include <vector>

#include "base/ids.h"
#include "base/status.h"
#include "placement/plan.h"
#include "placement/search.h"

namespace kith::placement {

inline constexpr GroupId kNoGroup = std::numeric_limits<GroupId>::max();
// A shard holds many groups, so their differences in size mostly cancel.
inline constexpr double kGroupCap = 1.10;

struct GroupingOptions {
  uint32_t groups = 1;
  double cap = kGroupCap;  // The largest group over the mean.
  // Each user's group after the last run. Users past its end, or with kNoGroup, are new.
  std::span<const GroupId> previous;
  // The share of the users with a previous group that may change it. This outranks the cap.
  double max_moved = 0.015;
  Search search;
};

// The static step: a group for each of `users` users, so that most edges stay within a group.
// InvalidArgument, naming the cause, for bad options or an unknown user.
StatusOr<std::vector<GroupId>> GroupByEdges(uint32_t users, std::span<const Edge> edges,
                                            const GroupingOptions& options);

// As GroupByEdges, but so that a query, which lists the users that it reads, touches few groups.
StatusOr<std::vector<GroupId>> GroupByQueries(uint32_t users,
                                              std::span<const std::vector<UserIndex>> queries,
                                              const GroupingOptions& options);

// The group of a user that the static step has not seen, from the StableHash of its id. Going
// from n groups to n + 1 changes it for one user in n + 1. `groups` is positive.
GroupId DefaultGroup(uint64_t id_hash, uint32_t groups);

struct WeightedShard {
  ShardId id = 0;
  double weight = 1;
};

// The dynamic step: a shard for each group, given its measured load in any unit. A group that
// `previous` has on one of `shards` stays there, unless the fullest shard holds more than
// `threshold` times its share. Then groups move until it is halfway from there to even, or no move
// helps. InvalidArgument, naming the cause, for bad shards, loads or a threshold below 1.
StatusOr<std::vector<ShardId>> AssignGroups(std::span<const double> loads,
                                            std::span<const WeightedShard> shards,
                                            std::span<const ShardId> previous, double threshold);

struct WeightedServer {
  std::string name;
  double weight = 1;
};

// The index of the server for a group. Each server gets groups in proportion to its weight, in
// whatever order they are listed, and a change to one server moves only groups to or from it.
// InvalidArgument for no servers or a bad weight.
StatusOr<size_t> ChooseServer(GroupId group, std::span<const WeightedServer> servers);

}  // namespace kith::placement
