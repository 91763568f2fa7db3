#include "runtime/fair_turns.h"

#include <algorithm>

namespace kith {
namespace {

// It lets the flows take turns on a clock that stands still.
constexpr Duration kLeastStep = std::chrono::microseconds(1);
constexpr Duration kHoldPoll = std::chrono::milliseconds(1);

}  // namespace

void FairTurns::Add(const FlowId& flow, Task step) {
  const auto [found, is_new] = flows_.try_emplace(flow);
  // A flow saves nothing up while it is idle.
  if (is_new) light_.emplace(least_time_, flow);
  found->second.steps.push_back(std::move(step));
  ++waiting_;
  job_.Request();
}

bool FairTurns::IsBusy() {
  return waiting_ > 0 || is_resting_ || (is_held_ && is_held_()) ||
         executor_.run_queue().ShouldYield();
}

void FairTurns::NoteStep(const FlowId& flow, Duration took) {
  if (took < kLongStep) return;
  if (flows_.try_emplace(flow).second) heavy_.emplace(least_time_ + took, flow);
  Rest(took / kStepsPerRest);
}

FairTurns::Line* FairTurns::NextLine() {
  if (is_resting_ || heavy_.empty()) return light_.empty() ? nullptr : &light_;
  return light_.empty() || heavy_.begin()->first < light_.begin()->first ? &heavy_ : &light_;
}

void FairTurns::Run() {
  while (waiting_ > 0) {
    if (is_held_ && is_held_()) return Rest(kHoldPoll);
    Line* const line = NextLine();
    if (line == nullptr) return;
    const auto [time, id] = *line->begin();
    line->erase(line->begin());
    least_time_ = std::max(least_time_, time);
    Flow& flow = flows_.at(id);
    if (flow.steps.empty()) {
      flows_.erase(id);
      continue;
    }
    Task step = std::move(flow.steps.front());
    flow.steps.pop_front();
    --waiting_;
    const Instant start = executor_.Now();
    std::exchange(step, nullptr)();
    const Duration took = std::max(executor_.Now() - start, kLeastStep);
    const bool is_long = took >= kLongStep;
    (is_long ? heavy_ : light_).emplace(time + took, id);
    if (is_long) Rest(took / kStepsPerRest);
    if (waiting_ > 0 && job_.Yields()) return;
  }
  if (is_resting_) return;
  flows_.clear();
  light_.clear();
  heavy_.clear();
}

void FairTurns::Rest(Duration time) {
  if (std::exchange(is_resting_, true)) return;
  executor_.After(time, lifetime_.IfAlive([this] {
    is_resting_ = false;
    job_.Request();
  }));
}

}  // namespace kith
