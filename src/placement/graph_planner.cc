#include "placement/graph_planner.h"

#include <algorithm>
#include <utility>

#include "base/check.h"
#include "base/limits.h"
#include "base/work.h"
#include "placement/rendezvous.h"

namespace kith::placement {
namespace {

// A move must save one more replica for each this many bytes of the user.
constexpr double kBytesPerSavedCopy = 256 * kKiB;

bool Contains(std::span<const uint32_t> list, uint32_t value) {
  return std::ranges::find(list, value) != list.end();
}

}  // namespace

GraphPlanner::GraphPlanner(const Options& options)
    : options_(options),
      locality_(HasLocality(options)),
      partition_({options.master_cap, options.work_cap}, options.replicas + 1),
      shard_count_(options.shards) {
  for (ShardId shard = 0; shard < options.shards; ++shard) {
    partition_.OpenBin(options.weights.empty() ? 1 : options.weights[shard]);
    shard_ids_.push_back(shard);
  }
}

void GraphPlanner::AddUser(UserIndex user, uint64_t id_hash) {
  KITH_CHECK(shard_count_ > 0);
  Insert(user, id_hash, PlaceNewUser(user, id_hash));
  OnUserAdded(user);
}

void GraphPlanner::RemoveUser(UserIndex user) {
  KITH_CHECK(partition_.Has(user));
  for (UserIndex reader : std::exchange(users_[user].readers, {})) StopReading(reader, user);
  for (UserIndex target : Targets(user)) {
    EraseUnordered(users_[target].readers, user);
    StopReading(user, target);
  }
  partition_.Leave(user, user);
  partition_.RemoveVertex(user);
  OnRemoval();
}

void GraphPlanner::AddEdge(UserIndex reader, UserIndex target) {
  Prefetch(reader, target);
  const Linked linked = Link(reader, target);
  if (linked != Linked::kAlready) OnEdgeAdded(reader, target, linked == Linked::kWithCopy);
}

void GraphPlanner::RemoveEdge(UserIndex reader, UserIndex target) {
  if (Unlink(reader, target)) OnRemoval();
}

void GraphPlanner::AddFriendship(UserIndex a, UserIndex b) {
  Prefetch(a, b);
  const Linked forward = Link(a, b);
  const Linked linked = std::max(forward, Link(b, a));
  if (linked != Linked::kAlready) OnEdgeAdded(a, b, linked == Linked::kWithCopy);
}

void GraphPlanner::RemoveFriendship(UserIndex a, UserIndex b) {
  const bool forward = Unlink(a, b);
  if (Unlink(b, a) || forward) OnRemoval();
}

Status GraphPlanner::AddWeightedShard(ShardId shard, double weight, bool fill) {
  KITH_RETURN_IF_ERROR(ValidateWeight(weight));
  if (FindBin(shard) != kNoBin) return AlreadyExists("shard {} is already in use", shard);
  if (shard_count_ == kMaxShards) {
    return ResourceExhausted("a cluster has at most {} shards", kMaxShards);
  }
  const Bin bin = partition_.OpenBin(weight);
  shard_ids_.resize(balance().bin_count());
  shard_ids_[bin] = shard;
  ++shard_count_;
  if (IsFullyReplicated()) MarkAllChanged();
  if (fill) {
    Rebalance();
  } else {
    partition_.balance().AwaitArrivals();
  }
  return OkStatus();
}

Status GraphPlanner::RemoveShard(ShardId shard) {
  const Bin bin = FindBin(shard);
  if (bin == kNoBin) return NotFound("no such shard {}", shard);
  if (shard_count_ - 1 <= options_.replicas) {
    return FailedPrecondition("without shard {}, {} would remain, and each user needs {}", shard,
                              shard_count_ - 1, options_.replicas + 1);
  }
  partition_.balance().Close(bin);
  partition_.balance().StopAwaiting();
  --shard_count_;
  for (UserIndex user : partition_.members(bin)) partition_.SetPinned(user, false);
  Evacuate(bin);
  KITH_CHECK(partition_.members(bin).empty());
  MarkAllChanged();  // Anyone may have had a replica there to make up K.
  return OkStatus();
}

void GraphPlanner::Rebalance() {
  partition_.balance().StopAwaiting();
  if (balance().total().users > 0) Fill();
}

Status GraphPlanner::Refine(uint64_t /*max_moves*/, const Search& /*search*/) {
  return FailedPrecondition("a placement under the policy {} cannot be refined",
                            PolicyName(options_.policy));
}

void GraphPlanner::SetSize(UserIndex user, uint64_t bytes) {
  KITH_CHECK(partition_.Has(user));
  partition_.SetInertia(user, bytes / kBytesPerSavedCopy);
}

void GraphPlanner::RestoreUser(UserIndex user, uint64_t id_hash, ShardId master) {
  const Bin bin = FindBin(master);
  KITH_CHECK(bin != kNoBin);
  Insert(user, id_hash, bin);
  OnUserRestored(user);
}

void GraphPlanner::RestoreEdge(UserIndex reader, UserIndex target) { Link(reader, target); }

void GraphPlanner::RestoreEdges(const Lists<Vertex>& feeds, const Lists<Vertex>& audiences) {
  KITH_CHECK(balance().total().work == 0 && feeds.size() == partition_.vertex_limit());
  partition_.JoinAll(audiences, feeds);
  for (UserIndex user = 0; user < feeds.size(); ++user) {
    users_[user].readers.assign(audiences[user].begin() + 1, audiences[user].end());
    partition_.AddWork(user, std::ssize(feeds[user]) - 1);
  }
}

void GraphPlanner::Pin(UserIndex user, ShardId shard) {
  const Bin bin = FindBin(shard);
  KITH_CHECK(bin != kNoBin && partition_.Has(user));
  MoveMaster(user, bin);
  partition_.SetPinned(user, true);
}

void GraphPlanner::Unpin(UserIndex user) {
  KITH_CHECK(partition_.Has(user));
  partition_.SetPinned(user, false);
}

ShardId GraphPlanner::Master(UserIndex user) const {
  KITH_CHECK(partition_.Has(user));
  return shard_ids_[partition_.bin(user)];
}

std::vector<ShardId> GraphPlanner::Replicas(UserIndex user, std::span<const ShardId> held) const {
  std::vector<ShardId> copies = {Master(user)};
  if (locality_) {
    const std::span<const Presence> spread = partition_.spread(user);
    std::vector<Presence> needed(spread.begin(), spread.end());
    std::ranges::sort(needed, [&](Presence a, Presence b) {
      return a.count != b.count ? a.count > b.count : shard_ids_[a.bin] < shard_ids_[b.bin];
    });
    for (const Presence& presence : needed) {
      if (presence.bin != partition_.bin(user)) copies.push_back(shard_ids_[presence.bin]);
    }
  }
  if (options_.policy == Policy::kFull && locality_) {
    for (Bin bin = 0; bin < shard_ids_.size(); ++bin) {
      if (balance().IsOpen(bin) && partition_.CountAt(user, bin) == 0) {
        copies.push_back(shard_ids_[bin]);
      }
    }
  }
  for (ShardId shard : held) {
    if (copies.size() > options_.replicas) break;
    if (FindBin(shard) != kNoBin && !Contains(copies, shard)) copies.push_back(shard);
  }
  while (copies.size() <= options_.replicas && copies.size() < shard_count_) {
    copies.push_back(shard_ids_[HashedBin(IdHash(user), copies)]);
  }
  copies.erase(copies.begin());
  return copies;
}

std::vector<UserIndex> GraphPlanner::Targets(UserIndex reader) const {
  KITH_CHECK(partition_.Has(reader));
  const std::span<const Net> nets = partition_.nets(reader);
  return {nets.begin() + 1, nets.end()};  // Its own net is joined first and left last.
}

std::vector<UserIndex> GraphPlanner::TakeChanged() {
  std::vector<UserIndex> changed = std::exchange(changed_, {});
  for (UserIndex user : changed) is_changed_[user] = false;
  std::erase_if(changed, [&](UserIndex user) { return !partition_.Has(user); });
  return changed;
}

Metrics GraphPlanner::Measure() const {
  Metrics metrics;
  metrics.users = balance().total().users;
  metrics.reads = balance().total().work;
  metrics.master_moves = master_moves_;
  metrics.master_imbalance = balance().Imbalance(&Mass::users);
  metrics.work_imbalance = balance().Imbalance(&Mass::work);
  if (metrics.users == 0) return metrics;
  if (IsFullyReplicated()) {
    metrics.replication_overhead = shard_count_ - 1;
  } else if (!locality_) {
    metrics.replication_overhead = options_.replicas;
  } else {
    metrics.replication_overhead =
        static_cast<double>(partition_.cost() - metrics.users) / metrics.users;
  }
  return metrics;
}

double GraphPlanner::MeanFanout() const {
  std::vector<UserIndex> last_reader(shard_ids_.size(), partition_.vertex_limit());
  const std::vector<Bin> bins = partition_.Assignment();
  uint64_t feeds = 0;
  uint64_t shards = 0;
  for (UserIndex user = 0; user < partition_.vertex_limit(); ++user) {
    if (partition_.mass(user).work == 0) continue;
    ++feeds;
    for (UserIndex read : partition_.nets(user)) {
      shards += std::exchange(last_reader[bins[read]], user) != user;
    }
  }
  return feeds == 0 ? 0 : static_cast<double>(shards) / feeds;
}

void GraphPlanner::MoveMaster(UserIndex user, Bin to) {
  const Bin from = partition_.bin(user);
  if (from == to) return;
  MarkChanged(user);
  for (Net net : partition_.nets(user)) {
    if (is_changed_[net] || !locality_) continue;
    if (partition_.CountAt(net, from) == 1 || partition_.CountAt(net, to) == 0) MarkChanged(net);
  }
  partition_.Move(user, to);
  ++master_moves_;
}

void GraphPlanner::NoteMovesSince(std::span<const Bin> before) {
  for (UserIndex user = 0; user < before.size(); ++user) {
    if (partition_.bin(user) == before[user]) continue;
    ++master_moves_;
    MarkChanged(user);
    if (!locality_) continue;
    for (Net net : partition_.nets(user)) MarkChanged(net);
  }
}

Bin GraphPlanner::HashedBin(uint64_t id_hash, std::span<const ShardId> taken) const {
  Rendezvous rendezvous(id_hash);
  Bin best = kNoBin;
  for (Bin bin = 0; bin < shard_ids_.size(); ++bin) {
    if (!balance().IsOpen(bin) || Contains(taken, shard_ids_[bin])) continue;
    if (rendezvous.Offer(shard_ids_[bin], balance().weight(bin))) best = bin;
  }
  return best;
}

void GraphPlanner::Insert(UserIndex user, uint64_t id_hash, Bin bin) {
  partition_.AddVertex(user, bin);
  partition_.Join(user, user);
  CountWork();
  users_.GrowToHold(user);
  is_changed_.resize(users_.size());
  users_[user].id_hash = id_hash;
  MarkChanged(user);
}

// On a large graph an edge's time goes on cache misses, which overlap if they are asked for at
// once.
void GraphPlanner::Prefetch(UserIndex a, UserIndex b) const {
  KITH_CHECK(partition_.Has(a) && partition_.Has(b));
  for (UserIndex user : {a, b}) {
    __builtin_prefetch(partition_.spread(user).data());
    for (std::span<const uint32_t> list : {partition_.nets(user), Readers(user)}) {
      __builtin_prefetch(list.data());
      __builtin_prefetch(list.data() + list.size());
    }
  }
}

bool GraphPlanner::HasEdge(UserIndex reader, UserIndex target) const {
  const std::span<const Net> targets = partition_.nets(reader);
  return targets.size() < Readers(target).size() ? Contains(targets, target)
                                                 : Contains(Readers(target), reader);
}

GraphPlanner::Linked GraphPlanner::Link(UserIndex reader, UserIndex target) {
  KITH_CHECK(partition_.Has(reader) && partition_.Has(target));
  if (reader == target || HasEdge(reader, target)) return Linked::kAlready;
  users_[target].readers.push_back(reader);
  partition_.AddWork(reader, 1);
  if (!partition_.Join(reader, target)) return Linked::kWithoutCopy;
  if (locality_) MarkChanged(target);
  return Linked::kWithCopy;
}

bool GraphPlanner::Unlink(UserIndex reader, UserIndex target) {
  KITH_CHECK(partition_.Has(reader) && partition_.Has(target));
  if (reader == target || !HasEdge(reader, target)) return false;
  EraseUnordered(users_[target].readers, reader);
  StopReading(reader, target);
  return true;
}

void GraphPlanner::StopReading(UserIndex reader, UserIndex target) {
  partition_.AddWork(reader, -1);
  if (partition_.Leave(reader, target) && locality_) MarkChanged(target);
}

bool GraphPlanner::IsFullyReplicated() const {
  return shard_count_ <= options_.replicas + 1 || (options_.policy == Policy::kFull && locality_);
}

Bin GraphPlanner::FindBin(ShardId shard) const {
  for (Bin bin = 0; bin < shard_ids_.size(); ++bin) {
    if (shard_ids_[bin] == shard && balance().IsOpen(bin)) return bin;
  }
  return kNoBin;
}

void GraphPlanner::MarkChanged(UserIndex user) {
  if (is_changed_[user]) return;
  is_changed_[user] = true;
  changed_.push_back(user);
}

void GraphPlanner::MarkAllChanged() {
  for (UserIndex user = 0; user < partition_.vertex_limit(); ++user) MarkChanged(user);
}

}  // namespace kith::placement
