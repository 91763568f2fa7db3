#pragma once

#include <memory>
#include <utility>

#include "base/check.h"
#include "base/executor.h"
#include "base/status.h"

namespace kith {

// Waits for several pieces of work on one executor: Add for each, and then Seal.
//
// `done` runs once, with the first error, when the join is sealed and every piece has ended. That
// is inside the last piece's callback, or inside Seal if none is left by then, and never inside
// Add. So a piece may end at once, while the others are still being started. If a piece's callback
// is dropped, as when its owner is destroyed, `done` is dropped too.
class Join {
 public:
  explicit Join(Callback<const Status&> done)
      : state_(std::make_shared<State>(State{.done = std::move(done)})) {}

  // The callback that ends one more piece, with its error if it has one. Call it once.
  [[nodiscard]] auto Add() {
    KITH_CHECK(state_ != nullptr);
    ++state_->open;
    return [state = state_](const Status& status = OkStatus()) { state->End(status); };
  }

  void Seal() { std::exchange(state_, nullptr)->End(OkStatus()); }

 private:
  struct State {
    Callback<const Status&> done;
    size_t open = 1;  // The pieces that have not ended, and one more until the join is sealed.
    Status failure;

    void End(const Status& status) {
      KITH_CHECK(open > 0);
      failure.Update(status);
      if (--open == 0) std::exchange(done, nullptr)(Status(failure));
    }
  };

  std::shared_ptr<State> state_;
};

}  // namespace kith
