#include "commands.h"

#include "base/limits.h"
#include "kith_store.h"
#include "systems.h"

namespace kith::bench {
namespace {

constexpr size_t kCheckedFeeds = 500;

uint64_t Mebibytes(size_t bytes) { return bytes / kMiB; }

void AddFeedFigures(const FeedReport& report, Figures& figures) {
  const auto per_feed = [&](uint64_t sum) {
    return report.feeds == 0 ? 0.0 : static_cast<double>(sum) / report.feeds;
  };
  const Histogram& latencies = report.loop.latencies;
  figures.insert(figures.end(), {{"ops_per_second", report.loop.ops_per_second()},
                                 {"p50_ms", latencies.PercentileMillis(0.5)},
                                 {"p90_ms", latencies.PercentileMillis(0.9)},
                                 {"p99_ms", latencies.PercentileMillis(0.99)},
                                 {"p999_ms", latencies.PercentileMillis(0.999)},
                                 {"max_ms", latencies.PercentileMillis(1)},
                                 {"seconds", report.loop.seconds},
                                 {"feeds", report.feeds},
                                 {"writes", report.writes},
                                 {"errors", report.loop.errors},
                                 {"remote_reads", report.remote_reads},
                                 {"items_per_feed", per_feed(report.items)},
                                 {"shards_per_feed", per_feed(report.shards_read)}});
}

Figures WorkloadFigures(size_t users, const FeedOptions& options) {
  return {{"users", uint64_t{users}},
          {"posts_per_user", uint64_t{options.posts}},
          {"post_bytes", uint64_t{options.post_bytes}},
          {"limit", uint64_t{options.limit}},
          {"in_flight", uint64_t{options.in_flight}},
          {"write_share", options.write_share}};
}

Status ErrorsOf(const FeedReport& report) {
  return WithContext(report.loop.first_error,
                     fmt::format("{} operations failed; the first", report.loop.errors));
}

StatusOr<Figures> MeasureSystem(System& system, const graphfile::EdgeList& graph,
                                const FeedOptions& options, Status& errors) {
  KITH_RETURN_IF_ERROR(LoadPosts(system.store(), graph.users, options));
  KITH_ASSIGN_OR_RETURN(const size_t checked,
                        CheckFeeds(system.store(), graph, options, kCheckedFeeds));
  KITH_ASSIGN_OR_RETURN(const FeedReport feeds, MeasureFeeds(system.store(), graph.users, options));
  KITH_ASSIGN_OR_RETURN(const double copies, system.CopiesPerUser());
  errors.Update(ErrorsOf(feeds));
  Figures figures;
  AddFeedFigures(feeds, figures);
  figures.insert(figures.end(), {{"copies_per_user", copies},
                                 {"resident_mib", Mebibytes(system.ResidentBytes())},
                                 {"feeds_checked", uint64_t{checked}}});
  return figures;
}

}  // namespace

StatusOr<Report> RunFeed(const std::string& addresses, const GraphFile& graph,
                         const FeedOptions& options) {
  KITH_ASSIGN_OR_RETURN(const auto client, Connect(addresses));
  if (!graph.path.empty()) KITH_RETURN_IF_ERROR(Import(addresses, graph));
  KITH_ASSIGN_OR_RETURN(const std::vector<std::string> users, ListUsers(*client));
  const std::unique_ptr<FeedStore> store = MakeKithStore(*client);
  KITH_RETURN_IF_ERROR(LoadPosts(*store, users, options));
  KITH_ASSIGN_OR_RETURN(const FeedReport feeds, MeasureFeeds(*store, users, options));
  Report report{.figures = WorkloadFigures(users.size(), options), .status = ErrorsOf(feeds)};
  AddFeedFigures(feeds, report.figures);
  return report;
}

StatusOr<Report> CompareFeed(const std::vector<std::string>& systems, const GraphFile& graph,
                             const ClusterOptions& cluster, const FeedOptions& options) {
  KITH_ASSIGN_OR_RETURN(const auto reader, graphfile::Reader::Open(graph.path));
  if (!reader->total_bytes())
    return InvalidArgument("--graph is read again for each system: it cannot be a pipe");
  KITH_ASSIGN_OR_RETURN(const auto edges, graphfile::ReadEdgeList(*reader, graph.directed));
  if (edges.users.empty()) return FailedPrecondition("{} has no users", Quote(graph.path));

  Report report{.figures = WorkloadFigures(edges.users.size(), options)};
  report.figures.insert(report.figures.end(), {{"edges", edges.counts.edges},
                                               {"shards", uint64_t{cluster.shards}},
                                               {"replicas", uint64_t{cluster.replicas}},
                                               {"cache_mb", uint64_t{cluster.cache_mb}}});
  std::vector<Figures> rows;
  for (const std::string& name : systems) {
    fmt::print(stderr, "{}:\n", name);
    KITH_ASSIGN_OR_RETURN(const auto system, StartSystem(name, graph, cluster));
    StatusOr<Figures> figures = MeasureSystem(*system, edges, options, report.status);
    KITH_RETURN_IF_ERROR(WithContext(figures.status(), name));
    figures->emplace(figures->begin(), "name", name);
    rows.push_back(*std::move(figures));
  }
  report.tables.emplace_back("systems", std::move(rows));
  return report;
}

StatusOr<Report> RunFollowers(const FollowersOptions& options) {
  KITH_ASSIGN_OR_RETURN(const FollowersReport costs, MeasureFollowers(options));
  std::vector<Figures> reads;
  reads.reserve(costs.reads.size());
  for (const ReadCost& read : costs.reads) {
    reads.push_back({{"name", read.name},
                     {"many_us", read.many_micros},
                     {"few_us", read.few_micros},
                     {"ratio", read.many_micros / read.few_micros},
                     {"first_call_us", read.first_call_micros}});
  }
  std::vector<Figures> changes;
  changes.reserve(costs.changes.size());
  for (const ChangeCost& change : costs.changes) {
    changes.push_back({{"name", change.name},
                       {"seconds", change.seconds},
                       {"resident_mib_before", Mebibytes(change.resident_bytes_before)},
                       {"resident_mib_peak", Mebibytes(change.resident_bytes_peak)}});
  }
  return Report{.figures = {{"many", uint64_t{options.many}}, {"few", uint64_t{options.few}}},
                .tables = {{"reads", std::move(reads)}, {"changes", std::move(changes)}}};
}

}  // namespace kith::bench
