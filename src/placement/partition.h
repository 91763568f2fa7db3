// A hypergraph whose vertices are assigned to bins, with the counts that price a move.
//
// A net is a set of vertices, and costs the number of bins that hold any of them, or `floor` if
// that is more. For replication, user v's net is v and its readers, and its cost is v's copies. For
// fanout, a net is a query.
#pragma once

#include <algorithm>
#include <cstdint>
#include <span>
#include <vector>

#include <absl/container/inlined_vector.h>

#include "base/column.h"
#include "placement/balance.h"
#include "placement/lists.h"

namespace kith::placement {

using Vertex = uint32_t;
using Net = uint32_t;

// Four numbers fit where the pointer would be, which is most lists of a sparse graph.
using IndexList = absl::InlinedVector<uint32_t, 4>;

// Removes `value`, which is present, without keeping the order.
void EraseUnordered(IndexList& list, uint32_t value);

// How many of a net's vertices one bin holds; never 0.
struct Presence {
  Bin bin;
  uint32_t count;
};

// Const methods may be called from many threads at once.
class Partition {
 public:
  Partition(Caps caps, uint32_t floor) : balance_(caps), floor_(floor) {}

  Bin OpenBin(double weight);

  void AddVertex(Vertex vertex, Bin bin, Mass mass = {.users = 1});
  void RemoveVertex(Vertex vertex);  // The vertex must be in no net, and have no work.
  void AddWork(Vertex vertex, int32_t work);

  // Each returns whether the set of bins that the net spans changed.
  bool Join(Vertex vertex, Net net);
  bool Leave(Vertex vertex, Net net);

  // Adds every pin at once, which is far quicker than a Join for each. `members` lists each net's
  // vertices, and `nets` each vertex's nets. It replaces the nets that there were.
  void JoinAll(const Lists<Vertex>& members, const Lists<Net>& nets);

  void Move(Vertex vertex, Bin to);

  // Optimisers leave a pinned vertex alone, and move another only to gain more than its inertia.
  void SetPinned(Vertex vertex, bool pinned) { vertices_[vertex].pinned = pinned; }
  void SetInertia(Vertex vertex, float copies) { vertices_[vertex].inertia = copies; }

  Vertex vertex_limit() const { return vertices_.size(); }
  bool Has(Vertex vertex) const { return vertex < vertex_limit() && bin(vertex) != kNoBin; }
  Bin bin(Vertex vertex) const { return vertices_[vertex].bin; }
  Mass mass(Vertex vertex) const { return {vertices_[vertex].users, vertices_[vertex].work}; }
  bool pinned(Vertex vertex) const { return vertices_[vertex].pinned; }
  float inertia(Vertex vertex) const { return vertices_[vertex].inertia; }
  std::span<const Net> nets(Vertex vertex) const { return vertices_[vertex].nets; }
  std::span<const Vertex> members(Bin bin) const { return members_[bin]; }

  std::span<const Presence> spread(Net net) const { return spreads_[net]; }
  uint32_t CountAt(Net net, Bin bin) const {
    for (const Presence& presence : spread(net)) {
      if (presence.bin == bin) return presence.count;
    }
    return 0;
  }

  uint32_t floor() const { return floor_; }
  uint64_t cost() const { return cost_; }  // The cost of all nets that are not empty.
  uint64_t pins() const { return pins_; }  // The sum of the nets' sizes.

  // Every vertex's bin; kNoBin for a number not in use.
  std::vector<Bin> Assignment() const;

  const Balance& balance() const { return balance_; }
  Balance& balance() { return balance_; }

 private:
  struct VertexState {
    IndexList nets;
    Bin bin = kNoBin;
    uint32_t position = 0;  // Its index in members_[bin].
    uint32_t users = 0;     // More than 1 for a cluster.
    uint32_t work : 31 = 0;
    bool pinned : 1 = false;
    float inertia = 0;
  };

  uint32_t CostOfSpan(uint32_t bins) const { return bins == 0 ? 0 : std::max(bins, floor_); }
  bool Increment(Net net, Bin bin);
  bool Decrement(Net net, Bin bin);
  void Enlist(Vertex vertex, Bin bin);
  void Delist(Vertex vertex);

  Balance balance_;
  uint32_t floor_;
  uint64_t cost_ = 0;
  uint64_t pins_ = 0;
  Column<VertexState> vertices_;
  // Each net's presence in the bins. It is sparse, so that memory does not grow with the number of
  // shards.
  Column<absl::InlinedVector<Presence, 2>> spreads_;
  std::vector<std::vector<Vertex>> members_;
};

}  // namespace kith::placement
