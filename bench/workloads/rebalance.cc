#include "bench/workloads/rebalance.h"

#include "bench/workloads/half_load.h"
#include "kith/client.h"

namespace kith::bench {
namespace {

constexpr std::chrono::milliseconds kMovesPoll{200};
constexpr std::chrono::minutes kMovesPatience{30};

// Writes go on meanwhile, so the cluster need never be settled. Returns the masters moved.
StatusOr<uint64_t> RebalanceAndWait(Client& client) {
  KITH_ASSIGN_OR_RETURN(const auto before, client.Call(v1::GetStatusRequest()));
  KITH_RETURN_IF_ERROR(client.Call(v1::RebalanceRequest(), kMovesPatience));
  for (auto waited = kMovesPoll; waited < kMovesPatience; waited += kMovesPoll) {
    std::this_thread::sleep_for(kMovesPoll);
    KITH_ASSIGN_OR_RETURN(const auto now, client.Call(v1::GetStatusRequest()));
    if (now.pending_moves() == 0) return now.master_moves() - before.master_moves();
  }
  return DeadlineExceeded("the rebalance does not end");
}

}  // namespace

StatusOr<Report> MeasureRebalance(const SystemOptions& servers, const FeedOptions& options) {
  const auto rebalance = [](KithCluster& cluster) -> StatusOr<Figures> {
    KITH_ASSIGN_OR_RETURN(const uint64_t moved, RebalanceAndWait(cluster.client()));
    return Figures{{"masters_moved", moved}};
  };
  Report report;
  KITH_RETURN_IF_ERROR(MeasureAtHalfLoad(
      servers, options, {"rebalancing", &KithCluster::AddShard, rebalance}, report));
  return report;
}

}  // namespace kith::bench
