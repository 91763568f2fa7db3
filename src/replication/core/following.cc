#include "replication/core/following.h"

#include "cluster/entry.h"

namespace kith {

Reaction React(ShardId self, uint64_t life, const Holding& holding, const wire::Update& update) {
  const wire::Entry* entry = holding.entry;
  if (entry == nullptr || entry->term() < update.term()) return Reaction::kRefuse;
  if (entry->term() > update.term() || !Holds(*entry, self)) return Reaction::kRefuseAndCorrect;
  if (IsVoid(*entry, self, life)) return Reaction::kRefuse;
  const bool light = update.light();
  // A copy that the leader may count on is never made light, whatever an older entry says.
  if (light && IsGuardOrJoining(*entry, self) && !(holding.copy && holding.copy->is_light))
    return Reaction::kRefuse;
  if (light && holding.may_be_recruited) return Reaction::kKeepWhole;

  const Position position = FromWire(update.position());
  const auto is_at = [&](const std::optional<Standing>& standing, Position wanted) {
    return standing && standing->is_light == light && standing->last == wanted;
  };
  if (update.segment().has_base()) {
    const bool fits = is_at(holding.copy, FromWire(update.segment().base())) && !holding.is_doubted;
    return fits ? Reaction::kApplyMissedWrites : Reaction::kReportMismatch;
  }
  if (update.has_segment()) {
    if (update.segment().from().empty()) return Reaction::kBeginSnapshot;
    const bool fits =
        is_at(holding.staging, position) && holding.staged_below == update.segment().from();
    return fits ? Reaction::kContinueSnapshot : Reaction::kReportMismatch;
  }
  if (position.is_spoilt()) return Reaction::kReportMismatch;
  if (!holding.copy && position.number == 0) return Reaction::kMakeEmptyAndApply;
  if (is_at(holding.copy, position) && !holding.is_doubted) return Reaction::kApplyToCopy;
  // A light snapshot that has begun goes on, since the copy was then too large to be made light.
  if (is_at(holding.staging, position)) return Reaction::kApplyToStaging;
  const bool can_lighten = light && holding.copy && holding.copy->last_shared == position;
  return can_lighten && !holding.is_doubted ? Reaction::kApplyToCopy : Reaction::kReportMismatch;
}

}  // namespace kith
