#include "roles/manager/status_report.h"

#include "calls/states.h"
#include "datasets/serving/holders.h"
#include "roles/manager/leader_parts.h"

namespace kith {
namespace {

using wire::ShardInfo;

constexpr int kMaxWarnings = 2 * kMaxShards;
constexpr std::chrono::milliseconds kNoticeLife = std::chrono::hours(24);

ShardState StateOfShard(const ShardInfo& shard, uint64_t copies) {
  if (IsRemoved(shard)) return ShardState::kRemoved;
  if (shard.down()) return ShardState::kDown;
  if (shard.membership() == ShardInfo::ACTIVE) return ShardState::kUp;
  return copies > 0 ? ShardState::kDraining : ShardState::kDrained;
}

// The fullest shard over the mean, each by its weight, among those that should hold a share.
double Imbalance(const v1::GetStatusResponse& status, uint64_t (v1::ShardStatus::*load)() const) {
  double total = 0;
  double weight = 0;
  double fullest = 0;
  for (const v1::ShardStatus& shard : status.shards()) {
    if (StateOf(shard) == ShardState::kRemoved || StateOf(shard) == ShardState::kDrained) continue;
    const auto amount = static_cast<double>((shard.*load)());
    total += amount;
    weight += shard.weight();
    fullest = std::max(fullest, amount / shard.weight());
  }
  return total == 0 ? 1 : fullest * weight / total;
}

void AddWarnings(const StatusReporter::Sources& sources, const std::string& repair,
                 v1::GetStatusResponse& status) {
  const wire::Cluster& cluster = sources.table.cluster();
  uint32_t live = 0;
  for (const ShardInfo& shard : cluster.shards()) {
    if (IsRemoved(shard)) continue;
    const std::string_view disk_error = sources.circuits.DiskErrorOf(ShardNode(shard.id()));
    if (!disk_error.empty()) {
      status.add_warnings(fmt::format("shard {} cannot write: {}", shard.id(), disk_error));
    } else if (shard.down()) {
      status.add_warnings(fmt::format("shard {} is down", shard.id()));
    } else if (sources.detector.IsStarting(shard.id())) {
      status.add_warnings(fmt::format("shard {} is starting", shard.id()));
    } else if (sources.detector.IsSilent(shard.id()) || sources.detector.IsInDoubt(shard)) {
      status.add_warnings(fmt::format("shard {} is not answering", shard.id()));
    } else {
      ++live;
    }
  }
  for (const auto& [one, other] : sources.detector.cuts().Lasting()) {
    if (status.warnings_size() >= kMaxWarnings) break;
    status.add_warnings(fmt::format("shard {} and shard {} cannot reach each other", one, other));
  }
  const uint32_t replicas = cluster.settings().replicas();
  if (live <= replicas) {
    status.add_warnings(
        fmt::format("{} shards are up, and K={} needs {}", live, replicas, replicas + 1));
  }
  if (status.degraded_users() > 0) {
    status.add_warnings(fmt::format("{} users are degraded: they have fewer than {} guards{}",
                                    status.degraded_users(), replicas, repair));
  }
  if (!sources.table.is_settled())
    status.add_warnings("the manager is still counting the users that a failover has changed");
  if (status.unavailable_users() > 0) {
    status.add_warnings(
        fmt::format("{} users are unavailable: no up-to-date copy is on a shard that is up",
                    status.unavailable_users()));
  }
  for (const ShardInfo& shard : cluster.shards()) {
    if (const uint64_t lost = sources.table.TallyOf(shard.id()).lost; lost > 0) {
      status.add_warnings(fmt::format(
          "shard {} has lost writes, and had the last up-to-date copy of {} users; `kith "
          "accept-loss` has them go on from what is left",
          shard.id(), lost));
    }
  }
}

void AddNotices(const StatusReporter::Sources& sources, v1::GetStatusResponse& status) {
  const wire::Cluster& cluster = sources.table.cluster();
  const int64_t oldest = sources.env.executor.WallMillis() - kNoticeLife.count();
  for (const ShardInfo& shard : cluster.shards()) {
    if (!shard.has_last_setback() || shard.last_setback().time() < oldest) continue;
    status.add_notices(fmt::format("the disk of shard {} lost writes: {}", shard.id(),
                                   Printable(shard.last_setback().evidence())));
  }
  if (cluster.recovered_at() != 0 && cluster.recovered_time() >= oldest)
    status.add_notices("the directory was recovered from the shards");
  if (sources.twins.refused() > 0) status.add_notices(sources.twins.last_refusal());
}

}  // namespace

void StatusReporter::Tick() {
  if (sources_.table.degraded_users() == 0) earlier_repairs_ = sources_.mover.repairs();
  if (sources_.mover.repairs() == earlier_repairs_) repair_began_ = sources_.env.executor.Now();
}

std::string StatusReporter::DescribeRepair() const {
  const uint64_t repaired = sources_.mover.repairs() - earlier_repairs_;
  if (const size_t waiting = sources_.mover.UsersInGrace(); waiting > 0)
    return fmt::format("; {} wait for a shard that may soon be back", waiting);
  if (repaired == 0) return "";
  const double seconds_each =
      ToSeconds(sources_.env.executor.Now() - repair_began_) / static_cast<double>(repaired);
  return fmt::format("; {} are repaired, and the rest may take {:.0f} s", repaired,
                     seconds_each * static_cast<double>(sources_.table.degraded_users()));
}

void StatusReporter::OnFindings(ShardId shard, const wire::ScrubFindings& findings) {
  findings_[shard] = findings;
}

void StatusReporter::OnSamples(const wire::Samples& samples) {
  queries_ += samples.queries();
  local_queries_ += samples.local_queries();
}

void StatusReporter::AddOwnWarnings(v1::GetStatusResponse& status) const {
  if (!vouching_status_.ok()) status.add_warnings(std::string(MessageOf(vouching_status_)));
  Status store = sources_.writer.Admit();
  store.Update(campaign_status_);
  if (!store.ok()) status.add_warnings(std::string(MessageOf(store)));
  if (std::string warning = sources_.env.meta.Warning();
      !warning.empty() && warning != MessageOf(store))
    status.add_warnings(std::move(warning));
  for (const auto& [shard, findings] : findings_) {
    if (!IsLive(sources_.table.cluster(), shard)) continue;
    status.mutable_warnings()->MergeFrom(findings.warnings());
    status.mutable_notices()->MergeFrom(findings.notices());
  }
  for (std::string& warning : sources_.survey.Warnings()) status.add_warnings(std::move(warning));
}

v1::GetStatusResponse StatusReporter::Report() const {
  const Table& table = sources_.table;
  const wire::Cluster& cluster = table.cluster();
  v1::GetStatusResponse status;
  uint64_t replicas = 0;
  absl::btree_map<ShardId, uint32_t> chunks = ChunksByShard(cluster);
  // Buckets are no users, but one that is degraded or unavailable counts as such.
  const std::vector<wire::Entry> buckets = BucketsIn(table);
  for (const ShardInfo& shard : cluster.shards()) {
    const Table::Tally tally = table.TallyOf(shard.id());
    const uint64_t mastered = std::ranges::count(buckets, shard.id(), &wire::Entry::master);
    const uint64_t held = std::ranges::count_if(
        buckets, [&](const wire::Entry& bucket) { return Holds(bucket, shard.id()); });
    v1::ShardStatus& row = *status.add_shards();
    row.set_id(shard.id());
    row.set_chunks(chunks[shard.id()]);
    row.set_state(NameOf(StateOfShard(shard, tally.masters + tally.replicas + row.chunks())));
    row.set_masters(tally.masters - std::min(tally.masters, mastered));
    row.set_replicas(tally.replicas - std::min(tally.replicas, held - mastered));
    row.set_work(sources_.placer.WorkOf(shard.id()));
    row.set_address(shard.address());
    row.set_zone(shard.zone());
    row.set_weight(shard.weight());
    row.set_load(sources_.placer.usage().ShareOf(shard.id()));
    replicas += row.replicas();
    // Until the table is settled, it counts users at masters that have been replaced.
    status.set_unavailable_users(status.unavailable_users() + (IsLive(shard) || !table.is_settled()
                                                                   ? tally.lost
                                                                   : tally.masters));
  }
  // The users of an open load are not there yet.
  const uint64_t users = IsLoadOpen(cluster) ? 0 : table.users().size() - buckets.size();
  status.set_users(users);
  status.set_replication_overhead(
      users == 0 ? 0 : static_cast<double>(replicas) / static_cast<double>(users));
  status.set_master_imbalance(Imbalance(status, &v1::ShardStatus::masters));
  status.set_work_imbalance(Imbalance(status, &v1::ShardStatus::work));
  const size_t pending_chunks = ChunksToMove(cluster);
  status.set_pending_moves(sources_.mover.PendingUsers() + pending_chunks);
  status.set_pending_planned_moves(sources_.mover.PendingPlannedUsers() + pending_chunks);
  sources_.mover.ListMoves(status);
  status.set_master_moves(sources_.placer.master_moves());
  status.set_degraded_users(table.degraded_users());
  *status.mutable_settings() = cluster.settings();
  status.set_cluster_id(cluster.id());
  status.set_move_bytes_per_second(cluster.move_bytes_per_second());
  status.set_leader(sources_.env.address);
  status.set_queries(queries_);
  status.set_local_queries(local_queries_);
  AddWarnings(sources_, DescribeRepair(), status);
  AddNotices(sources_, status);
  AddOwnWarnings(status);
  status.set_healthy(status.warnings().empty());
  return status;
}

void Check(Checker& /*check*/, const v1::GetStatusRequest& /*call*/) {}

void Serve(LeaderParts& leader, const LeaderCall& call, const v1::GetStatusRequest& /*request*/) {
  call.Reply(call.Answer(leader.status.Report()));
}

}  // namespace kith
