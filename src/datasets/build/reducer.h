// What both ways of building share: records in order of hash go in, and a chunk comes out.
#pragma once

#include <absl/container/btree_map.h>

#include "datasets/format/chunk.h"

namespace kith::dataset {

inline constexpr uint32_t kDefaultPartitions = 32;

// What to do about a key that comes twice. First and last go by the line of the input.
enum class Duplicates { kError, kFirst, kLast };

class Reducer {
 public:
  Reducer(ChunkWriter writer, Duplicates rule) : writer_(std::move(writer)), rule_(rule) {}

  // Records of one hash may come in any order. `is_alone` promises that no other has this hash,
  // which spares a copy.
  Status Add(uint32_t hash, uint64_t line, std::string_view record, bool is_alone = false);
  StatusOr<ChunkFacts> Finish();

  uint64_t duplicates() const { return duplicates_; }

 private:
  struct Candidate {
    uint64_t line = 0;
    std::string record;
    auto operator<=>(const Candidate&) const = default;
  };
  Status FlushGroup();

  ChunkWriter writer_;
  const Duplicates rule_;
  uint64_t duplicates_ = 0;
  // The present group: the keys that share one hash.
  uint32_t hash_ = 0;
  absl::btree_map<std::string, Candidate> group_;
  size_t group_bytes_ = 0;
};

}  // namespace kith::dataset
