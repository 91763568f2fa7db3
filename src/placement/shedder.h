// Brings bins that are over a limit back within it, at the least cost that sampling finds.
#pragma once

#include <cstdint>
#include <functional>
#include <limits>
#include <vector>

#include "base/random.h"
#include "placement/partition.h"
#include "placement/scorer.h"

namespace kith::placement {

// Every step lowers the excess of users, or else keeps it and lowers the excess of work, so
// shedding ends even where the limits cannot be met. One thread at a time.
class Shedder {
 public:
  // Called to make each move, so that the owner of the partition can record it.
  using MoveFunction = std::function<void(Vertex, Bin)>;

  static constexpr uint64_t kUnlimited = std::numeric_limits<uint64_t>::max();

  Shedder(Partition* partition, Smoothing smoothing, uint64_t seed, MoveFunction move);

  // Takes at most `max_steps` steps, each a move or an exchange. A bin may keep `tolerated_work`
  // more than its share, whatever its limit. Returns how many bins are still too full.
  uint32_t Run(uint64_t max_steps = kUnlimited, int64_t tolerated_work = 0);

 private:
  struct Candidate {
    Vertex vertex = 0;
    Bin to = kNoBin;
    double merit = -std::numeric_limits<double>::infinity();
  };

  bool Step(Bin bin);
  bool MoveOne(Bin bin, const std::vector<Vertex>& sample);
  bool EvictLightest(const std::vector<Vertex>& sample);
  bool Exchange(Bin bin, const std::vector<Vertex>& sample);
  bool ExchangeWith(Bin bin, const std::vector<Vertex>& sample, Bin other);
  std::vector<Vertex> Sample(Bin bin, size_t size);

  Partition& partition_;
  Scorer scorer_;
  Random random_;
  MoveFunction move_;
};

// Runs a Shedder to its end.
void Shed(Partition& partition, uint64_t seed, Smoothing smoothing = {});

}  // namespace kith::placement
