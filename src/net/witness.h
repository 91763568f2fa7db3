// Tells when a shard's disk has gone back in time, by the marks in its frames. No I/O.
//
// Every frame from a shard says how far its disk has been synced. Its peers remember that, and
// their frames say what they remember. A disk that has not passed such a mark has lost writes.
#pragma once

#include <absl/container/btree_map.h>

#include "kith/internal/messages.pb.h"
#include "net/circuits.h"

namespace kith {

using DiskRuns = google::protobuf::RepeatedPtrField<wire::DiskMark>;

// Whether a disk that is at `now`, after runs that ended at `runs`, has been at `mark`. A mark from
// an earlier life, or from before all of `runs`, is taken on trust.
bool HasPassed(const wire::DiskMark& now, const DiskRuns& runs, const wire::DiskMark& mark);

// What one node remembers of the shards' disks.
class Witness {
 public:
  struct Memory {
    wire::DiskMark mark;
    bool is_saved = true;
  };

  // Whether a frame from a shard may go on to `circuits`. One from a disk that has gone back may
  // not, and its sender is sent the evidence.
  bool Admit(ShardId sender, const wire::Frame& frame, Circuits& circuits);
  void Stamp(ShardId receiver, wire::Frame& frame) const;

  // Lets an owner save the memories on its disk, and put them back.
  absl::btree_map<ShardId, Memory>& memories() { return memories_; }

 private:
  absl::btree_map<ShardId, Memory> memories_;
};

}  // namespace kith
