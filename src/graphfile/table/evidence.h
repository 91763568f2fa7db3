// What a table's values say about whether two columns are the ends of its edges.
#pragma once

#include <cstddef>
#include <string>

#include "graphfile/table/columns.h"

namespace kith::graphfile {

// The ends of a graph draw on one set of users, seldom name the same one, and seldom repeat a pair.
struct Pairing {
  size_t first = 0;
  size_t second = 0;
  size_t shared = 0;   // Distinct values that are in both columns.
  double overlap = 0;  // That, as a share of those in either.
  size_t loops = 0;    // Rows with the same value in both.
  size_t repeats = 0;  // Rows with the same two values as an earlier one.
  // Why they cannot be the ends; empty if nothing speaks against it.
  std::string objection;

  bool is_possible() const { return objection.empty(); }
};

Pairing Compare(const Table& table, size_t first, size_t second);

// Whether the column has only true and false, or the like.
bool HoldsFlags(const Column& column);
// Whether it has only 0, 1 and -1, or fractions. Beside two other columns, those are weights.
bool HoldsWeights(const Column& column);
// Whether it has another value in each row, in a way that chance does not explain.
bool MayNumberRows(const Table& table, size_t column);
// Whether the table is square, with a cell for each pair of users.
bool IsMatrix(const Table& table);

}  // namespace kith::graphfile
