// What all policies share: the graph, the shards, and the replicas that follow from the masters.
#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "placement/partition.h"
#include "placement/planner.h"

namespace kith::placement {

// A policy derives from this and chooses masters in the hooks. User u is vertex u of the partition,
// and net u holds u and its readers.
class GraphPlanner : public Planner {
 public:
  void AddUser(UserIndex user, uint64_t id_hash) final;
  void RemoveUser(UserIndex user) final;
  void AddEdge(UserIndex reader, UserIndex target) final;
  void RemoveEdge(UserIndex reader, UserIndex target) final;
  void AddFriendship(UserIndex a, UserIndex b) final;
  void RemoveFriendship(UserIndex a, UserIndex b) final;
  Status AddShard(ShardId shard, bool fill) final { return AddWeightedShard(shard, 1, fill); }
  Status AddWeightedShard(ShardId shard, double weight, bool fill) final;
  Status RemoveShard(ShardId shard) final;
  void Rebalance() final;
  Status Refine(uint64_t max_moves, const Search& search) override;
  void SetSize(UserIndex user, uint64_t bytes) final;
  void RestoreUser(UserIndex user, uint64_t id_hash, ShardId master) final;
  void RestoreEdge(UserIndex reader, UserIndex target) final;
  void Pin(UserIndex user, ShardId shard) final;
  void Unpin(UserIndex user) final;
  ShardId Master(UserIndex user) const final;
  std::vector<ShardId> Replicas(UserIndex user, std::span<const ShardId> held) const final;
  std::vector<UserIndex> Targets(UserIndex reader) const final;
  std::span<const UserIndex> Readers(UserIndex user) const final { return users_[user].readers; }
  uint64_t IdHash(UserIndex user) const final { return users_[user].id_hash; }
  std::vector<UserIndex> TakeChanged() final;
  size_t CountChanged() const final { return changed_.size(); }
  Metrics Measure() const final;

  // As RestoreEdge for a whole graph. Its users have just been restored, and have no edges. List u
  // of `feeds` is u and those that it reads, and of `audiences` is u and its readers.
  void RestoreEdges(const Lists<Vertex>& feeds, const Lists<Vertex>& audiences);

  double MeanFanout() const;  // See Plan::mean_fanout.

  // Called when the whole graph has arrived, so that no later event will mend what is over a cap.
  virtual void OnLastEvent() {}

 protected:
  // `options` are valid.
  explicit GraphPlanner(const Options& options);

  // The master of a user that is about to be added.
  virtual Bin PlaceNewUser(UserIndex user, uint64_t id_hash) = 0;
  // Each hook runs after the graph has changed.
  virtual void OnUserAdded(UserIndex /*user*/) {}
  virtual void OnUserRestored(UserIndex /*user*/) {}
  // `new_copy`: the edge made a shard need a user that it did not need before.
  virtual void OnEdgeAdded(UserIndex /*reader*/, UserIndex /*target*/, bool /*new_copy*/) {}
  virtual void OnRemoval() {}
  // Gives every shard its share.
  virtual void Fill() = 0;
  // Moves every master off a bin that has been closed. None of them is pinned.
  virtual void Evacuate(Bin bin) = 0;

  // Moves a master, counts the move and notes whose replicas it changes.
  void MoveMaster(UserIndex user, Bin to);

  // Counts and notes the moves that were made on the partition itself since its Assignment was
  // `before`.
  void NoteMovesSince(std::span<const Bin> before);

  // The open bin that the user's id hashes to, leaving out the shards in `taken`.
  Bin HashedBin(uint64_t id_hash, std::span<const ShardId> taken = {}) const;

  const Options& options() const { return options_; }
  Partition& partition() { return partition_; }
  const Partition& partition() const { return partition_; }
  const Balance& balance() const { return partition_.balance(); }

 private:
  struct User {
    IndexList readers;
    uint64_t id_hash = 0;
  };
  enum class Linked { kAlready, kWithoutCopy, kWithCopy };

  void Insert(UserIndex user, uint64_t id_hash, Bin bin);
  void Prefetch(UserIndex a, UserIndex b) const;
  bool HasEdge(UserIndex reader, UserIndex target) const;
  Linked Link(UserIndex reader, UserIndex target);
  bool Unlink(UserIndex reader, UserIndex target);
  void StopReading(UserIndex reader, UserIndex target);
  bool IsFullyReplicated() const;
  Bin FindBin(ShardId shard) const;  // kNoBin for an unknown shard.
  void MarkChanged(UserIndex user);
  void MarkAllChanged();

  const Options options_;
  const bool locality_;
  Partition partition_;
  Column<User> users_;
  std::vector<ShardId> shard_ids_;  // By bin.
  uint32_t shard_count_;
  uint64_t master_moves_ = 0;
  std::vector<UserIndex> changed_;
  std::vector<bool> is_changed_;
};

}  // namespace kith::placement
