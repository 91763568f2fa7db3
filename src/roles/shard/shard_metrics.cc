#include "roles/shard/shard_metrics.h"

namespace kith {

void ReportShard(const QueryCounts& counts, const wire::Cluster& cluster, const GroupCommit& disk,
                 const Circuits& circuits, Metrics& metrics) {
  constexpr const char* kQueriesHelp =
      "Queries of a user's neighbours, by whether other shards were asked.";
  metrics.Counter("kith_queries_total", kQueriesHelp, counts.local_queries, {{"reach", "local"}});
  metrics.Counter("kith_queries_total", kQueriesHelp, counts.remote_queries, {{"reach", "remote"}});
  metrics.Counter("kith_remote_reads_total",
                  "Times that a query read a user's data from another shard.", counts.remote_reads);

  size_t backlog = 0;
  Duration lag{};
  for (const wire::ShardInfo& shard : cluster.shards()) {
    backlog += circuits.Backlog(ShardNode(shard.id()));
    if (IsLive(shard)) lag = std::max(lag, circuits.Lag(ShardNode(shard.id())));
  }
  metrics.Gauge("kith_replication_lag_seconds",
                "The age of the oldest update that a shard which is up has not acknowledged.",
                ToSeconds(lag));
  metrics.Gauge("kith_replication_backlog_bytes",
                "Updates that other shards have not acknowledged.", backlog);
  metrics.Gauge("kith_disk_failed", "1 while the shard refuses writes for its disk.",
                circuits.disk_error().empty() && !disk.failed() ? 0 : 1);
}

}  // namespace kith
