#include "cluster/retry_budget.h"

#include <algorithm>
#include <vector>

namespace kith {
namespace {

constexpr Duration kLineSweepPeriod = std::chrono::milliseconds(50);

}  // namespace

void RetryBudget::Take(ShardId shard, Instant deadline, Callback<bool> done) {
  Account& account = accounts_[shard];
  if (account.taken < kMaxRepeatsPerShard) {
    ++account.taken;
    return done(true);
  }
  account.line.push_back({std::min(deadline, executor_.Now() + kMaxTimeInLine), std::move(done)});
  ScheduleSweep();
}

void RetryBudget::GiveBack(ShardId shard, bool has_failed) {
  if (has_failed) {
    return executor_.After(kRestAfterFailure,
                           lifetime_.IfAlive([this, shard] { GiveBack(shard, false); }));
  }
  Account& account = accounts_.at(shard);
  if (account.line.empty()) {
    --account.taken;
    return;
  }
  Waiter next = std::move(account.line.front());
  account.line.pop_front();
  next.done(true);
}

void RetryBudget::ScheduleSweep() {
  if (std::exchange(is_sweep_scheduled_, true)) return;
  executor_.After(kLineSweepPeriod, lifetime_.IfAlive([this] { Sweep(); }));
}

void RetryBudget::Sweep() {
  is_sweep_scheduled_ = false;
  const Instant now = executor_.Now();
  std::vector<Callback<bool>> leaving;
  for (auto& [shard, account] : accounts_) {
    for (Waiter& waiter : account.line) {
      if (waiter.leaves_at <= now) leaving.push_back(std::move(waiter.done));
    }
    std::erase_if(account.line, [&](const Waiter& waiter) { return waiter.leaves_at <= now; });
    if (!account.line.empty()) ScheduleSweep();
  }
  for (Callback<bool>& done : leaving) done(false);
}

}  // namespace kith
