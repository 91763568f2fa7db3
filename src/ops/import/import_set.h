// A file, read to its end and checked, before any of it is written.
#pragma once

#include <cstdint>
#include <map>
#include <span>
#include <string>
#include <vector>

#include "calls/checker.h"
#include "calls/schema.h"
#include "graphfile/edge_list.h"
#include "ops/import/request_spool.h"
#include "ops/observer.h"

namespace kith::ops {

// The edges of one leading type (see records.h) that join two users and have no fields: nearly all
// of most files, so they are kept compactly. They are distinct, and in file order.
struct PlainEdges {
  std::vector<graphfile::Edge> ends;  // Indexes into ImportSet::users.
  std::vector<int64_t> times;
  std::vector<uint64_t> lines;
};

// The edges at each user, as indexes into `ends`.
class Adjacency {
 public:
  enum class Side { kFirst, kSecond, kBoth };
  Adjacency(size_t users, const std::vector<graphfile::Edge>& ends, Side side);

  std::span<const uint32_t> At(uint32_t user) const {
    return std::span(edges_).subspan(starts_[user], starts_[user + 1] - starts_[user]);
  }

 private:
  std::vector<size_t> starts_;
  std::vector<uint32_t> edges_;
};

// Removes from the front of `edges` as many as fit one call, and returns them.
std::span<const uint32_t> TakePage(std::span<const uint32_t>& edges);

// Shows how far `reader` has got, or the rows so far if it reads a pipe.
void ShowReading(const graphfile::Reader& reader, uint64_t rows, Meter& meter);

// Memory grows with the users and the edges between them. Fields and objects wait on disk.
struct ImportSet {
  // `default_type` is for edges that name none, and may be empty. A type must be in `types`, or be
  // defined in the file before it is used. Bad rows are counted, and are no error.
  static StatusOr<ImportSet> Read(Observer& observer, graphfile::Reader& reader, v1::Schema types,
                                  const std::string& default_type);

  // Counts a row as rejected. `counted_as` is where it has been counted so far, if anywhere.
  void Reject(uint64_t line, std::string_view reason, uint64_t* counted_as = nullptr);

  Schema schema;
  v1::Schema new_types;
  std::vector<std::string> users;  // In order of first appearance.
  std::map<std::string, PlainEdges> plain_edges;
  // To be written in this order: numbered objects must take their numbers before any is assigned.
  RequestSpool numbered_objects;
  RequestSpool other_objects;
  RequestSpool other_associations;
  RequestSpool labels;

  graphfile::Counts counts;
  graphfile::Rejections rejections;
};

}  // namespace kith::ops
