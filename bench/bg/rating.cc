#include "bench/bg/rating.h"

#include <algorithm>
#include <cmath>
#include <map>

namespace kith::bench::bg {
namespace {

constexpr uint64_t kClimbingFactor = 4;
// A search ends when its two bounds are this close, as a ratio. The rate is flat near its peak.
constexpr double kSocialitesPrecision = 1.1;
constexpr double kPeakPrecision = 2;
constexpr double kFirstRetreat = 0.8;

using Trials = std::map<uint32_t, Trial>;

Rating RatingOf(const Trials& trials) {
  Rating rating;
  for (const auto& [socialites, trial] : trials) {
    if (!trial.meets_sla) continue;
    rating.socialites = socialites;
    if (trial.actions_per_second <= rating.soar) continue;
    rating.soar = trial.actions_per_second;
    rating.soar_socialites = socialites;
  }
  return rating;
}

// A number to try between the two bounds; 0 if they are close enough.
uint32_t Between(uint32_t low, uint32_t high, double precision) {
  if (high - low < 2 || high <= low * precision) return 0;
  return std::clamp<uint32_t>(std::lround(std::sqrt(1.0 * low * high)), low + 1, high - 1);
}

// Finds a trial that passes and one that fails, narrows their gap, then looks beside the peak. 0
// when it is done.
uint32_t NextTrial(const Trials& trials, uint32_t most) {
  const Rating rating = RatingOf(trials);
  if (const uint32_t fewest = trials.begin()->first; rating.socialites == 0) {
    return fewest == 1 ? 0 : std::max<uint64_t>(1, fewest / kClimbingFactor);
  }
  const auto failed = trials.upper_bound(rating.socialites);
  if (failed == trials.end() && rating.socialites < most) {
    return std::min<uint64_t>(most, rating.socialites * kClimbingFactor);
  }
  uint32_t next = 0;
  if (failed != trials.end())
    next = Between(rating.socialites, failed->first, kSocialitesPrecision);
  const auto peak = trials.find(rating.soar_socialites);
  if (next != 0 || peak == trials.end()) return next;
  if (peak != trials.begin()) next = Between(std::prev(peak)->first, peak->first, kPeakPrecision);
  if (next != 0 || std::next(peak) == trials.end()) return next;
  return Between(peak->first, std::next(peak)->first, kPeakPrecision);
}

}  // namespace

StatusOr<Rating> Rate(uint32_t first, uint32_t most,
                      const std::function<StatusOr<Trial>(uint32_t socialites)>& experiment) {
  Trials trials;
  for (uint32_t next = first; next != 0; next = NextTrial(trials, most)) {
    KITH_ASSIGN_OR_RETURN(trials[next], experiment(next));
  }
  return RatingOf(trials);
}

StatusOr<uint32_t> Confirm(uint32_t socialites,
                           const std::function<StatusOr<Trial>(uint32_t socialites)>& experiment) {
  // The steps grow, since each run is long, and a second miss was no accident.
  for (double share = kFirstRetreat; socialites > 0; share *= share) {
    KITH_ASSIGN_OR_RETURN(const Trial trial, experiment(socialites));
    if (trial.meets_sla) break;
    socialites = socialites == 1 ? 0 : std::max<uint32_t>(1, socialites * share);
  }
  return socialites;
}

}  // namespace kith::bench::bg
