#include "placement/grouping.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "placement/offline.h"

namespace kith::placement {
namespace {

constexpr double kFamilyShareOfEffort = 0.7;
// Up to this many groups are made in one split.
constexpr uint32_t kMaxUnsplitGroups = 64;

// Deals out `groups`, at least one each, so that the largest weight for a group is least.
std::vector<uint32_t> Apportion(std::span<const double> weights, uint32_t groups) {
  std::vector<uint32_t> counts(weights.size(), 1);
  for (size_t dealt = weights.size(); dealt < groups; ++dealt) {
    size_t neediest = 0;
    for (size_t i = 1; i < weights.size(); ++i) {
      if (weights[i] * counts[neediest] > weights[neediest] * counts[i]) neediest = i;
    }
    ++counts[neediest];
  }
  return counts;
}

// Each family's vertices, in order and without their work, and the parts of nets that join them.
std::vector<Hypergraph> Separate(const Hypergraph& graph, std::span<const Bin> family_of,
                                 size_t family_count) {
  std::vector<Hypergraph> families(family_count);
  std::vector<Vertex> renumbered;
  for (Vertex vertex = 0; vertex < family_of.size(); ++vertex) {
    std::vector<Mass>& masses = families[family_of[vertex]].masses;
    renumbered.push_back(masses.size());
    masses.push_back({.users = graph.masses[vertex].users});
  }
  std::vector<std::vector<Vertex>> parts(family_count);
  for (Net net = 0; net < graph.nets.size(); ++net) {
    for (Vertex vertex : graph.nets[net]) parts[family_of[vertex]].push_back(renumbered[vertex]);
    for (Vertex vertex : graph.nets[net]) {
      std::vector<Vertex>& part = parts[family_of[vertex]];
      if (part.size() > 1) families[family_of[vertex]].nets.Append(part);
      part.clear();
    }
  }
  return families;
}

}  // namespace

Lists<Vertex> QueryNets(size_t users, std::span<const Query> queries) {
  NetBuilder nets(users);
  for (const Query& query : queries) nets.Add(query, /*least=*/2);
  return std::move(nets).Finish();
}

Grouping GroupOntoBins(const Hypergraph& graph, const BinLimits& bin_limits, uint32_t groups,
                       double cap, const Search& search) {
  Search part = search;
  part.effort = search.effort * kFamilyShareOfEffort;
  Grouping grouping{.bins = Optimise(graph, bin_limits, part)};

  const std::vector<uint32_t> counts = Apportion(bin_limits.weights, groups);
  const std::vector<Hypergraph> families = Separate(graph, grouping.bins, counts.size());
  const double users = std::max<double>(graph.Total().users, 1);
  std::vector<std::vector<GroupId>> splits;
  GroupId first = 0;
  for (Bin bin = 0; bin < families.size(); ++bin) {
    const double share = std::max<double>(families[bin].Total().users, 1) / users;
    const BinLimits split{.weights = std::vector<double>(counts[bin], 1),
                          .caps = {.users = std::max(1.0, cap * counts[bin] / (share * groups))}};
    part.effort = search.effort * (1 - kFamilyShareOfEffort) * share;
    splits.push_back(Optimise(families[bin], split, part));
    for (GroupId& group : splits.back()) group += first;
    first += counts[bin];
  }
  std::vector<size_t> taken(families.size());
  for (Bin bin : grouping.bins) grouping.groups.push_back(splits[bin][taken[bin]++]);
  return grouping;
}

std::vector<GroupId> MakeGroups(const Hypergraph& graph, uint32_t groups, double cap,
                                const Search& search) {
  if (groups <= kMaxUnsplitGroups) {
    return Optimise(graph, {std::vector<double>(groups, 1), {.users = cap}}, search);
  }
  const std::vector<double> equal(static_cast<size_t>(std::sqrt(groups)), 1);
  const std::vector<uint32_t> counts = Apportion(equal, groups);
  // Each of the two splits gets half of the slack.
  const BinLimits families{{counts.begin(), counts.end()}, {.users = std::sqrt(cap)}};
  return GroupOntoBins(graph, families, groups, cap, search).groups;
}

}  // namespace kith::placement
