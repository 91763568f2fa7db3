// The order in which a new plan for many users is carried out. Pure.
#pragma once

#include <cstddef>

#include "base/executor.h"

namespace kith {

// A master that arrives before its neighbours' replicas, or stays after they have left, reads them
// remotely at several times the cost. When that is most users at once, it overloads the cluster. So
// all copies are made, then masters are swapped, and only then is anything dropped.
class MoveStages {
 public:
  // The stages come in this order.
  enum class Stage {
    kListing,  // New copies are entered in the directory.
    kCopying,
    kSwapping,
    kDropping,
    kNone,
  };

  Stage stage() const { return stage_; }
  bool is_active() const { return stage_ != Stage::kNone; }
  bool holds_swaps() const { return stage_ == Stage::kListing || stage_ == Stage::kCopying; }
  bool holds_drops() const { return holds_swaps() || stage_ == Stage::kSwapping; }

  void Begin(Instant now) { Enter(Stage::kListing, now); }
  // To be called a few times a second, with how much the stage has still to do. It ends once that
  // is little or has stopped falling, so nothing is held for ever.
  void Note(size_t left, Instant now);

 private:
  void Enter(Stage stage, Instant now);

  Stage stage_ = Stage::kNone;
  size_t least_left_ = 0;
  Instant fell_at_{};
  bool was_little_ = false;
};

}  // namespace kith
