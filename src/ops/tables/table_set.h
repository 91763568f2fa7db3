#pragma once

#include <string>
#include <vector>

#include "ops/observer.h"
#include "ops/tables/mapping.h"
#include "ops/tables/user_records.h"
#include "placement/plan.h"

namespace kith::ops {

// The tables of a mapping, read to their ends and checked, before any of them is written. Memory
// grows with the users and their local edges, which the plan needs. All else waits on disk.
struct TableSet {
  // Bad rows are entered in the ledger, and are no error.
  static StatusOr<std::unique_ptr<TableSet>> Read(Observer& observer,
                                                  const std::vector<TableMapping>& tables,
                                                  const v1::Schema& types);

  TableSet(const v1::Schema& types, size_t tables) : schema(types), ledger(tables) {}

  const Schema schema;
  Ledger ledger;
  std::vector<std::string> users;  // They end with the buckets that are needed.
  size_t buckets = 0;
  std::vector<bool> goes_with_ref;     // By table.
  std::vector<placement::Edge> reads;  // From each user to those whose data it reads.
  UserRecords records{schema};
};

}  // namespace kith::ops
