#include "server/monitor/cluster_view.h"

#include <algorithm>

#include "calls/encoding.h"
#include "calls/states.h"
#include "runtime/join.h"

namespace kith {
namespace {

constexpr Duration kViewCallTimeout = std::chrono::seconds(2);
constexpr Duration kHistoryPeriod = std::chrono::seconds(5);
constexpr size_t kMaxHistoryPoints = 720;
constexpr int kMaxShownNeighbours = 40;

v1::Request StatusRequest() {
  v1::Request request;
  request.mutable_get_status();
  return request;
}

}  // namespace

ClusterView::ClusterView(Executor& executor, Service& service)
    : executor_(executor),
      service_(service),
      sampler_(executor, kHistoryPeriod, [this] { Sample(); }) {
  executor.Post(lifetime_.IfAlive([this] { Sample(); }));
}

void ClusterView::Call(v1::Request request, Callback<const StatusOr<v1::Response>&> done) {
  service_.Handle(std::move(request), {.timeout = kViewCallTimeout},
                  lifetime_.IfAlive([done = std::move(done)](const CallResult& result) mutable {
                    result.status.ok() ? done(Decode<v1::Response>(result.response))
                                       : done(result.status);
                  }));
}

void ClusterView::Sample() {
  Call(StatusRequest(), [this](const StatusOr<v1::Response>& response) {
    if (!response.ok()) return;
    const v1::GetStatusResponse& status = response->get_status();
    if (history_.size() == kMaxHistoryPoints) history_.pop_front();
    wire::ConsoleOverview::Point& point = history_.emplace_back();
    point.set_time(executor_.WallMillis());
    point.set_replication_overhead(status.replication_overhead());
    point.set_pending_moves(status.pending_moves());
    // The counts may have gone down, since a new leader counts from 0.
    if (status.queries() > queries_ && status.local_queries() >= local_queries_) {
      point.set_locality(
          std::min(1.0, static_cast<double>(status.local_queries() - local_queries_) /
                            static_cast<double>(status.queries() - queries_)));
    }
    queries_ = status.queries();
    local_queries_ = status.local_queries();
  });
}

void ClusterView::GetOverview(Callback<const wire::ConsoleOverview&> done) {
  Call(StatusRequest(),
       [this, done = std::move(done)](const StatusOr<v1::Response>& status) mutable {
         wire::ConsoleOverview overview;
         overview.mutable_history()->Add(history_.begin(), history_.end());
         if (!status.ok()) {
           overview.set_error(Printable(MessageOf(status.status())));
           return done(overview);
         }
         *overview.mutable_status() = status->get_status();
         v1::Request list;
         list.mutable_list_datasets();
         Call(std::move(list), [overview = std::move(overview), done = std::move(done)](
                                   const StatusOr<v1::Response>& listed) mutable {
           if (listed.ok()) *overview.mutable_datasets() = listed->list_datasets().datasets();
           done(overview);
         });
       });
}

struct ClusterView::Lookup {
  Callback<const StatusOr<wire::ConsoleUser>&> done;
  wire::ConsoleUser found;
  std::vector<std::string> types_left;
};

void ClusterView::LookUp(const std::string& user,
                         Callback<const StatusOr<wire::ConsoleUser>&> done) {
  if (const Status valid = ValidateUserId(user); !valid.ok()) return done(valid);
  const auto lookup = std::make_shared<Lookup>(Lookup{std::move(done)});
  lookup->found.add_rows()->set_user(user);
  v1::Request request;
  request.mutable_get_schema();
  Call(std::move(request), [this, lookup](const StatusOr<v1::Response>& response) {
    if (!response.ok()) return lookup->done(response.status());
    for (const v1::AssociationType& type : response->get_schema().schema().association_types()) {
      if (type.local()) lookup->types_left.insert(lookup->types_left.begin(), type.name());
    }
    ListNext(lookup);
  });
}

void ClusterView::ListNext(const std::shared_ptr<Lookup>& lookup) {
  if (lookup->types_left.empty() || lookup->found.more()) return LocateAll(lookup);
  v1::Request request;
  v1::ListAssociationsRequest& list = *request.mutable_list_associations();
  list.mutable_id1()->set_user(lookup->found.rows(0).user());
  list.set_type(lookup->types_left.back());
  list.set_limit(kMaxShownNeighbours + 1);
  lookup->types_left.pop_back();
  Call(std::move(request), [this, lookup](const StatusOr<v1::Response>& response) {
    if (absl::IsNotFound(response.status())) return lookup->done(response.status());
    // Where an unavailable user's copies are is still worth showing.
    if (!response.ok()) return LocateAll(lookup);
    wire::ConsoleUser& found = lookup->found;
    for (const v1::Association& edge : response->list_associations().associations()) {
      if (std::ranges::count(found.rows(), edge.id2().user(), &wire::ConsoleUser::Row::user) > 0)
        continue;
      found.rows_size() > kMaxShownNeighbours ? found.set_more(true)
                                              : found.add_rows()->set_user(edge.id2().user());
    }
    ListNext(lookup);
  });
}

void ClusterView::LocateAll(const std::shared_ptr<Lookup>& lookup) {
  Join located([lookup](const Status& /*status*/) { lookup->done(lookup->found); });
  for (int row = 0; row < lookup->found.rows_size(); ++row) {
    v1::Request request;
    request.mutable_locate()->set_user(lookup->found.rows(row).user());
    Call(std::move(request),
         [lookup, row, answered = located.Add()](const StatusOr<v1::Response>& response) {
           if (response.ok())
             *lookup->found.mutable_rows(row)->mutable_placement() = response->locate();
           answered();
         });
  }
  located.Seal();
}

void ReportCluster(const wire::ConsoleOverview& overview, Metrics& metrics) {
  const v1::GetStatusResponse& status = overview.status();
  metrics.Gauge("kith_cluster_reachable", "1 if the leading manager answers.",
                overview.has_status() ? 1 : 0);
  metrics.Gauge("kith_cluster_healthy", "1 if `kith status` has no warning.",
                status.healthy() ? 1 : 0);
  if (!overview.has_status()) return;
  metrics.Gauge("kith_users", "Users in the cluster.", status.users());
  metrics.Gauge("kith_degraded_users", "Users with fewer than K guards.", status.degraded_users());
  metrics.Gauge("kith_unavailable_users", "Users with no up-to-date copy on a shard that is up.",
                status.unavailable_users());
  metrics.Gauge("kith_replication_overhead", "Mean replicas a user.",
                status.replication_overhead());
  metrics.Gauge("kith_master_imbalance", "The fullest shard over the mean, in masters.",
                status.master_imbalance());
  metrics.Gauge("kith_work_imbalance", "The fullest shard over the mean, in local edges.",
                status.work_imbalance());
  metrics.Gauge("kith_pending_moves", "Users and chunks that are not yet where they belong.",
                status.pending_moves());
  metrics.Counter("kith_master_moves_total", "Masters moved by the present leader.",
                  status.master_moves());
  for (const v1::ShardStatus& shard : status.shards()) {
    if (StateOf(shard) == ShardState::kRemoved) continue;
    const Metrics::Labels labels = {{"shard", std::to_string(shard.id())}};
    metrics.Gauge("kith_shard_up", "0 while the leader counts the shard as down.",
                  StateOf(shard) == ShardState::kDown ? 0 : 1, labels);
    metrics.Gauge("kith_shard_masters", "Users whose master is on the shard.", shard.masters(),
                  labels);
    metrics.Gauge("kith_shard_replicas", "Other copies on the shard.", shard.replicas(), labels);
  }
  for (const v1::DatasetInfo& dataset : overview.datasets()) {
    const auto live =
        std::ranges::find(dataset.versions(), dataset.live_version(), &v1::DatasetVersion::version);
    if (live == dataset.versions().end()) continue;
    const Metrics::Labels labels = {{"dataset", dataset.name()}};
    metrics.Gauge("kith_dataset_live_version", "The version that is served.", live->version(),
                  labels);
    metrics.Gauge("kith_dataset_bytes", "One copy of the live version.", live->bytes(), labels);
    metrics.Gauge("kith_dataset_copies", "Of its partition that has fewest, on shards that are up.",
                  live->copies(), labels);
    metrics.Gauge("kith_dataset_pushed_timestamp_seconds", "When its push began.",
                  static_cast<double>(live->time()) / 1000, labels);
  }
}

}  // namespace kith
