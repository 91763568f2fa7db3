#include "cluster/meta/etcd_upkeep.h"

#include <algorithm>

#include <spdlog/spdlog.h>

#include "cluster/meta/etcd_errors.h"
#include "kith/internal/etcd.pb.h"

namespace kith {
namespace {

constexpr EtcdMethod kCompactHistory{"/etcdserverpb.KV/Compact", std::chrono::seconds(4), true};
constexpr EtcdMethod kListAlarms{"/etcdserverpb.Maintenance/Alarm", std::chrono::seconds(4), true};
constexpr Duration kSpaceCheckPeriod = std::chrono::seconds(2);
// Fewer failures in a row than this may be only an election in etcd, and raise no warning.
constexpr int kLastingCompactionFailures = 3;

}  // namespace

void EtcdUpkeep::OnCampaign(bool leads, int64_t revision) {
  if (leads || is_full_) MaybeCheckSpace();
  if (leads) return MaybeCompact(revision);
  failed_compactions_ = 0;
  compaction_warning_.clear();
}

void EtcdUpkeep::MaybeCheckSpace() {
  if (executor_.Now() < next_space_check_) return;
  next_space_check_ = executor_.Now() + kSpaceCheckPeriod;
  client_.Call(kListAlarms, "", [this](const StatusOr<std::string>& reply) {
    etcd::AlarmResponse response;
    const bool is_full =
        reply.ok() && response.ParseFromString(*reply) &&
        std::ranges::count(response.alarms(), etcd::Alarm::NOSPACE, &etcd::Alarm::kind) > 0;
    if (std::exchange(is_full_, is_full) == is_full || !reply.ok()) return;
    is_full ? spdlog::error("{}", MessageOf(EtcdIsFull())) : spdlog::info("etcd has room again");
  });
}

std::string EtcdUpkeep::Warning() const {
  return is_full_ ? std::string(MessageOf(EtcdIsFull())) : compaction_warning_;
}

// etcd keeps every old value until it is told otherwise, and stops taking writes at its quota.
void EtcdUpkeep::MaybeCompact(int64_t revision) {
  if (compact_period_ == Duration::zero() || executor_.Now() < next_compaction_) return;
  next_compaction_ = executor_.Now() + compact_period_;
  if (revision < compacted_) compacted_ = 0;  // etcd has been restored from a snapshot.
  const int64_t target = std::exchange(revision_last_period_, revision);
  if (target <= compacted_ || target > revision) return;
  etcd::CompactionRequest request;
  request.set_revision(target);
  client_.Call(
      kCompactHistory, request.SerializeAsString(),
      [this, target](const StatusOr<std::string>& reply) { OnCompacted(target, reply.status()); });
}

void EtcdUpkeep::OnCompacted(int64_t target, const Status& status) {
  // Somebody else may have compacted further.
  if (status.ok() || absl::IsOutOfRange(status)) {
    compacted_ = target;
    failed_compactions_ = 0;
    if (!std::exchange(compaction_warning_, "").empty()) spdlog::info("etcd is compacted again");
    return;
  }
  if (++failed_compactions_ < kLastingCompactionFailures && absl::IsUnavailable(status)) return;
  const bool is_news = compaction_warning_.empty();
  compaction_warning_ = fmt::format(
      "etcd's history cannot be compacted, so it will fill up: {}; have etcd compact itself with "
      "--auto-compaction-retention, and give the managers --etcd-compact-s 0",
      absl::IsPermissionDenied(status) ? "only a user with the role root may do that"
                                       : MessageOf(status));
  if (is_news) spdlog::warn("{}", compaction_warning_);
}

}  // namespace kith
