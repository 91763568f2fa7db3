#include "ops/repair.h"

#include "ops/poll.h"

namespace kith::ops {

StatusOr<RepairSummary> Repair(const Caller& caller, Observer& observer, bool dry_run) {
  v1::AcceptLossRequest request;
  request.set_dry_run(dry_run);
  RepairSummary summary;
  Instant advanced_at = caller.Now();
  bool has_noted_wait = false;
  KITH_RETURN_IF_ERROR(Poll(caller, std::nullopt, [&]() -> StatusOr<bool> {
    KITH_ASSIGN_OR_RETURN(const v1::AcceptLossResponse response, caller.Call(request));
    summary.from_replica += response.from_replica();
    summary.emptied += response.emptied();
    summary.edges_mended += response.edges_mended();
    if (response.cursor().empty()) return true;
    if (response.cursor() != request.cursor() || response.edges_mended() > 0) {
      advanced_at = caller.Now();
      has_noted_wait = false;
    } else if (caller.Now() - advanced_at >= caller.timeout()) {
      return FailedPrecondition("not every edge is mended: {}; run this again",
                                response.stopped_by());
    } else if (!std::exchange(has_noted_wait, true)) {
      observer.Note(fmt::format("Waiting to mend the edges: {}", response.stopped_by()));
    }
    request.set_cursor(response.cursor());
    return false;
  }));
  return summary;
}

}  // namespace kith::ops
