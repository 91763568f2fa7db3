#include "shard/disk_watch.h"

#include <spdlog/spdlog.h>

namespace kith {
namespace {

constexpr std::chrono::seconds kHungAfter{4};
// In ticks and not in time, so that a pause of the process does not count against its disk.
constexpr int kTicksUntilHung = kHungAfter / kHeartbeatPeriod;

}  // namespace

DiskWatch::DiskWatch(Executor& executor, ShardId self, GroupCommit& disk, Links& links)
    : self_(self),
      disk_(disk),
      links_(links),
      ticker_(executor, kHeartbeatPeriod, [this] { Tick(); }) {}

void DiskWatch::Tick() {
  const bool is_same_sync = std::exchange(sync_, disk_.current_sync()) == disk_.current_sync();
  ticks_in_sync_ = is_same_sync && sync_ != 0 ? std::min(ticks_in_sync_ + 1, kTicksUntilHung) : 0;
  std::string error(MessageOf(disk_.store().health()));
  if (error.empty() && ticks_in_sync_ == kTicksUntilHung)
    error = fmt::format("its disk hangs: a sync has taken over {} s", kHungAfter.count());
  if (error == links_.disk_error()) return;
  error.empty() ? spdlog::warn("shard {} takes writes again: its disk has answered", self_)
                : spdlog::error("shard {} refuses writes: {}", self_, error);
  links_.SetDiskError(std::move(error));
}

}  // namespace kith
