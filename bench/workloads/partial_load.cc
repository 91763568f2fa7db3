#include "bench/workloads/partial_load.h"

#include <future>

namespace kith::bench {

Status MeasureAtPartialLoad(const SystemOptions& servers, const FeedOptions& options,
                            double load_share, const Disturbance& disturbance, Report& report) {
  KITH_ASSIGN_OR_RETURN(const FeedData data, MakeFeedData(options));
  KITH_ASSIGN_OR_RETURN(const auto cluster, KithCluster::Start(servers));
  KITH_ASSIGN_OR_RETURN(const auto store, cluster->LoadFeeds(data));
  AwaitIdle(cluster->Processes());
  KITH_RETURN_IF_ERROR(CheckAndWarm(*store, data, options));

  Append(report.figures, FeedFigures(data, options));
  report.figures.emplace_back("load_share", load_share);
  Table& phases =
      report.tables.emplace_back(Table{"phases", /*labels=*/1, {"feed_p99_ms", "ops_per_second"}});
  FeedLoad load(*store, data, options.zipf, options.write_shares.front());
  const auto add_phase = [&](const std::string& name, const Measured& measured) {
    const auto& kinds = measured.loop.kinds;
    const double p99 = kinds.empty() ? 0 : kinds.front().PercentileMillis(0.99);
    Figures& row = phases.rows.emplace_back(Figures{{"name", name}, {"feed_p99_ms", p99}});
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
  const Pace partial{.rate = full.loop.ops_per_second() * load_share};
  const double quiet_p99 = add_phase("quiet", measure(partial));

  if (disturbance.prepare) KITH_RETURN_IF_ERROR(disturbance.prepare(*cluster));
  std::atomic<bool> finished = false;
  auto running = std::async(std::launch::async, [&] {
    StatusOr<Figures> figures = disturbance.run(*cluster);
    finished = true;
    return figures;
  });
  LoopOptions until_finished = partial.For(ToSeconds(LoopOptions().time), options.timing.seed);
  until_finished.stop = &finished;
  const double busy_p99 = add_phase(
      disturbance.name, Measure(until_finished, cluster->Processes(), load.AsOperation(), report));
  KITH_ASSIGN_OR_RETURN(const Figures figures, running.get());
  Append(report.figures, figures);
  report.figures.emplace_back("p99_ratio", Ratio(busy_p99, quiet_p99));
  return OkStatus();
}

}  // namespace kith::bench
