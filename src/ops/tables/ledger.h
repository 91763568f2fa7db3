#pragma once

#include <vector>

#include "graphfile/rejections.h"

namespace kith::ops {

// A row of one of an import's tables. Earlier rows compare lower.
class Origin {
 public:
  Origin(size_t table, uint64_t line) : packed_(uint64_t{table} << kLineBits | line) {}
  explicit Origin(uint64_t packed) : packed_(packed) {}

  size_t table() const { return packed_ >> kLineBits; }
  uint64_t line() const { return packed_ % (uint64_t{1} << kLineBits); }
  uint64_t packed() const { return packed_; }

 private:
  static constexpr int kLineBits = 48;

  uint64_t packed_;
};

// What became of every row of one table.
struct TableAccount {
  uint64_t imported() const { return rows - duplicates - skipped - rejected; }

  uint64_t rows = 0;
  uint64_t duplicates = 0;  // Associations and labels that an earlier row has.
  // Those with NULL for an end or a label, and those beyond the newest that their type keeps.
  uint64_t skipped = 0;
  uint64_t rejected = 0;
  uint64_t lost_refs = 0;  // Objects that were imported with a ref to nothing.
  graphfile::Rejections rejections;
};

// One account for each table, in the order of the mapping.
class Ledger {
 public:
  explicit Ledger(size_t tables) : accounts_(tables) {}

  TableAccount& of(Origin row) { return accounts_[row.table()]; }
  void Reject(Origin row, std::string_view reason) {
    ++of(row).rejected;
    of(row).rejections.Add(row.line(), reason);
  }

  const std::vector<TableAccount>& accounts() const { return accounts_; }

 private:
  std::vector<TableAccount> accounts_;
};

}  // namespace kith::ops
