#include "sim/simulation/history.h"

#include "sim/simulation/cells.h"

namespace kith::sim {

std::string Call::ToString() const {
  const auto seconds = [](Duration time) { return static_cast<double>(time.count()) / 1e6; };
  const std::string call =
      fmt::format("at {:.6f}, {}", seconds(span.start), request.ShortDebugString());
  if (!reply) return call + " got no answer";
  return fmt::format("{} got at {:.6f}: {:.600}", call, seconds(span.end),
                     ok() ? response().ShortDebugString() : reply->status().ToString());
}

Status CheckHistory(const History& history) {
  Cells cells(history);
  EnterWrites(cells);
  EnterReads(cells);
  return cells.Finish();
}

}  // namespace kith::sim
