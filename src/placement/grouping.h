// Makes Social Hash's groups from nothing, by splitting twice: the vertices into a few families,
// and each family into its groups. That is far quicker than one split into a thousand parts, and
// it shows which groups belong on one shard.
#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "placement/hypergraph.h"
#include "placement/plan.h"
#include "placement/search.h"

namespace kith::placement {

// Each vertex's bin and group.
struct Grouping {
  std::vector<Bin> bins;
  std::vector<GroupId> groups;
};

// A net for each query that names two users or more, all below `users`.
Lists<Vertex> QueryNets(size_t users, std::span<const Query> queries);

// Makes one family for each bin, within the caps of `bin_limits`, and gives it a run of group
// numbers in proportion to its weight. A group holds at most `cap` times the mean number of users,
// unless its family has too few groups for that. There are at least as many `groups` as bins.
Grouping GroupOntoBins(const Hypergraph& graph, const BinLimits& bin_limits, uint32_t groups,
                       double cap, const Search& search);

// Makes groups as GroupOntoBins does, where no shards are known. Groups with close numbers tend to
// be related.
std::vector<GroupId> MakeGroups(const Hypergraph& graph, uint32_t groups, double cap,
                                const Search& search);

}  // namespace kith::placement
