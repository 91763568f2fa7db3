// Keeps a shard that has just started from acting on its disk until others have had the chance to
// say that the disk is an old one. No I/O.
#pragma once

#include <optional>
#include <vector>

#include <absl/container/flat_hash_set.h>

#include "base/executor.h"
#include "cluster/entry.h"

namespace kith {

// An old disk brings back old entries, whose guards may be none, or as stale as itself. Once the
// leader has sent the present entries, the present guards protect their users. With K=0 there are
// none, so the shard also hears from its neighbours, which remember how far it had got.
class Probation {
 public:
  explicit Probation(ShardId self) : self_(self) {}

  // The shard has begun to listen to others. It is on probation until some time after this.
  void Begin(Instant now) { began_ = now; }

  // The next few live shards in order of number. The shard keeps circuits to them for this purpose.
  std::vector<ShardId> Neighbours(const wire::Cluster& cluster) const;

  // Call this when a frame from that shard shows nothing against this disk.
  void NoteConsent(ShardId shard) { consenting_.insert(shard); }
  // Call this when the leader has sent all the shard's entries.
  void NoteListed() { is_listed_ = true; }

  // Once true, it stays so.
  bool IsOver(const wire::Cluster& cluster, Instant now) {
    return is_over_ || Review(cluster, now);
  }

 private:
  bool Review(const wire::Cluster& cluster, Instant now);

  const ShardId self_;
  std::optional<Instant> began_;
  absl::flat_hash_set<ShardId> consenting_;
  bool is_listed_ = false;
  bool is_over_ = false;
};

}  // namespace kith
