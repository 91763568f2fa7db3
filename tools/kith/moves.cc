#include "tools/kith/moves.h"

#include <algorithm>
#include <thread>

#include "tools/kith/progress.h"

namespace kith::command {
namespace {

constexpr Millis kLongestPollPause{200};

// The copies that a drain has yet to move or, with no shard, the pending moves. Empty at the end.
StatusOr<std::optional<uint64_t>> MovesLeft(const Connection& connection,
                                            std::optional<uint32_t> drained) {
  KITH_ASSIGN_OR_RETURN(const auto status, connection.Call(v1::GetStatusRequest()));
  if (!drained) {
    return status.pending_moves() == 0 ? std::nullopt : std::optional(status.pending_moves());
  }
  const auto shard = std::ranges::find(status.shards(), *drained, &v1::ShardStatus::id);
  const std::string state = shard == status.shards().end() ? "gone" : shard->state();
  if (state == "draining") return shard->masters() + shard->replicas() + shard->chunks();
  if (state == "drained") return std::nullopt;
  return Aborted("the drain ended early: shard {} is {}", *drained, state);
}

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
  using Clock = std::chrono::steady_clock;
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

Status AwaitMoves(const Arguments& arguments, const Connection& connection,
                  std::optional<uint32_t> drained) {
  Note("The moves go on if this command is interrupted; --cancel ends them.");
  Progress progress(drained ? "Draining" : "Moving");
  uint64_t most = 0;
  std::optional<Millis> patience;
  if (arguments.Has("--timeout")) patience = connection.timeout();
  return Poll(patience, [&]() -> StatusOr<bool> {
    KITH_ASSIGN_OR_RETURN(const std::optional<uint64_t> left, MovesLeft(connection, drained));
    most = std::max(most, left.value_or(0));
    progress.Show(most - left.value_or(0), most);
    return !left;
  });
}

StatusOr<Report> CancelMoves(const Arguments& arguments) {
  for (const char* other : {"--dry-run", "--rate", "--no-wait"}) {
    if (arguments.Has(other)) return UsageError("--cancel and {} exclude each other", other);
  }
  KITH_RETURN_IF_ERROR(CallOnce(arguments, v1::CancelMovesRequest()));
  return Report{{{"cancelled", true}}, "cancelled\n"};
}

}  // namespace kith::command
