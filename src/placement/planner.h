// Decides where users should live. Pure: events go in, the desired placement comes out, and the
// same options and events always give the same placement.
#pragma once

#include <cstdint>
#include <memory>
#include <span>
#include <string_view>
#include <vector>

#include "base/ids.h"
#include "base/status.h"
#include "placement/search.h"

namespace kith::placement {

// The caller's dense number for a user. It may be used again once the user is removed.
using UserIndex = uint32_t;

// A set of users that Social Hash keeps together: see social_hash.h.
using GroupId = uint32_t;
inline constexpr uint32_t kDefaultGroups = 1024;
inline constexpr uint32_t kMaxGroups = 4096;

// docs/placement.md describes the policies. Those from kRefined on are offline.
enum class Policy { kOnline, kPaper, kHash, kFull, kRefined, kMetis, kModularity, kSocialHash };

// InvalidArgument, listing the policies, for an unknown name.
StatusOr<Policy> ParsePolicy(std::string_view name);
std::string_view PolicyName(Policy policy);
// An offline policy needs the whole graph, which only MakePlan has. A Planner under one treats
// every event as under kOnline.
bool IsOffline(Policy policy);

struct Options {
  Policy policy = Policy::kOnline;
  uint32_t shards = 1;    // The planner starts with shards 0 to shards - 1; see Planner::Create.
  uint32_t replicas = 0;  // K: the fewest replicas a user has.
  bool locality = true;   // If false, only the K replicas are kept. See HasLocality.
  uint64_t seed = 1;
  double master_cap = 1.03;  // Bounds the fullest shard over the mean, in users mastered.
  double work_cap = 1.10;    // Bounds the same ratio in local edges of the users mastered.
  // The relative capacity of each shard; its share of users and work is in proportion. Empty: 1.
  std::vector<double> weights;
  double effort = kDefaultEffort;    // How long kRefined and kSocialHash search: see Search.
  uint32_t groups = kDefaultGroups;  // How many groups kSocialHash makes.
};

// Whether users are copied to their readers' shards. Under kSocialHash they never are.
bool HasLocality(const Options& options);

// InvalidArgument, naming the cause, unless there are more than K shards and the rest is in range.
Status Validate(const Options& options);
// InvalidArgument unless `groups` is from 1 to kMaxGroups.
Status ValidateGroups(uint32_t groups);

struct Metrics {
  uint64_t users = 0;
  uint64_t reads = 0;  // Directed edges; a friendship is two.
  uint64_t master_moves = 0;
  double replication_overhead = 0;  // Mean replicas a user.
  double master_imbalance = 1;
  double work_imbalance = 1;
};

// An edge from `reader` to `target` means that the reader's master shard needs a copy of the
// target. Users named in a call exist, unless it adds them. Many threads may read it while none
// changes it.
class Planner {
 public:
  // Takes what Validate accepts, and also `shards` 0: the caller then adds shards under any ids, at
  // most kMaxShards at a time, and at least one before the first user. While there are K shards or
  // fewer, every user has a copy on each, so Replicas returns fewer than K.
  static StatusOr<std::unique_ptr<Planner>> Create(const Options& options);
  virtual ~Planner() = default;

  // Events. Each may move any unpinned master. An edge that is already there, is already gone, or
  // joins a user to itself changes nothing. `id_hash` is the StableHash of the user's id.
  virtual void AddUser(UserIndex user, uint64_t id_hash) = 0;
  virtual void RemoveUser(UserIndex user) = 0;  // Removes its edges too, in both directions.
  virtual void AddEdge(UserIndex reader, UserIndex target) = 0;
  virtual void RemoveEdge(UserIndex reader, UserIndex target) = 0;
  virtual void AddFriendship(UserIndex a, UserIndex b) = 0;  // Both directions as one event.
  virtual void RemoveFriendship(UserIndex a, UserIndex b) = 0;

  // With `fill`, masters move to the new shard at once; otherwise it fills from arrivals, and until
  // it has, the others may stay as full as they were. AlreadyExists for an id in use.
  virtual Status AddShard(ShardId shard, bool fill) = 0;
  // As AddShard, for a shard whose weight is not 1.
  virtual Status AddWeightedShard(ShardId shard, double weight, bool fill) = 0;
  // NotFound for an unknown shard; FailedPrecondition if no more than K shards would remain.
  virtual Status RemoveShard(ShardId shard) = 0;

  // Moves masters onto the shards that hold less than their share, as `fill` would have. This and
  // RemoveShard take time in proportion to the edges.
  virtual void Rebalance() = 0;

  // Searches for a placement with fewer replicas that differs in at most `max_moves` masters, and
  // adopts it. It respects pins and sizes, and keeps the caps if they held. To preview it, run it
  // on a restored copy. FailedPrecondition under kPaper, kHash and kFull, whose rule fixes the
  // masters.
  virtual Status Refine(uint64_t max_moves, const Search& search) = 0;

  // Tells how much data a move of the user would copy, 0 until set. The more it is, the more
  // replicas a move has to save. Moves nobody.
  virtual void SetSize(UserIndex user, uint64_t bytes) = 0;

  // These describe a placement that already exists, and move nobody. A shard that they leave far
  // below its share is taken to be new, and fills from arrivals.
  virtual void RestoreUser(UserIndex user, uint64_t id_hash, ShardId master) = 0;
  virtual void RestoreEdge(UserIndex reader, UserIndex target) = 0;

  // Puts a master on `shard` whatever it costs, and keeps it there until Unpin or until the shard
  // is removed. Neither call moves anybody else; later events restore the caps.
  virtual void Pin(UserIndex user, ShardId shard) = 0;
  virtual void Unpin(UserIndex user) = 0;

  virtual ShardId Master(UserIndex user) const = 0;

  // The shards that should hold a replica, those that master most of the user's readers first.
  // Where locality needs fewer than K, the rest come from `held`, in order, and then by hash.
  virtual std::vector<ShardId> Replicas(UserIndex user, std::span<const ShardId> held) const = 0;

  // The users that `reader` has an edge to, in no order.
  virtual std::vector<UserIndex> Targets(UserIndex reader) const = 0;
  // The users that have an edge to `user`, in no order. The next event may invalidate the span.
  virtual std::span<const UserIndex> Readers(UserIndex user) const = 0;

  // As it was given when the user was added.
  virtual uint64_t IdHash(UserIndex user) const = 0;

  // The existing users whose master or set of needed replicas may have changed since the last
  // call, each once. Added and restored users are among them.
  virtual std::vector<UserIndex> TakeChanged() = 0;
  // At least as many as that would return.
  virtual size_t CountChanged() const = 0;

  // Takes time in proportion to the shards, not the users.
  virtual Metrics Measure() const = 0;
};

}  // namespace kith::placement
