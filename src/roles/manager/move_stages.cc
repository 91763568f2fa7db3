#include "roles/manager/move_stages.h"

#include <cstdint>
#include <utility>

namespace kith {
namespace {

constexpr size_t kLittleLeft = 64;
constexpr Duration kMaxStall = std::chrono::seconds(15);

}  // namespace

void MoveStages::Note(size_t left, Instant now) {
  if (stage_ == Stage::kNone) return;
  if (left < least_left_) {
    least_left_ = left;
    fell_at_ = now;
  }
  // Little must be left twice in a row, since work that is on its way between servers is not
  // counted.
  const bool is_little = left <= kLittleLeft;
  const bool is_done = std::exchange(was_little_, is_little) && is_little;
  if (!is_done && now < fell_at_ + kMaxStall) return;
  Enter(static_cast<Stage>(static_cast<int>(stage_) + 1), now);
}

void MoveStages::Enter(Stage stage, Instant now) {
  stage_ = stage;
  least_left_ = SIZE_MAX;
  fell_at_ = now;
  was_little_ = false;
}

}  // namespace kith
