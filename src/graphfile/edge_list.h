// A whole graph in memory, compactly: what `kith plan` places and `kith import` loads.
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <limits>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include <absl/container/flat_hash_map.h>
#include <absl/container/flat_hash_set.h>

#include "base/status.h"
#include "graphfile/reader.h"
#include "graphfile/rejections.h"

namespace kith::graphfile {

// Stands in EdgeList::times for an edge whose row had no time.
inline constexpr int64_t kNoTime = std::numeric_limits<int64_t>::min();

// Two indexes into EdgeList::users.
using Edge = std::pair<uint32_t, uint32_t>;

// rows = edges + duplicates + self_loops + rejected + skipped + other_records.
struct Counts {
  uint64_t rows = 0;
  uint64_t users = 0;
  uint64_t edges = 0;
  uint64_t duplicates = 0;
  uint64_t self_loops = 0;  // Skipped, though their users are made.
  uint64_t rejected = 0;
  uint64_t skipped = 0;
  uint64_t other_records = 0;  // Lines of JSON Lines that are not edges between two users.
};

struct EdgeList {
  bool directed = false;           // If not, `b a` is a duplicate of `a b`.
  std::vector<std::string> users;  // Ids, in order of first appearance.
  std::vector<Edge> edges;         // Distinct, in file order, each as its first row has it.
  std::vector<int64_t> times;  // The time of each edge's first row, in milliseconds, or kNoTime.
  Counts counts;
  Rejections rejections;
};

// Collects rows into an EdgeList. One thread at a time.
class EdgeListBuilder {
 public:
  explicit EdgeListBuilder(bool directed);

  // Counts any row. Of a record it keeps the users and, whatever its type, an edge between users.
  void Add(const Row& row);

  // The user's index, new if the id is.
  uint32_t AddUser(std::string_view id);
  // Counts a row between two results of AddUser. False for a duplicate or a self-loop.
  bool AddEdge(uint32_t from, uint32_t to, int64_t time = kNoTime);

  const Counts& counts() const { return list_.counts; }
  EdgeList Finish() && { return std::move(list_); }

 private:
  void AddRecord(const Record& record);

  EdgeList list_;
  absl::flat_hash_map<std::string, uint32_t> index_of_;
  absl::flat_hash_set<uint64_t> pairs_;
};

// Reads the rest of `reader`, calling `progress` every few thousand rows. Rejected rows are counted
// and are no error; a file that cannot be read to its end is.
StatusOr<EdgeList> ReadEdgeList(Reader& reader, bool directed,
                                const std::function<void(const Counts&)>& progress = {});

}  // namespace kith::graphfile
