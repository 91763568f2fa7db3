// Two views of a whole graph: as events in order of arrival, and as the feeds that it leads to.
#pragma once

#include <cstddef>

#include "placement/graph_planner.h"
#include "placement/hypergraph.h"
#include "placement/plan.h"

namespace kith::placement {

// Gives a graph to an empty planner as a live cluster would: each user just before its first edge.
class Arrivals {
 public:
  Arrivals(const Graph& graph, GraphPlanner* planner) : graph_(graph), planner_(*planner) {}

  // How many users have arrived.
  size_t users() const { return users_; }
  size_t edges() const { return edges_; }

  void AddEdge();  // Adds the next edge, of which there must be one.
  void Finish();   // Adds all that is left.

 private:
  void AddUsersBelow(size_t limit);

  const Graph graph_;
  GraphPlanner& planner_;
  UserIndex users_ = 0;
  size_t edges_ = 0;
};

// List u holds u, and then each user that u reads, without repeats.
Lists<Vertex> Feeds(const Graph& graph);

}  // namespace kith::placement
