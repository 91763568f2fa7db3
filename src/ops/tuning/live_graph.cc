#include "ops/tuning/live_graph.h"

#include <absl/container/flat_hash_map.h>

#include "placement/planner.h"

namespace kith::ops {

StatusOr<LiveGraph> ReadLiveGraph(const Caller& caller, Observer& observer) {
  LiveGraph graph;
  KITH_ASSIGN_OR_RETURN(graph.status, caller.Call(v1::GetStatusRequest()));
  Meter meter = observer.BeginStep("Reading the graph");
  absl::flat_hash_map<uint32_t, placement::UserIndex> places;
  v1::ReadPlacementRequest request;
  do {
    KITH_ASSIGN_OR_RETURN(auto page, caller.Call(request));
    for (PlacedUser& user : *page.mutable_users()) {
      places[user.number()] = graph.users.size();
      graph.users.push_back(std::move(user));
    }
    meter(graph.users.size(), graph.status.users());
    request.set_cursor(page.cursor());
  } while (!request.cursor().empty());
  if (graph.users.empty()) return FailedPrecondition("the cluster has no users");

  for (PlacedUser& user : graph.users) {
    google::protobuf::RepeatedField<uint32_t> reads;
    for (const uint32_t number : user.reads()) {
      // A user may have been deleted between two pages.
      if (const auto place = places.find(number); place != places.end()) reads.Add(place->second);
    }
    user.mutable_reads()->Swap(&reads);
  }
  return graph;
}

}  // namespace kith::ops
