// Where a shard's disk is in its history, and what it remembers of the other shards' disks.
#pragma once

#include <optional>
#include <string>

#include "kv/group_commit.h"
#include "net/witness.h"

namespace kith {

// Each sync saves the disk's next mark, and frames show it only afterwards. The same sync saves the
// marks of the frames handled so far: a guard that has a master's write knows how far that master's
// disk had got.
class DiskHistory {
 public:
  // Begins the run `identity.boots`, and adds the last one to `identity`, which the caller saves
  // before the next sync.
  DiskHistory(GroupCommit& disk, wire::ShardIdentity& identity, uint64_t random_bits);

  // Call this before the run has sent any frame, and then sync.
  void BeginLife(uint64_t life);

  void Stamp(NodeId receiver, bool has_session, wire::Frame& frame) const;
  // Returns the evidence, in words, if the frame shows that this disk has gone back.
  std::optional<std::string> EvidenceIn(NodeId sender, const wire::Frame& frame) const;
  // Whether the frame may go on to `circuits`.
  bool Admit(NodeId sender, const wire::Frame& frame, Circuits& circuits);

  // Saves what it has witnessed, for a shard that has no other reason to sync.
  void SaveSoon();

 private:
  void BeforeSync(bool has_commits);

  GroupCommit& disk_;
  DiskRuns runs_;
  wire::DiskMark durable_;
  wire::DiskMark syncing_;
  Witness witness_;
};

}  // namespace kith
