// Rewrites a shard's store from format 1, which had a value for each row, into pages.
#pragma once

#include <string>

#include <absl/container/flat_hash_map.h>

#include "base/ids.h"
#include "graph/layout/page_store.h"
#include "kith/internal/stored.pb.h"
#include "kv/group_commit.h"

namespace kith {

// Each commit moves some rows of one copy: it writes their pages and erases them. So the store
// never holds a row twice or not at all, and after a crash or a full disk the work goes on from
// what is left. Nothing else may use the copies until it is done.
class Migration {
 public:
  // `on_done` runs once all is durable, and never if the disk fails.
  Migration(Executor& executor, GroupCommit& disk, ShardId shard, Task on_done);

 private:
  void TakeTurn();
  // Finds the copy after `last_head_`. False if there is none.
  bool FindNextCopy();
  // Moves some rows of `slot_`, and returns how many bytes they were.
  size_t MoveSomeRows();
  // Adds what a row of format 1 has become to `batch`. False if the row is damaged.
  bool Convert(std::string_view key, std::string_view value, std::string& batch);
  std::optional<TypeNumber> FindTypeNumber(const v1::Object& object);

  Executor& executor_;
  GroupCommit& disk_;
  const ShardId shard_;
  Task on_done_;
  PageStore pages_;
  absl::flat_hash_map<std::string, TypeNumber> type_numbers_;
  std::string last_head_;
  Slot slot_ = 0;  // The copy in hand; 0 if there is none.
  std::string resume_from_;
  uint64_t copies_ = 0;
  uint64_t copies_begun_ = 0;
  Instant next_report_{};
  Lifetime lifetime_;
};

}  // namespace kith
