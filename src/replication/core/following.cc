#include "replication/core/following.h"

#include "cluster/entry.h"

namespace kith {

Reaction React(ShardId self, uint64_t life, const Holding& holding, const wire::Update& update) {
  const wire::Entry* entry = holding.entry;
  if (entry == nullptr || entry->term() < update.term()) return Reaction::kRefuse;
  if (entry->term() > update.term() || !Holds(*entry, self)) return Reaction::kRefuseAndCorrect;
  if (IsVoid(*entry, self, life)) return Reaction::kRefuse;

  const Position position = FromWire(update.position());
  if (update.has_segment()) {
    if (update.segment().from().empty()) return Reaction::kBeginSnapshot;
    const bool fits =
        holding.staging == position && holding.staged_below == update.segment().from();
    return fits ? Reaction::kContinueSnapshot : Reaction::kReportMismatch;
  }
  if (position.is_spoilt()) return Reaction::kReportMismatch;
  if (!holding.copy && position.number == 0) return Reaction::kMakeEmptyAndApply;
  if (holding.copy == position && !holding.is_doubted) return Reaction::kApplyToCopy;
  return holding.staging == position ? Reaction::kApplyToStaging : Reaction::kReportMismatch;
}

}  // namespace kith
