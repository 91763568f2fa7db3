#include "bench/workloads/rebalance.h"

#include <future>

#include "bench/systems/kith_cluster.h"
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
  KITH_ASSIGN_OR_RETURN(const FeedData data, MakeFeedData(options));
  KITH_ASSIGN_OR_RETURN(const auto cluster, KithCluster::Start(servers));
  KITH_ASSIGN_OR_RETURN(const auto store, cluster->LoadFeeds(data));
  KITH_RETURN_IF_ERROR(CheckAndWarm(*store, data, options));

  Report report{FeedFigures(data), {{"phases", /*labels=*/1, {"feed_p99_ms", "ops_per_second"}}}};
  FeedLoad load(*store, data, options.write_shares.front());
  const auto add_phase = [&](const char* name, const Measured& measured) {
    const auto& kinds = measured.loop.kinds;
    const double p99 = kinds.empty() ? 0 : kinds.front().PercentileMillis(0.99);
    Figures& row =
        report.tables[0].rows.emplace_back(Figures{{"name", name}, {"feed_p99_ms", p99}});
    Append(row, measured.figures);
    Append(row, load.CountFigures());
    load.ResetCounts();
    return p99;
  };
  const auto measure = [&](Pace pace) {
    return WarmUpAndMeasure(options.timing, pace, cluster->Processes(), load.AsOperation(), report,
                            [&] { load.ResetCounts(); });
  };
  const Measured full = measure({options.timing.in_flight.front()});
  add_phase("full load", full);
  const Pace half{.rate = full.loop.ops_per_second() / 2};
  const double quiet_p99 = add_phase("quiet", measure(half));

  KITH_RETURN_IF_ERROR(cluster->AddShard());
  std::atomic<bool> finished = false;
  auto moving = std::async(std::launch::async, [&] {
    StatusOr<uint64_t> moved = RebalanceAndWait(cluster->client());
    finished = true;
    return moved;
  });
  LoopOptions until_finished = half.For(ToSeconds(kMovesPatience), options.timing.seed);
  until_finished.stop = &finished;
  const double busy_p99 = add_phase(
      "rebalancing", Measure(until_finished, cluster->Processes(), load.AsOperation(), report));
  KITH_ASSIGN_OR_RETURN(const uint64_t moved, moving.get());
  Append(report.figures, {{"masters_moved", moved}, {"p99_ratio", Ratio(busy_p99, quiet_p99)}});
  return report;
}

}  // namespace kith::bench
