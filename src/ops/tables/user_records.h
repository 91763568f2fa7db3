#pragma once

#include <functional>

#include "calls/schema.h"
#include "ops/sorter.h"
#include "ops/tables/ledger.h"

namespace kith::ops {

// An import's objects and halves, grouped by the user that holds them. On the way out it drops
// those that repeat an earlier row, that another association excludes, or that their type does not
// keep. Both halves of a pair share their fate, since each end comes to the same.
class UserRecords {
 public:
  struct Record {
    std::string_view user;
    Origin origin;
    std::string_view encoded;  // A v1::Object or a v1::Association.
    bool is_object = false;
    // Of a half.
    uint32_t type = 0;
    std::string_view other;
    bool is_twin = false;  // Its row gave the other half.
  };
  using Visitor = std::function<Status(const Record&)>;

  explicit UserRecords(const Schema& schema) : schema_(schema) {}

  Status AddObject(Origin origin, const v1::Object& object);
  // Adds both halves.
  Status AddAssociation(Origin origin, v1::Association association);

  // A user's objects come before its halves. What is dropped is entered in `ledger`, if that is not
  // null.
  Status ForEach(Ledger* ledger, const Visitor& visit);
  uint64_t size() const { return sorter_.size(); }

 private:
  class Sieve;

  Status AddHalf(Origin origin, const v1::Association& half, const AssociationType& type,
                 bool is_twin);

  const Schema& schema_;
  Sorter sorter_;
};

}  // namespace kith::ops
