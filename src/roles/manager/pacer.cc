#include "roles/manager/pacer.h"

#include <algorithm>

namespace kith {
namespace {

using namespace std::chrono_literals;

constexpr size_t kMaxStepsPerDraft = 256;
constexpr size_t kMaxRepairsPerDraft = 512;
constexpr size_t kMaxShardBacklogBytes = 32 * kKiB;
constexpr Duration kMaxWaitForShards = 500ms;
constexpr size_t kStepsAfterWaiting = 64;
// Calls alone may keep a shard strained for good, so moves only slow down.
constexpr Duration kRestWhenStrained = 100ms;
constexpr Duration kProbeTimeout = 1000ms;
// A copy that awaits its check may not be readable, so the shards must keep up with those.
constexpr size_t kMaxUrgentCopies = 64;
// The pace grows by kMinStepsPerShard after each quick probe, and halves after one that is this
// much slower than the quickest.
constexpr Duration kMaxProbeDelay = 15ms;
constexpr size_t kMinStepsPerShard = 4;
constexpr size_t kMaxStepsPerShard = 256;

}  // namespace

Pacer::Pacer(Messenger& messenger, const Circuits& circuits, const Table& table, Task on_room)
    : messenger_(messenger), circuits_(circuits), table_(table), on_room_(std::move(on_room)) {}

void Pacer::StartBulk() {
  quickest_probe_ = Duration::max();
  steps_per_shard_ = kMinStepsPerShard;
  allowed_steps_ = kStepsAfterWaiting;
}

void Pacer::Probe() {
  if (probing_.unanswered > 0) return;
  probing_ = {.sent_at = messenger_.executor().Now()};
  for (const wire::ShardInfo& shard : table_.cluster().shards()) {
    if (!IsLive(shard)) continue;
    probing_.unanswered = ++probing_.shards;
    wire::Call call;
    call.mutable_check_ready();
    messenger_.Call(ShardNode(shard.id()), std::move(call), kProbeTimeout,
                    lifetime_.IfAlive([this](const wire::Reply& reply) { OnAnswer(reply); }));
  }
}

void Pacer::OnAnswer(const wire::Reply& reply) {
  probing_.failed |= !reply.has_check_ready();
  probing_.waiting += reply.check_ready().waiting_copies();
  probing_.most_urgent = std::max(probing_.most_urgent, reply.check_ready().urgent_copies());
  if (--probing_.unanswered > 0 || probing_.failed) return;
  waiting_copies_ = probing_.waiting;
  const Duration took = messenger_.executor().Now() - probing_.sent_at;
  quickest_probe_ = std::min(quickest_probe_, took);
  const bool is_slow = took > quickest_probe_ + kMaxProbeDelay;
  steps_per_shard_ =
      std::clamp(is_slow ? steps_per_shard_ / 2 : steps_per_shard_ + kMinStepsPerShard,
                 kMinStepsPerShard, kMaxStepsPerShard);
  if (probing_.most_urgent > kMaxUrgentCopies) return;
  allowed_steps_ = steps_per_shard_ * probing_.shards;
  on_room_();
}

size_t Pacer::RoomWhenStuck() const {
  return messenger_.executor().Now() >= spent_at_ + kMaxWaitForShards ? kStepsAfterWaiting : 0;
}

size_t Pacer::Room(Kind kind) const {
  size_t room = kind == Kind::kRepair ? kMaxRepairsPerDraft : kMaxStepsPerDraft;
  if (kind == Kind::kBulk) room = std::min(room, allowed_steps_);
  const bool is_repair = kind == Kind::kRepair;
  for (const wire::ShardInfo& shard : table_.cluster().shards()) {
    if (!IsLive(shard)) continue;
    const wire::Pressure& pressure = circuits_.PressureOn(ShardNode(shard.id()));
    if ((is_repair ? pressure.urgent_copies() : pressure.waiting_copies()) > kMaxQueuedCopies)
      return RoomWhenStuck();
    // Repair also restores locality, and so is the way out for a shard that is swamped.
    if (!pressure.strained() || (is_repair && pressure.swamped())) continue;
    const bool has_rested = messenger_.executor().Now() >= spent_at_ + kRestWhenStrained;
    room = has_rested ? std::min(room, kMaxStepsPerDraft) : 0;
  }
  if (RoomWhenStuck() > 0) return std::max(room, RoomWhenStuck());
  const auto is_behind = [&](const wire::ShardInfo& shard) {
    return IsLive(shard) && circuits_.Backlog(ShardNode(shard.id())) > kMaxShardBacklogBytes;
  };
  return std::ranges::any_of(table_.cluster().shards(), is_behind) ? 0 : room;
}

void Pacer::Spend(size_t steps) {
  spent_at_ = messenger_.executor().Now();
  allowed_steps_ -= std::min(allowed_steps_, steps);
}

}  // namespace kith
