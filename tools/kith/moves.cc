#include "tools/kith/moves.h"

#include <algorithm>
#include <thread>

#include "tools/kith/progress.h"

namespace kith::command {
namespace {

using Clock = std::chrono::steady_clock;

constexpr Millis kLongestPollPause{200};

// Polls `left` until it gives nothing, and shows how far it has fallen.
Status AwaitNoneLeft(const Arguments& arguments, const Connection& connection, std::string label,
                     const std::function<StatusOr<std::optional<uint64_t>>()>& left) {
  Note("The moves go on if this command is interrupted; --cancel ends them.");
  Progress progress(std::move(label));
  uint64_t most = 0;
  std::optional<Millis> patience;
  if (arguments.Has("--timeout")) patience = connection.timeout();
  return Poll(patience, [&]() -> StatusOr<bool> {
    KITH_ASSIGN_OR_RETURN(const std::optional<uint64_t> now, left());
    most = std::max(most, now.value_or(0));
    progress.Show(most - now.value_or(0), most);
    return !now;
  });
}

// A leader counts no move to or from a shard that is down, and none at all while it reads the graph
// after an election. So a count of 0 is not yet the end.
class MoveWatch {
 public:
  MoveWatch(const Connection& connection, bool waits_for_shards, std::function<Status()> resume)
      : connection_(connection), waits_for_shards_(waits_for_shards), resume_(std::move(resume)) {}

  // Empty at the end.
  StatusOr<std::optional<uint64_t>> Left() {
    KITH_RETURN_IF_ERROR(Look());
    if (status_.pending_moves() == 0 && !down_) {
      // This is answered only by a leader that has the whole graph.
      KITH_RETURN_IF_ERROR(connection_.Call(v1::ReadPlacementRequest()));
      KITH_RETURN_IF_ERROR(Look());
    }
    if (status_.pending_moves() > 0 || !down_) held_since_.reset();
    if (status_.pending_moves() > 0) return status_.pending_moves();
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
  Status Look() {
    const std::string leader = status_.leader();
    KITH_ASSIGN_OR_RETURN(auto status, connection_.Call(v1::GetStatusRequest()));
    status_ = std::move(status);
    down_.reset();
    for (const v1::ShardStatus& shard : status_.shards()) {
      if (shard.state() == "down") down_ = shard.id();
    }
    disturbed_ |= down_ || (!leader.empty() && leader != status_.leader());
    return OkStatus();
  }

  Status WaitForShard() {
    if (!held_since_) {
      held_since_ = Clock::now();
      Note(fmt::format("Waiting for shard {}, which is down.", *down_));
    }
    if (waits_for_shards_ || Clock::now() - *held_since_ < kDefaultTimeout) return OkStatus();
    return FailedPrecondition(
        "not finished: shard {} is down; restart or remove it, and run this again", *down_);
  }

  const Connection& connection_;
  const bool waits_for_shards_;
  const std::function<Status()> resume_;
  v1::GetStatusResponse status_;
  std::optional<uint32_t> down_;
  std::optional<Clock::time_point> held_since_;
  bool disturbed_ = false;
};

}  // namespace

Parameter DryRunParameter() {
  return {"--dry-run", Kind::kFlag, "Say what would happen, and change nothing"};
}

Parameters MoveParameters() {
  return {
      DryRunParameter(),
      {"--rate BYTES", Kind::kSize, "From now on, what each shard copies a second; 0: no limit"},
      {"--no-wait", Kind::kFlag, "Return once the moves have started"},
      {"--cancel", Kind::kFlag, "End every drain, rebalance and refinement instead"}};
}

Status Poll(std::optional<Millis> patience, const std::function<StatusOr<bool>()>& finished) {
  const Clock::time_point start = Clock::now();
  std::optional<Clock::time_point> answered;
  for (Millis pause{10};; pause = std::min(2 * pause, kLongestPollPause)) {
    const StatusOr<bool> done = finished();
    if (done.ok() && *done) return OkStatus();
    if (done.ok()) answered = Clock::now();
    if (!done.ok() &&
        (!IsTransient(done.status()) || !answered || Clock::now() - *answered > kDefaultTimeout)) {
      return done.status();
    }
    if (patience && Clock::now() - start >= *patience) {
      return DeadlineExceeded("not finished after {} s", patience->count() / 1000.0);
    }
    std::this_thread::sleep_for(pause);
  }
}

Status AwaitDrain(const Arguments& arguments, const Connection& connection, uint32_t shard) {
  const auto left = [&]() -> StatusOr<std::optional<uint64_t>> {
    KITH_ASSIGN_OR_RETURN(const auto status, connection.Call(v1::GetStatusRequest()));
    const auto row = std::ranges::find(status.shards(), shard, &v1::ShardStatus::id);
    const std::string state = row == status.shards().end() ? "gone" : row->state();
    if (state == "draining") return row->masters() + row->replicas() + row->chunks();
    if (state == "drained") return std::nullopt;
    return Aborted("the drain ended early: shard {} is {}", shard, state);
  };
  return AwaitNoneLeft(arguments, connection, "Draining", left);
}

Status AwaitMoves(const Arguments& arguments, const Connection& connection,
                  std::function<Status()> resume) {
  MoveWatch watch(connection, arguments.Has("--timeout"), std::move(resume));
  return AwaitNoneLeft(arguments, connection, "Moving", [&] { return watch.Left(); });
}

StatusOr<Report> CancelMoves(const Arguments& arguments) {
  for (const char* other : {"--dry-run", "--rate", "--no-wait"}) {
    if (arguments.Has(other)) return UsageError("--cancel and {} exclude each other", other);
  }
  KITH_RETURN_IF_ERROR(CallOnce(arguments, v1::CancelMovesRequest()));
  return Report{{{"cancelled", true}}, "cancelled\n"};
}

}  // namespace kith::command
