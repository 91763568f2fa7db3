#include "tools/kith/plan_sections.h"

#include <algorithm>

#include "placement/studies.h"

namespace kith::command {
namespace {

using placement::Options;

// Adds a point to the chart that has the name of `blank`, which is added if it is new.
void Plot(Section& section, const Chart& blank, const Series& line, Point point) {
  auto chart = std::ranges::find(section.charts, blank.name, &Chart::name);
  if (chart == section.charts.end()) chart = section.charts.insert(chart, blank);
  auto series = std::ranges::find(chart->series, line.name, &Series::name);
  if (series == chart->series.end()) series = chart->series.insert(series, line);
  series->points.push_back(point);
}

Series LineOf(const Options& options) {
  return {std::string(placement::PolicyName(options.policy)), static_cast<size_t>(options.policy)};
}

// The keys that tell plans apart, and then `figures`.
Record RowOf(const Options& options, const Record& figures) {
  Record row = {
      {"policy", LineOf(options).name}, {"shards", options.shards}, {"replicas", options.replicas}};
  row.insert(row.end(), figures.begin(), figures.end());
  return row;
}

Record FiguresOf(const PlanResult& result) {
  Record figures = {{"replication_overhead", result.metrics.replication_overhead},
                    {"master_imbalance", result.metrics.master_imbalance},
                    {"work_imbalance", result.metrics.work_imbalance},
                    {"fullest_shard_copies", result.fullest_shard_copies},
                    {"mean_fanout", result.mean_fanout}};
  if (result.query_fanout) figures.emplace_back("query_fanout", *result.query_fanout);
  figures.insert(figures.end(), {{"moves_per_edge", result.moves_per_edge},
                                 {"seconds", result.seconds},
                                 {"memory_bytes", result.memory_bytes}});
  return figures;
}

Section MovesSection(std::span<const PlanResult> results) {
  Section section{"moves", "Moves as the graph arrives",
                  "Master moves for each new edge, within each stretch of the file."};
  for (const PlanResult& result : results) {
    const Options& options = result.options;
    const Chart chart{
        fmt::format("moves-{}-k{}", options.shards, options.replicas),
        fmt::format("Master moves an edge, {} shards, K={}", options.shards, options.replicas),
        "edges arrived, %"};
    // The samples are even steps, so the whole plan's rate scales to each.
    const double per_move = result.moves_per_edge * result.history.size() /
                            std::max<uint64_t>(result.metrics.master_moves, 1);
    uint64_t moves = 0;
    for (size_t i = 0; i < result.history.size(); ++i) {
      const placement::Metrics& now = result.history[i];
      const double arrived = (i + 1.0) / result.history.size();
      const double rate = per_move * (now.master_moves - std::exchange(moves, now.master_moves));
      section.rows.emplace_back(RowOf(options, {{"arrived", arrived},
                                                {"moves_per_edge", rate},
                                                {"replication_overhead", now.replication_overhead},
                                                {"master_imbalance", now.master_imbalance},
                                                {"work_imbalance", now.work_imbalance}}));
      Plot(section, chart, LineOf(options), {100 * arrived, rate});
    }
  }
  return section;
}

StatusOr<Section> ResizeSection(std::span<const PlanResult> results,
                                const placement::Graph& graph) {
  Section section{
      "resize", "Adding and removing shards",
      "From the start, the shards are doubled in two ways: one by one as users arrive (grow), or "
      "after the last edge, with a rebalance (double). Then one is removed. Moved is the share of "
      "users with a new master; the fresh overhead is that of a cluster born with those shards."};
  for (const PlanResult& result : results) {
    Options options = result.options;
    if (placement::IsOffline(options.policy)) continue;
    const Series line = LineOf(options);
    const Chart chart{
        fmt::format("resize-{}-{}-k{}", line.name, options.shards, options.replicas),
        fmt::format("Replicas a user after resizing: {}, K={}", line.name, options.replicas)};
    KITH_ASSIGN_OR_RETURN(const auto steps, placement::StudyResizing(options, graph));
    for (const placement::ResizeStep& step : steps) {
      options.shards = step.shards;
      const double overhead = step.metrics.replication_overhead;
      section.rows.emplace_back(RowOf(options, {{"step", std::string(step.name)},
                                                {"replication_overhead", overhead},
                                                {"fresh_overhead", step.fresh_overhead},
                                                {"master_imbalance", step.metrics.master_imbalance},
                                                {"work_imbalance", step.metrics.work_imbalance},
                                                {"moved", step.moved}}));
      Plot(section, chart, {fmt::format("{}: {}", step.name, step.shards), line.colour},
           {0, overhead});
    }
  }
  return section;
}

// One for each shard count, since groups depend on neither the policy nor K.
std::vector<Options> GroupingsOf(std::span<const PlanResult> results) {
  std::vector<Options> groupings;
  for (const PlanResult& result : results) {
    if (groupings.empty() || result.options.shards > groupings.back().shards) {
      groupings.push_back(result.options);
    }
  }
  return groupings;
}

StatusOr<Section> RefreshSection(std::span<const PlanResult> results,
                                 const placement::Graph& graph) {
  Section section{
      "refresh", "Refreshing Social Hash's groups",
      fmt::format("Groups are made, the edges grow by {:g}%, and the groups are refreshed. Moved "
                  "is the share of users that change group. Fanout counts the groups of a feed: "
                  "with no refresh (stale), with it, and with groups made from nothing (fresh).",
                  100 * placement::kRefreshGrowth)};
  for (const Options& options : GroupingsOf(results)) {
    KITH_ASSIGN_OR_RETURN(const auto refresh, placement::StudyRefresh(options, graph));
    section.rows.emplace_back(Record{{"shards", options.shards},
                                     {"groups", options.groups},
                                     {"moved", refresh.moved},
                                     {"stale_fanout", refresh.stale_fanout},
                                     {"refreshed_fanout", refresh.refreshed_fanout},
                                     {"fresh_fanout", refresh.fresh_fanout}});
  }
  return section;
}

StatusOr<Section> CacheSection(std::span<const PlanResult> results, const placement::Graph& graph) {
  Section section{"cache", "Routing requests to caches",
                  "The share of reads that miss when random users' feeds go through LRU caches, "
                  "each holding a share of the users. A request is routed by a hash of its user, "
                  "by its Social Hash group, or by that group's shard."};
  for (const Options& options : GroupingsOf(results)) {
    const Chart chart{fmt::format("cache-{}", options.shards),
                      fmt::format("Reads that miss, %, with {} caches", options.shards),
                      "users that a cache holds, %", /*log_x=*/true};
    KITH_ASSIGN_OR_RETURN(const auto sizes, placement::StudyCaches(options, graph));
    for (const placement::CacheMisses& misses : sizes) {
      section.rows.emplace_back(Record{{"caches", options.shards},
                                       {"capacity", misses.capacity},
                                       {"misses_by_hash", misses.by_hash},
                                       {"misses_by_group", misses.by_group},
                                       {"misses_by_shard", misses.by_shard}});
      Plot(section, chart, {"by hash", 2}, {100 * misses.capacity, 100 * misses.by_hash});
      Plot(section, chart, {"by group", 0}, {100 * misses.capacity, 100 * misses.by_group});
      Plot(section, chart, {"by shard", 4}, {100 * misses.capacity, 100 * misses.by_shard});
    }
  }
  return section;
}

}  // namespace

Section ComparePlans(std::span<const PlanResult> results) {
  Section section{
      "plans", "Plans",
      "Replication overhead is the mean number of replicas of a user: at least K, and enough for "
      "every feed to be read on one shard. social-hash keeps only K, so its feeds visit as many "
      "shards as its fanout. An imbalance is the fullest shard over its share, in users mastered "
      "or in edges read."};
  for (const PlanResult& result : results) {
    const Options& options = result.options;
    section.rows.emplace_back(RowOf(options, FiguresOf(result)));
    const auto plot = [&](std::string_view name, std::string_view title, double value) {
      const Chart chart{fmt::format("{}-k{}", name, options.replicas),
                        fmt::format("{}, K={}", title, options.replicas), "shards", /*log_x=*/true};
      Plot(section, chart, LineOf(options), {static_cast<double>(options.shards), value});
    };
    plot("overhead", "Replicas a user", result.metrics.replication_overhead);
    plot("fullest", "Copies on the fullest shard", result.fullest_shard_copies);
    plot("work", "Work of the busiest shard over its share", result.metrics.work_imbalance);
    plot("fanout", "Shards that master a feed's users", result.mean_fanout);
  }
  return section;
}

StatusOr<Section> RunStudy(Study study, std::span<const PlanResult> results,
                           const placement::Graph& graph) {
  switch (study) {
    case Study::kMoves:
      return MovesSection(results);
    case Study::kResize:
      return ResizeSection(results, graph);
    case Study::kRefresh:
      return RefreshSection(results, graph);
    case Study::kCache:
      break;
  }
  return CacheSection(results, graph);
}

}  // namespace kith::command
