// The search for BG's two ratings.
#pragma once

#include <cstdint>
#include <functional>

#include "base/status.h"

namespace kith::bench::bg {

struct Trial {
  double actions_per_second = 0;
  bool meets_sla = false;
};

// Both ratings are 0 if no trial met the SLA.
struct Rating {
  // The highest rate that met the SLA, and the socialites that gave it.
  double soar = 0;
  uint32_t soar_socialites = 0;
  // The most socialites that met the SLA, to within a tenth.
  uint32_t socialites = 0;
};

// Tries numbers of socialites up to `most`, each at most once and `first` first. It assumes that
// the rate has one peak, and that more socialites do not meet an SLA that fewer miss.
StatusOr<Rating> Rate(uint32_t first, uint32_t most,
                      const std::function<StatusOr<Trial>(uint32_t socialites)>& experiment);

// Runs `experiment` with that many socialites, and then with fewer and fewer until the SLA is met.
// Returns how many met it, or 0 if one does not.
StatusOr<uint32_t> Confirm(uint32_t socialites,
                           const std::function<StatusOr<Trial>(uint32_t socialites)>& experiment);

}  // namespace kith::bench::bg
