#include "ops/tuning/moves.h"

#include <algorithm>

#include "calls/states.h"
#include "ops/poll.h"

namespace kith::ops {
namespace {

// Polls `left` until it gives nothing, and shows how far it has fallen.
Status AwaitNoneLeft(const Caller& caller, Observer& observer, std::optional<Duration> patience,
                     std::string_view label,
                     const std::function<StatusOr<std::optional<uint64_t>>()>& left) {
  Meter meter = observer.BeginStep(label);
  uint64_t most = 0;
  return Poll(caller, patience, [&]() -> StatusOr<bool> {
    KITH_ASSIGN_OR_RETURN(const std::optional<uint64_t> now, left());
    most = std::max(most, now.value_or(0));
    meter(most - now.value_or(0), most);
    return !now;
  });
}

// A leader counts no move to or from a shard that is down, and none at all while it reads the graph
// after an election. So a count of 0 is not yet the end.
class MoveWatch {
 public:
  MoveWatch(const Caller& caller, Observer& observer, bool waits_for_shards,
            std::function<Status()> resume)
      : caller_(caller),
        observer_(observer),
        waits_for_shards_(waits_for_shards),
        resume_(std::move(resume)) {}

  // The number of pending moves, which may be 0 before the end. Empty at the end.
  StatusOr<std::optional<uint64_t>> Left() {
    KITH_RETURN_IF_ERROR(Look());
    if (Pending() == 0 && !down_) {
      // This is answered only by a leader that has the whole graph.
      KITH_RETURN_IF_ERROR(caller_.Call(v1::ReadPlacementRequest()));
      KITH_RETURN_IF_ERROR(Look());
    }
    if (Pending() > 0 || !down_) held_since_.reset();
    if (Pending() > 0) return Pending();
    if (down_) {
      KITH_RETURN_IF_ERROR(WaitForShard());
      return 0;
    }
    if (!disturbed_ || !resume_) return std::nullopt;
    KITH_RETURN_IF_ERROR(resume_());
    disturbed_ = false;
    return 0;
  }

 private:
  // An older leader has only the count of all moves.
  uint64_t Pending() const {
    return status_.has_pending_planned_moves() ? status_.pending_planned_moves()
                                               : status_.pending_moves();
  }

  Status Look() {
    const std::string leader = status_.leader();
    KITH_ASSIGN_OR_RETURN(auto status, caller_.Call(v1::GetStatusRequest()));
    status_ = std::move(status);
    down_.reset();
    for (const v1::ShardStatus& shard : status_.shards()) {
      if (StateOf(shard) == ShardState::kDown) down_ = shard.id();
    }
    disturbed_ |= down_ || (!leader.empty() && leader != status_.leader());
    return OkStatus();
  }

  Status WaitForShard() {
    if (!held_since_) {
      held_since_ = caller_.Now();
      observer_.Note(fmt::format("Waiting for shard {}, which is down.", *down_));
    }
    if (waits_for_shards_ || caller_.Now() - *held_since_ < kMaxOutage) return OkStatus();
    return FailedPrecondition(
        "not finished: shard {} is down; restart or remove it, and run this again", *down_);
  }

  const Caller& caller_;
  Observer& observer_;
  const bool waits_for_shards_;
  const std::function<Status()> resume_;
  v1::GetStatusResponse status_;
  std::optional<uint32_t> down_;
  std::optional<Instant> held_since_;
  bool disturbed_ = false;
};

}  // namespace

Status AwaitDrain(const Caller& caller, Observer& observer, std::optional<Duration> patience,
                  uint32_t shard) {
  const auto left = [&]() -> StatusOr<std::optional<uint64_t>> {
    KITH_ASSIGN_OR_RETURN(const auto status, caller.Call(v1::GetStatusRequest()));
    const auto row = std::ranges::find(status.shards(), shard, &v1::ShardStatus::id);
    if (row == status.shards().end())
      return Aborted("the drain ended early: shard {} is gone", shard);
    const ShardState state = StateOf(*row);
    if (state == ShardState::kDraining) return row->masters() + row->replicas() + row->chunks();
    if (state == ShardState::kDrained) return std::nullopt;
    return Aborted("the drain ended early: shard {} is {}", shard, row->state());
  };
  return AwaitNoneLeft(caller, observer, patience, "Draining", left);
}

Status AwaitMoves(const Caller& caller, Observer& observer, std::optional<Duration> patience,
                  std::function<Status()> resume) {
  MoveWatch watch(caller, observer, patience.has_value(), std::move(resume));
  return AwaitNoneLeft(caller, observer, patience, "Moving", [&] { return watch.Left(); });
}

}  // namespace kith::ops
