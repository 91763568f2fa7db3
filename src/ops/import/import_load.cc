#include "ops/import/import_load.h"

#include <algorithm>

#include "base/limits.h"
#include "ops/pipeline.h"
#include "ops/records.h"
#include "placement/plan.h"

namespace kith::ops {
namespace {

const AssociationType* InverseOf(const AssociationType& type, const Schema& schema) {
  return type.inverse ? &schema.association_type(*type.inverse) : nullptr;
}

// A load has no way to refuse a single row, so these two kinds of graph must go edge by edge.
bool MayExcludeItself(const ImportSet& set) {
  return std::ranges::any_of(set.plain_edges, [&](const auto& edges) {
    const std::vector<uint32_t>& excluded = set.schema.association_type(edges.first).excludes;
    return std::ranges::any_of(excluded, [&](uint32_t type) {
      return set.plain_edges.contains(set.schema.association_type(type).name);
    });
  });
}

bool HasUserOverLimit(const ImportSet& set) {
  std::vector<uint32_t> local_edges(set.users.size());
  for (const auto& [name, edges] : set.plain_edges) {
    const AssociationType& type = set.schema.association_type(name);
    if (!type.local) continue;
    const bool both_ends = InverseOf(type, set.schema)->local;
    for (const auto& [from, to] : edges.ends) {
      ++local_edges[from];
      if (both_ends) ++local_edges[to];
    }
  }
  return std::ranges::any_of(local_edges, [](uint32_t count) { return count > kMaxLocalEdges; });
}

StatusOr<placement::Plan> PlaceSet(Observer& observer, const placement::Options& options,
                                   const ImportSet& set) {
  struct Local {
    const std::vector<graphfile::Edge>* ends;
    bool mutual;
  };
  std::vector<Local> locals;
  for (const auto& [name, edges] : set.plain_edges) {
    const AssociationType& type = set.schema.association_type(name);
    if (type.local) locals.push_back({&edges.ends, InverseOf(type, set.schema)->local});
  }
  const std::vector<uint64_t> hashes = placement::IdHashes(set.users);
  Meter meter = observer.BeginStep("Placing users");
  meter(0, hashes.size());
  if (locals.size() == 1) {
    return placement::MakePlan(options, hashes, *locals[0].ends, /*directed=*/!locals[0].mutual);
  }
  std::vector<placement::Edge> reads;
  for (const Local& local : locals) {
    for (const auto& [from, to] : *local.ends) {
      reads.emplace_back(from, to);
      if (local.mutual) reads.emplace_back(to, from);
    }
  }
  return placement::MakePlan(options, hashes, reads, /*directed=*/true);
}

class EdgeLoader {
 public:
  EdgeLoader(const Caller& caller, const ImportSet& set, uint64_t load)
      : caller_(caller), set_(set), load_(load) {}

  Status LoadEdges(Observer& observer, std::span<const uint32_t> order) {
    using Side = Adjacency::Side;
    struct Lists {
      const std::string* type;
      const PlainEdges* edges;
      Adjacency adjacency;
    };
    std::vector<Lists> all;
    uint64_t total = 0;
    for (const auto& [name, edges] : set_.plain_edges) {
      const AssociationType& type = set_.schema.association_type(name);
      const AssociationType* inverse = InverseOf(type, set_.schema);
      const size_t users = set_.users.size();
      all.push_back(
          {&name, &edges, {users, edges.ends, inverse == &type ? Side::kBoth : Side::kFirst}});
      if (inverse != nullptr && inverse != &type) {
        all.push_back({&inverse->name, &edges, {users, edges.ends, Side::kSecond}});
      }
      total += edges.ends.size() * (inverse != nullptr ? 2 : 1);
    }
    Pipeline pipeline(caller_, kLoadCallsInFlight);
    Meter meter = observer.BeginStep("Writing edges");
    uint64_t done = 0;
    for (const uint32_t user : order) {
      for (const Lists& lists : all) {
        for (std::span<const uint32_t> left = lists.adjacency.At(user); !left.empty();) {
          const std::span<const uint32_t> part = TakePage(left);
          KITH_RETURN_IF_ERROR(pipeline.Send(ListRequest(user, *lists.type, *lists.edges, part)));
          meter(done += part.size(), total);
        }
      }
    }
    return pipeline.Finish();
  }

 private:
  v1::Request ListRequest(uint32_t user, const std::string& type, const PlainEdges& edges,
                          std::span<const uint32_t> part) const {
    v1::Request request;
    v1::LoadAssociationsRequest& list = *request.mutable_load_associations();
    list.set_load(load_);
    list.set_user(set_.users[user]);
    list.set_type(type);
    for (const uint32_t edge : part) {
      const auto [from, to] = edges.ends[edge];
      list.add_others(set_.users[from == user ? to : from]);
      list.add_times(edges.times[edge]);
    }
    return request;
  }

  const Caller& caller_;
  const ImportSet& set_;
  const uint64_t load_;
};

}  // namespace

StatusOr<std::optional<LoadSummary>> LoadIntoEmptyCluster(const Caller& caller, Observer& observer,
                                                          const ImportSet& set,
                                                          const LoadChoices& choices) {
  if (set.users.empty() || HasUserOverLimit(set) || MayExcludeItself(set)) return std::nullopt;
  return RunLoad(
      caller, observer,
      {.users = set.users,
       .plan = [&](const placement::Options& options) { return PlaceSet(observer, options, set); },
       .write =
           [&](uint64_t load, std::span<const uint32_t> order) {
             return EdgeLoader(caller, set, load).LoadEdges(observer, order);
           }},
      choices);
}

}  // namespace kith::ops
