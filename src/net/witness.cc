#include "net/witness.h"

#include <algorithm>

namespace kith {

bool HasPassed(const wire::DiskMark& now, const DiskRuns& runs, const wire::DiskMark& mark) {
  if (mark.life() != now.life()) return mark.life() < now.life();
  const auto covers = [&](const wire::DiskMark& end) {
    return end.run() == mark.run() && end.syncs() >= mark.syncs();
  };
  if (covers(now) || std::ranges::any_of(runs, covers)) return true;
  return mark.boot() < (runs.empty() ? now : runs[0]).boot();
}

bool Witness::Admit(ShardId sender, const wire::Frame& frame, Circuits& circuits) {
  if (!frame.has_mark()) return true;
  const wire::DiskMark& mark = frame.mark();
  const auto [known, is_first] = memories_.try_emplace(sender);
  const wire::DiskMark& before = known->second.mark;
  if (mark.life() == before.life() && mark.run() == before.run()) {
    if (mark.syncs() <= before.syncs()) return true;
  } else if (mark.life() > before.life()) {
    // The sender's count of boots went back with its disk, and so did its nonces, so the circuit
    // must start afresh.
    circuits.Close(ShardNode(sender));
  } else if (!is_first && (frame.runs().empty() || !HasPassed(mark, frame.runs(), before))) {
    circuits.Open(ShardNode(sender));
    return false;
  }
  known->second = {mark, /*is_saved=*/false};
  return true;
}

void Witness::Stamp(ShardId receiver, wire::Frame& frame) const {
  const auto known = memories_.find(receiver);
  if (known != memories_.end()) *frame.mutable_witnessed() = known->second.mark;
}

}  // namespace kith
