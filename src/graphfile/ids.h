// What tells a user's id from the other things that stand in its place: nulls, rounded numbers,
// comments, and ids of another kind.
#pragma once

#include <array>
#include <cstddef>
#include <optional>
#include <span>
#include <string>
#include <string_view>

#include <absl/container/flat_hash_set.h>

#include "base/status.h"

namespace kith::graphfile {

// The ids of one set of users mostly have one shape. kNumber is a whole number, however written.
enum class Shape { kNumber, kFraction, kUuid, kAddress, kLink, kHandle, kTag, kWord, kMixed };

Shape ShapeOf(std::string_view cell);
// For messages, in the plural: "numbers".
std::string_view NameOf(Shape shape);

// Some cells of a sample, but for the missing ones. It keeps views of them.
class ValueSet {
 public:
  void Add(std::string_view cell);

  size_t cells() const { return cells_; }
  // These take 7.0 for 7.
  size_t distinct() const { return values_.size(); }
  bool Has(std::string_view cell) const;
  size_t SharedWith(const ValueSet& other) const;

  // What nine in ten cells have, or else kMixed.
  Shape shape() const;
  bool is_unique() const { return distinct() == cells_; }
  const absl::flat_hash_set<std::string_view>& values() const { return values_; }

 private:
  size_t cells_ = 0;
  std::array<size_t, static_cast<size_t>(Shape::kMixed)> by_shape_ = {};
  absl::flat_hash_set<std::string_view> values_;
};

// Whether `id` is NULL, \N, NaN or the like. Among names, only spellings that are nobody's name.
bool IsNull(std::string_view id, bool among_names);

// An error, which is to end the whole file, if `id` is like 1.29403E+18: many ids became that one.
Status CheckNotRounded(std::string_view id);

// How to read the ids of one file, as its sample shows.
class IdRules {
 public:
  struct Options {
    bool is_literal = true;        // Every valid id is taken as it is written.
    bool may_be_exported = false;  // Kith may have written the file, and quotes always make an id.
  };

  IdRules() = default;
  // An error if a spreadsheet has rounded the ids.
  static StatusOr<IdRules> Learn(const ValueSet& ids, Options options);

  // InvalidArgument if the row is to be rejected, with a message that goes on from "column 2". Any
  // other error ends the file.
  Status Check(std::string_view id, bool quoted) const;

  // What to make of a line such as `#rust,alice`, which begins like a comment and is shaped like a
  // row. `first` and `other` are its ids. `shape_tells` is false where any two words have that
  // shape.
  enum class Marked { kComment, kRow, kDoubtful };
  Marked Judge(std::string_view first, std::string_view other, bool shape_tells) const;

 private:
  Options options_;
  bool among_names_ = true;
  std::string marks_;                       // Those of comments that begin ids in the sample.
  absl::flat_hash_set<std::string> known_;  // The sample's ids, unless they are numbers.
};

// A warning if one number is written in two ways among `users`, as 7 and 7.0.
std::optional<std::string> WarnOfSplitUsers(std::span<const std::string> users);

}  // namespace kith::graphfile
