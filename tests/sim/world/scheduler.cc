#include "sim/world/scheduler.h"

#include <algorithm>
#include <cstdlib>

#include <spdlog/details/null_mutex.h>
#include <spdlog/sinks/base_sink.h>
#include <spdlog/spdlog.h>

#include "base/check.h"
#include "base/work.h"

namespace kith::sim {
namespace {

constexpr Duration kMaxTaskTime = 20us;

int ChosenLogLevel() {
  const char* level = std::getenv("KITH_SIM_LOG");
  return level != nullptr ? std::atoi(level) : 0;
}

class VirtualTimeSink final : public spdlog::sinks::base_sink<spdlog::details::null_mutex> {
 public:
  explicit VirtualTimeSink(const Scheduler& scheduler) : scheduler_(scheduler) {}

 private:
  void sink_it_(const spdlog::details::log_msg& message) override {
    scheduler_.Log({message.payload.data(), message.payload.size()});
  }
  void flush_() override {}

  const Scheduler& scheduler_;
};

}  // namespace

SimExecutor::SimExecutor(Scheduler& scheduler, std::string name)
    : scheduler_(scheduler),
      name_(std::move(name)),
      // The clock of a restarted machine may read less than it did before.
      clock_offset_(scheduler.Between(1ms, scheduler.random().Chance(0.3) ? 1s : 1000h) -
                    scheduler.Now()),
      wall_offset_(kWallClockAtStart) {}

void SimExecutor::Post(Task task) {
  if (halted_) return;
  ready_.push_back(std::move(task));
  MaybeWake();
}

void SimExecutor::After(Duration delay, Task task) {
  if (!halted_) scheduler_.After(TimeInTask() + delay, std::move(task), this);
}

Duration SimExecutor::TimeInTask() const {
  if (scheduler_.running_ != this) return std::max(busy_until_ - scheduler_.Now(), 0us);
  return spent_in_task_ + step_time_ * static_cast<int64_t>(work_steps - steps_before_task_);
}

Instant SimExecutor::Now() const { return scheduler_.Now() + TimeInTask() + clock_offset_; }

int64_t SimExecutor::WallMillis() const { return (scheduler_.Now() + wall_offset_) / 1ms; }

Duration SimExecutor::Spend(Duration time) { return spent_in_task_ += time; }

void SimExecutor::SetPaused(bool paused) {
  paused_ = paused;
  MaybeWake();
}

void SimExecutor::Halt() {
  halted_ = true;
  ready_.clear();
}

void SimExecutor::Deliver(Task task) {
  if (halted_) return;
  if (paused_ || !ready_.empty() || scheduler_.Now() < busy_until_) return Post(std::move(task));
  Run(task);
}

void SimExecutor::Run(Task& task) {
  spent_in_task_ = Duration::zero();
  scheduler_.running_ = this;
  steps_before_task_ = work_steps;
  task();
  busy_until_ = scheduler_.Now() + TimeInTask();
  most_steps_ = std::max(most_steps_, work_steps - steps_before_task_);
  scheduler_.running_ = nullptr;
}

void SimExecutor::MaybeWake() {
  if (waking_ || paused_ || ready_.empty()) return;
  waking_ = true;
  scheduler_.After(TimeInTask() + scheduler_.Between(1us, kMaxTaskTime), [this] {
    waking_ = false;
    if (paused_ || ready_.empty()) return;
    if (scheduler_.Now() < busy_until_) return MaybeWake();
    Task task = std::move(ready_.front());
    ready_.pop_front();
    Run(task);
    MaybeWake();
  });
}

Scheduler::Scheduler(uint64_t seed) : random_(Random(seed).Next()), log_level_(ChosenLogLevel()) {
  spdlog::default_logger()->sinks() = {std::make_shared<VirtualTimeSink>(*this)};
  spdlog::set_level(log_level_ > 0 ? spdlog::level::debug : spdlog::level::off);
}

Scheduler::~Scheduler() {
  spdlog::default_logger()->sinks().clear();
  for (const auto& executor : executors_) executor->Halt();
}

Duration Scheduler::Between(Duration low, Duration high) {
  return low + Duration(random_.Below((high - low).count() + 1));
}

SimExecutor& Scheduler::NewExecutor(std::string name) {
  return *executors_.emplace_back(std::make_unique<SimExecutor>(*this, std::move(name)));
}

void Scheduler::After(Duration delay, Task task, SimExecutor* executor) {
  if (free_slots_.empty()) {
    free_slots_.push_back(slots_.size());
    slots_.emplace_back();
  }
  const size_t slot = free_slots_.back();
  free_slots_.pop_back();
  slots_[slot] = {std::move(task), executor};
  events_.push({now_ + std::max(delay, Duration(0)), ++sequence_, slot});
}

bool Scheduler::Step(Duration deadline) {
  KITH_CHECK(running_ == nullptr);
  if (events_.empty() || events_.top().time > deadline) {
    now_ = deadline;
    return false;
  }
  const Event event = events_.top();
  events_.pop();
  now_ = event.time;
  Record(now_.count());
  Slot slot = std::move(slots_[event.slot]);
  free_slots_.push_back(event.slot);
  if (slot.executor != nullptr) {
    slot.executor->Deliver(std::move(slot.task));
  } else {
    slot.task();
  }
  return true;
}

void Scheduler::RunFor(Duration duration) {
  RunUntil([] { return false; }, duration);
}

bool Scheduler::RunUntil(absl::FunctionRef<bool()> done, Duration limit) {
  const Duration deadline = now_ + limit;
  while (!done()) {
    if (!Step(deadline)) return false;
  }
  return true;
}

void Scheduler::Log(std::string_view text) const {
  if (log_level_ == 0) return;
  fmt::print(stderr, "{:11.6f} {:<7} {}\n", static_cast<double>(now_.count()) / 1e6,
             running_ != nullptr ? running_->name() : "-", text);
}

}  // namespace kith::sim
