#include "tools/kith/move_arguments.h"

#include "tools/kith/connection.h"

namespace kith::command {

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

std::optional<Duration> AnnounceWait(const Arguments& arguments) {
  Note("The moves go on if this command is interrupted; --cancel ends them.");
  if (!arguments.Has("--timeout")) return std::nullopt;
  return TimeoutOf(arguments, kLongTimeout);
}

StatusOr<Report> CancelMoves(const Arguments& arguments) {
  for (const char* other : {"--dry-run", "--rate", "--no-wait"}) {
    if (arguments.Has(other)) return UsageError("--cancel and {} exclude each other", other);
  }
  KITH_RETURN_IF_ERROR(CallOnce(arguments, v1::CancelMovesRequest()));
  return Report{{{"cancelled", true}}, "cancelled\n"};
}

}  // namespace kith::command
