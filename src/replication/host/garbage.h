#pragma once

#include <string>

#include <absl/container/btree_map.h>

#include "graph/layout/keys.h"
#include "kv/group_commit.h"

namespace kith {

// The slots that no copy has any more, but whose pages are too many to erase at once.
class Garbage {
 public:
  // Reads the list from the disk.
  explicit Garbage(GroupCommit& disk);

  // Stages the slot's addition to the list.
  void Add(Slot slot);
  bool empty() const { return slots_.empty(); }
  // Erases a few pages, and commits.
  void CollectSome();

 private:
  GroupCommit& disk_;
  absl::btree_map<Slot, std::string> slots_;  // Each with the key to go on from.
};

}  // namespace kith
