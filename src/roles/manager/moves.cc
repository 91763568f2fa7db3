#include "roles/manager/moves.h"

namespace kith {
namespace {

template <typename To, typename From, typename Predicate>
void AddEach(To& to, const From& from, Predicate predicate) {
  for (const ShardId shard : from) {
    if (!Contains(to, shard) && predicate(shard)) to.push_back(shard);
  }
}

template <typename A, typename B>
bool SameSet(const A& a, const B& b) {
  return std::is_permutation(a.begin(), a.end(), b.begin(), b.end());
}

void Assign(google::protobuf::RepeatedField<uint32_t>& field, const ShardList& shards) {
  field.Assign(shards.begin(), shards.end());
}

// The shards that take copies, in an order of the user's own.
ShardList ByHash(const wire::Cluster& cluster, const std::string& user) {
  std::vector<std::pair<uint64_t, ShardId>> ranked;
  for (const wire::ShardInfo& shard : cluster.shards()) {
    if (TakesCopies(cluster, shard.id()))
      ranked.emplace_back(StableHash(user, shard.id()), shard.id());
  }
  std::ranges::sort(ranked);
  ShardList shards;
  for (const auto& [hash, shard] : ranked) shards.push_back(shard);
  return shards;
}

}  // namespace

bool TakesCopies(const wire::Cluster& cluster, ShardId shard) {
  const wire::ShardInfo* info = FindShard(cluster, shard);
  return info != nullptr && !info->down() && info->membership() == wire::ShardInfo::ACTIVE;
}

bool AnyTakesCopies(const wire::Cluster& cluster) {
  return std::any_of(
      cluster.shards().begin(), cluster.shards().end(),
      [&](const wire::ShardInfo& shard) { return TakesCopies(cluster, shard.id()); });
}

Target ChooseTarget(const wire::Entry& entry, const wire::Cluster& cluster, ShardId wanted_master,
                    WantedReplicas wanted_replicas, std::span<const ShardId> returned) {
  const size_t guard_count = cluster.settings().replicas();
  const ShardList holders = entry.version() == 0 ? ShardList() : HoldersOf(entry);
  Target target;
  if (TakesCopies(cluster, wanted_master)) {
    target.master = wanted_master;
  } else {
    target.master = holders.empty() ? ByHash(cluster, entry.user()).front() : entry.master();
  }
  const auto usable = [&](ShardId shard) {
    return shard != target.master && TakesCopies(cluster, shard);
  };
  const auto is_current = [&](ShardId shard) {
    return !holders.empty() && (shard == entry.master() || IsGuardOrJoining(entry, shard));
  };
  const std::string& zone = FindShard(cluster, target.master)->zone();
  const auto is_outside = [&](ShardId shard) {
    return usable(shard) && FindShard(cluster, shard)->zone() != zone;
  };

  const auto has_returned = [&](ShardId shard) {
    return usable(shard) && Contains(returned, shard) && Contains(holders, shard);
  };

  ShardList held;
  AddEach(held, holders, [&](ShardId shard) { return usable(shard) && is_current(shard); });
  AddEach(held, holders, has_returned);
  AddEach(held, holders, usable);
  const bool spans_zones =
      guard_count > 0 && std::any_of(cluster.shards().begin(), cluster.shards().end(),
                                     [&](const auto& shard) { return is_outside(shard.id()); });
  if (spans_zones) {
    // A shard in another zone goes first, so that a replica kept only to make up K is one in
    // another zone.
    if (std::ranges::none_of(held, is_outside)) {
      const ShardList any = ByHash(cluster, entry.user());
      held.push_back(*std::ranges::find_if(any, is_outside));
    }
    const auto outside = std::ranges::find_if(held, is_outside);
    std::rotate(held.begin(), outside, outside + 1);
  }
  std::vector<ShardId> wanted = wanted_replicas(held);
  wanted.push_back(wanted_master);

  ShardList ranked;
  AddEach(ranked, wanted, [&](ShardId shard) { return usable(shard) && is_current(shard); });
  AddEach(ranked, wanted, has_returned);
  AddEach(ranked, wanted, usable);
  AddEach(ranked, held, usable);
  if (ranked.size() < guard_count) AddEach(ranked, ByHash(cluster, entry.user()), usable);
  // A shard being drained stays a guard while no other can take its place.
  AddEach(ranked, holders,
          [&](ShardId shard) { return shard != target.master && is_current(shard); });
  ShardList guards(ranked.begin(), ranked.begin() + std::min(guard_count, ranked.size()));
  if (spans_zones && std::ranges::none_of(guards, is_outside)) {
    guards.back() = *std::ranges::find_if(ranked, is_outside);
  }
  AddEach(target.guards, wanted, [&](ShardId shard) { return Contains(guards, shard); });
  AddEach(target.guards, guards, [](ShardId /*shard*/) { return true; });

  AddEach(target.replicas, wanted, [&](ShardId shard) {
    if (shard == target.master || Contains(guards, shard)) return false;
    return usable(shard) || Contains(holders, shard);
  });
  return target;
}

void PlaceAt(wire::Entry& entry, const Target& target) {
  entry.set_master(target.master);
  Assign(*entry.mutable_guards(), target.guards);
  entry.clear_joining();
  Assign(*entry.mutable_replicas(), target.replicas);
}

Move NextMove(const wire::Entry& entry, const Target& target) {
  const ShardList in_sync = MasterAndGuardsOf(entry);
  ShardList wanted_in_sync = {target.master};
  wanted_in_sync.insert(wanted_in_sync.end(), target.guards.begin(), target.guards.end());

  ShardList joining;
  AddEach(joining, wanted_in_sync, [&](ShardId shard) { return !Contains(in_sync, shard); });
  const auto is_plain = [&](ShardId shard) {
    return !Contains(in_sync, shard) && !Contains(joining, shard);
  };
  ShardList replicas;
  AddEach(replicas, HoldersOf(entry), is_plain);
  AddEach(replicas, target.replicas, is_plain);

  Move move{Move::When::kNow, entry};
  if (!SameSet(joining, entry.joining()) || !SameSet(replicas, entry.replicas())) {
    Assign(*move.next.mutable_joining(), joining);
    Assign(*move.next.mutable_replicas(), replicas);
    return move;
  }
  if (target.master != entry.master() || !SameSet(in_sync, wanted_in_sync) || entry.await_lease()) {
    // The old master stays a guard for one step, so that the new one hears it give up.
    const bool swaps = target.master != entry.master();
    Target next{target.master, target.guards, replicas};
    AddEach(next.guards, in_sync, [&](ShardId shard) { return swaps && shard == entry.master(); });
    AddEach(next.replicas, in_sync, [&](ShardId shard) {
      return Contains(target.replicas, shard) && !Contains(next.guards, shard);
    });
    PlaceAt(move.next, next);
    move.next.set_await_lease(false);
    move.when = Move::When::kOnceReady;
    return move;
  }
  const bool same_successor = target.guards.empty() || target.guards[0] == entry.guards(0);
  move.when = SameSet(target.replicas, replicas) && same_successor ? Move::When::kNever
                                                                   : Move::When::kAnyTime;
  PlaceAt(move.next, target);
  return move;
}

}  // namespace kith
