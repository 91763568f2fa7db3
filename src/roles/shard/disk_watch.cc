#include "roles/shard/disk_watch.h"

#include <spdlog/spdlog.h>

namespace kith {
namespace {

constexpr std::chrono::seconds kHungAfter{4};
// A hang is counted in ticks and not in time, so that a pause of the process does not count against
// its disk.
constexpr int kTicksUntilHung = kHungAfter / kHeartbeatPeriod;
// A disk that hangs again within kHangMemory counts as hanging for kQuarantine after each slow
// sync. Otherwise one that is merely very slow would get its users back, and stall them, for ever.
constexpr Duration kHangMemory = std::chrono::minutes(10);
constexpr Duration kQuarantine = std::chrono::seconds(30);

}  // namespace

DiskWatch::DiskWatch(Executor& executor, ShardId self, const wire::Cluster& cluster,
                     GroupCommit& disk, Circuits& circuits)
    : executor_(executor),
      self_(self),
      cluster_(cluster),
      disk_(disk),
      circuits_(circuits),
      ticker_(executor, kHeartbeatPeriod, [this] { Tick(); }) {}

bool DiskWatch::IsHanging() {
  const Instant now = executor_.Now();
  const bool is_same_sync = std::exchange(sync_, disk_.current_sync()) == disk_.current_sync();
  ticks_in_sync_ = is_same_sync && sync_ != 0 ? std::min(ticks_in_sync_ + 1, kTicksUntilHung) : 0;
  const bool hung_before = std::exchange(hangs_, ticks_in_sync_ == kTicksUntilHung);
  if (hangs_ && !hung_before) hangs_often_ = last_hung_at_ && now < *last_hung_at_ + kHangMemory;
  if (hangs_) last_hung_at_ = now;
  // Without guards nobody could stand in for it.
  const bool has_guards = cluster_.settings().replicas() > 0;
  return hangs_ || (has_guards && hangs_often_ && now < *last_hung_at_ + kQuarantine);
}

void DiskWatch::Tick() {
  std::string error(MessageOf(disk_.store().health()));
  if (error.empty() && IsHanging())
    error = fmt::format("its disk hangs: a sync has taken over {} s", kHungAfter.count());
  if (error == circuits_.disk_error()) return;
  error.empty() ? spdlog::warn("shard {} takes writes again: its disk has answered", self_)
                : spdlog::error("shard {} refuses writes: {}", self_, error);
  circuits_.SetDiskError(std::move(error));
}

}  // namespace kith
