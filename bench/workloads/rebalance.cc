#include "bench/workloads/rebalance.h"

#include "kith/client.h"
#include "runtime/threads.h"

namespace kith::bench {
namespace {

constexpr std::chrono::milliseconds kMovesPoll{200};
constexpr std::chrono::minutes kMovesPatience{120};

}  // namespace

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

StatusOr<Report> MeasureRebalance(const SystemOptions& servers, const FeedOptions& options,
                                  double load_share) {
  const auto rebalance = [](KithCluster& cluster) -> StatusOr<Figures> {
    const Instant start = MonotonicNow();
    KITH_ASSIGN_OR_RETURN(const uint64_t moved, RebalanceAndWait(cluster.client()));
    return Figures{{"masters_moved", moved},
                   {"rebalance_seconds", ToSeconds(MonotonicNow() - start)}};
  };
  Report report;
  std::vector<Figures> runs;
  for (uint32_t round = 0; round < options.timing.repeat; ++round) {
    Report run;
    KITH_RETURN_IF_ERROR(MeasureAtPartialLoad(
        servers, options, load_share, {"rebalancing", &KithCluster::AddShard, rebalance}, run));
    runs.push_back(run.figures);
    report.status.Update(run.status);
    if (report.tables.empty()) {
      report.tables = run.tables;
    } else {
      std::ranges::copy(run.tables[0].rows, std::back_inserter(report.tables[0].rows));
    }
  }
  report.figures = MedianOf(runs, {"rebalance_seconds", "p99_ratio"});
  KeepMedianRates(report);
  return report;
}

}  // namespace kith::bench
