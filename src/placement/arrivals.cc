#include "placement/arrivals.h"

#include <algorithm>
#include <utility>

namespace kith::placement {

void Arrivals::AddEdge() {
  const auto [a, b] = graph_.edges[edges_++];
  AddUsersBelow(size_t{std::max(a, b)} + 1);
  if (graph_.directed) {
    planner_.AddEdge(a, b);
  } else {
    planner_.AddFriendship(a, b);
  }
}

void Arrivals::Finish() {
  while (edges_ < graph_.edges.size()) AddEdge();
  AddUsersBelow(graph_.users());
  planner_.OnLastEvent();
}

void Arrivals::AddUsersBelow(size_t limit) {
  for (; users_ < limit; ++users_) planner_.AddUser(users_, graph_.id_hashes[users_]);
}

Lists<Vertex> Feeds(const Graph& graph) {
  const auto repeating = Lists<Vertex>::Collect(graph.users(), [&](auto add) {
    for (UserIndex user = 0; user < graph.users(); ++user) add(user, user);
    for (const auto& [a, b] : graph.edges) {
      add(a, b);
      if (!graph.directed) add(b, a);
    }
  });
  NetBuilder feeds(graph.users(), repeating.items());
  for (UserIndex user = 0; user < graph.users(); ++user) feeds.Add(repeating[user]);
  return std::move(feeds).Finish();
}

}  // namespace kith::placement
