#include "roles/manager/failure_detector.h"

#include <spdlog/spdlog.h>

#include "roles/manager/shard_list.h"

namespace kith {
namespace {

using wire::ShardInfo;

// Contact as recent as this shows that a shard is there.
constexpr Duration kRecentContact = 3 * kHeartbeatPeriod;
// When several shards come late, they are overloaded and not dying. A failover would add to their
// work, and so lead to more. During a load it would also spoil the plan, and nobody is being
// served.
constexpr int kPatienceWhenBusy = 6;
constexpr Duration kLateContact = 4 * kHeartbeatPeriod;
// The leader waits this long on top of the seconds after which the shards report a cut.
constexpr Duration kCutPatience = std::chrono::seconds(1);
// Time for other shards on the same storage to report that their disks have failed too.
constexpr Duration kDiskPatience = std::chrono::seconds(1);
constexpr Duration kCongestionMemory = std::chrono::seconds(3);
// How long a shard that says it is starting may keep its users waiting, if it stopped alone.
constexpr Duration kPatienceWithRestart = std::chrono::seconds(10);
// The same if others are starting too. It also bounds the grace of a shard that is down and
// starting.
constexpr Duration kMaxStartingTime = std::chrono::minutes(10);
// Time for other shards to say that they are leaving too.
constexpr Duration kLeavePatience = std::chrono::milliseconds(200);

}  // namespace

Instant FailureDetector::LastSign(ShardId shard) const {
  const auto joined = joined_at_.find(shard);
  return std::max(context_.circuits.LastContact(ShardNode(shard)),
                  joined == joined_at_.end() ? Instant() : joined->second);
}

Duration FailureDetector::Silence(ShardId shard) const {
  const Instant now = context_.executor.Now();
  const Instant since = std::max(LastSign(shard), context_.attentive_since);
  if (!IsStarting(shard)) return now - since;
  const bool started_with_others = std::ranges::any_of(starting_at_, [&](const auto& other) {
    return other.first != shard && other.second > LastSign(shard);
  });
  const Duration patience = started_with_others ? kMaxStartingTime : kPatienceWithRestart;
  return now - (now < since + patience ? starting_at_.at(shard) : since);
}

bool FailureDetector::IsStarting(ShardId shard) const {
  const auto said = starting_at_.find(shard);
  return said != starting_at_.end() &&
         said->second > context_.circuits.LastContact(ShardNode(shard)) &&
         context_.executor.Now() < said->second + context_.options.down_after;
}

Absences FailureDetector::ListAbsences() const {
  const Instant now = context_.executor.Now();
  const ManagerOptions& options = context_.options;
  Absences absences{.cost_calls = absences_cost_calls_};
  for (const ShardInfo& shard : context_.table.cluster().shards()) {
    if (!shard.down() || IsRemoved(shard)) continue;
    const auto since = down_since_.find(shard.id());
    const Duration down_for = since == down_since_.end() ? Duration::zero() : now - since->second;
    const bool was_stopped = Contains(stopped_, shard.id());
    Duration grace = was_stopped ? options.repair_after_stop : options.repair_after;
    if (grace > Duration::zero() && (IsStarting(shard.id()) || IsReturning(shard))) {
      grace = std::max(grace, kMaxStartingTime);
    } else if (absences.cost_calls && !was_stopped) {
      grace = Duration::zero();
    }
    (down_for < grace ? absences.in_grace : absences.away).push_back(shard.id());
  }
  return absences;
}

void FailureDetector::NoteSwampedShards() {
  bool is_any_absent = false;
  for (const ShardInfo& shard : context_.table.cluster().shards()) {
    is_any_absent |= shard.down() && !IsRemoved(shard);
    absences_cost_calls_ |=
        IsLive(shard) && context_.circuits.PressureOn(ShardNode(shard.id())).swamped();
  }
  absences_cost_calls_ &= is_any_absent;
}

void FailureDetector::OnLeave(ShardId shard) {
  if (leavers_.empty())
    context_.executor.After(kLeavePatience, lifetime_.IfAlive([this] { AnswerLeavers(); }));
  if (!Contains(leavers_, shard)) leavers_.push_back(shard);
}

// If more leave together than there are guards, the whole cluster is most likely being stopped. A
// failover would serve nobody, and make the next start slow.
void FailureDetector::AnswerLeavers() {
  const wire::Cluster& cluster = context_.table.cluster();
  int staying = 0;
  int heard = 0;
  for (const ShardInfo& shard : cluster.shards()) {
    if (!IsLive(shard) || Contains(leavers_, shard.id())) continue;
    ++staying;
    heard += IsHeard(shard.id()) ? 1 : 0;
  }
  wire::Item item;
  // A shard that has just died must go down in the same record, or it would be left as the only
  // up-to-date copy of the users that they share.
  item.mutable_leave()->set_granted(leavers_.size() <= cluster.settings().replicas() &&
                                    !IsLoadOpen(cluster) && staying > 0 && heard == staying);
  for (const ShardId shard : leavers_) context_.circuits.Send(ShardNode(shard), item);
  leavers_.clear();
}

Duration FailureDetector::DownAfter(ShardId shard) const {
  const bool may_be_late = is_congested_ && LastSign(shard) != Instant();
  return context_.options.down_after *
         (may_be_late || IsLoadOpen(context_.table.cluster()) ? kPatienceWhenBusy : 1);
}

void FailureDetector::NoteDelays() {
  const Instant now = context_.executor.Now();
  int late_shards = 0;
  for (const ShardInfo& shard : context_.table.cluster().shards()) {
    Punctuality& known = punctuality_[shard.id()];
    const Instant before =
        std::exchange(known.contact, context_.circuits.LastContact(ShardNode(shard.id())));
    if (!IsLive(shard)) {
      known = {};
    } else if (before > context_.attentive_since && known.contact - before > kLateContact) {
      known.late_at = now;
    }
    if (known.late_at != Instant() && now < known.late_at + kCongestionMemory) ++late_shards;
  }
  is_congested_ = late_shards > 1;
}

bool FailureDetector::IsSilent(ShardId shard) const { return Silence(shard) > DownAfter(shard); }

bool FailureDetector::IsInDoubt(const ShardInfo& shard) const {
  if (decided_ && !IsLive(*decided_, shard.id())) return true;
  const Instant last_sign = LastSign(shard.id());
  return last_sign == Instant() || std::ranges::any_of(joined_at_, [&](const auto& joined) {
           return joined.first > shard.id() && joined.second > last_sign && !shard.name().empty() &&
                  FindShard(context_.table.cluster(), joined.first)->name() == shard.name();
         });
}

bool FailureDetector::IsHeard(ShardId shard) const {
  const Instant contact = context_.circuits.LastContact(ShardNode(shard));
  return contact != Instant() && context_.executor.Now() - contact < kRecentContact &&
         !context_.circuits.HasResigned(ShardNode(shard));
}

bool FailureDetector::IsReturning(const ShardInfo& shard) const {
  const bool has_guards = context_.table.cluster().settings().replicas() > 0;
  return IsHeard(shard.id()) && !HasFailedDisk(shard) &&
         !(has_guards && cuts_.IsCutOff(shard.id()));
}

bool FailureDetector::HasFailedDisk(const ShardInfo& shard) const {
  return !context_.circuits.DiskErrorOf(ShardNode(shard.id())).empty();
}

// Shards with failed disks go down together, like shards that die together. If every disk has
// failed, as when storage that they share stalls, there is nowhere to fail over to.
bool FailureDetector::ShouldDropFailedDisks() {
  int live = 0;
  int failed = 0;
  for (const ShardInfo& shard : context_.table.cluster().shards()) {
    live += IsLive(shard) ? 1 : 0;
    failed += IsLive(shard) && HasFailedDisk(shard) ? 1 : 0;
  }
  const Instant now = context_.executor.Now();
  if (failed == 0 || failed == live) {
    some_disks_failed_since_.reset();
    return false;
  }
  if (!some_disks_failed_since_) some_disks_failed_since_ = now;
  return now >= *some_disks_failed_since_ + kDiskPatience;
}

// A manager that hears nobody is more likely cut off than the last one standing.
bool FailureDetector::TrustsSilence() const {
  return context_.executor.Now() - last_deaf_ > context_.options.down_after;
}

bool FailureDetector::ShouldRemove(const ShardInfo& shard) const {
  const auto& shards = context_.table.cluster().shards();
  const bool replaced = std::any_of(shards.begin(), shards.end(), [&](const ShardInfo& other) {
    return other.id() > shard.id() && IsLive(other) && !other.name().empty() &&
           other.name() == shard.name();
  });
  const Duration patience = context_.options.remove_after;
  return replaced || (patience > Duration::zero() && Members(context_.table.cluster()) > 1 &&
                      AnyTakesCopies(context_.table.cluster()) &&
                      context_.executor.Now() - down_since_.at(shard.id()) > patience);
}

std::optional<wire::Cluster> FailureDetector::Review() {
  const Instant now = context_.executor.Now();
  const wire::Cluster& cluster = context_.table.cluster();
  const auto is_heard = [&](const ShardInfo& shard) { return IsHeard(shard.id()); };
  if (std::none_of(cluster.shards().begin(), cluster.shards().end(), is_heard)) last_deaf_ = now;
  const bool trusts_silence = TrustsSilence();
  // Without guards there is nobody to take over.
  const std::optional<ShardId> cut_off =
      cluster.settings().replicas() > 0 ? cuts_.ChooseShardToDrop() : std::nullopt;

  // Shards that died together go down in one record. One at a time, the first would stop counting
  // as up to date for the users that they share, though it may be the only one to come back.
  const bool any_died =
      trusts_silence && std::ranges::any_of(cluster.shards(), [&](const ShardInfo& shard) {
        return IsLive(shard) && IsSilent(shard.id());
      });

  const bool drops_failed_disks = ShouldDropFailedDisks();

  std::optional<wire::Cluster> next;
  const auto change = [&](const ShardInfo& shard) -> ShardInfo& {
    if (!next) next = cluster;
    return *FindMutable(*next, shard.id());
  };
  for (const ShardInfo& shard : cluster.shards()) {
    if (IsRemoved(shard)) continue;
    const bool disk_failed = drops_failed_disks && HasFailedDisk(shard);
    if (!shard.down()) {
      down_since_.erase(shard.id());
      const bool has_resigned = context_.circuits.HasResigned(ShardNode(shard.id()));
      stopped_.erase(std::remove(stopped_.begin(), stopped_.end(), shard.id()), stopped_.end());
      if (has_resigned) stopped_.push_back(shard.id());
      if (has_resigned || disk_failed || cut_off == shard.id() ||
          (any_died && Silence(shard.id()) > DownAfter(shard.id()) * 3 / 4)) {
        change(shard).set_down(true);
      }
      continue;
    }
    down_since_.try_emplace(shard.id(), now);
    if (IsReturning(shard)) {
      change(shard).set_down(false);
    } else if (trusts_silence && IsSilent(shard.id()) && ShouldRemove(shard)) {
      ShardInfo& removed = change(shard);
      MarkRemoved(*next, removed);
    }
  }
  if (!next && cluster.rebalancing() && context_.placer.is_ready() &&
      context_.mover.PendingPlannedUsers() == 0) {
    (next = cluster)->set_rebalancing(false);
  }
  return next;
}

void FailureDetector::Tick() {
  NoteDelays();
  NoteSwampedShards();
  const bool is_busy = is_congested_ || IsLoadOpen(context_.table.cluster());
  cuts_.Update(context_.executor.Now(), kCutPatience * (is_busy ? kPatienceWhenBusy : 1),
               [this](ShardId shard) { return IsHeard(shard); });
  ProposeChanges();
}

void FailureDetector::ProposeChanges() {
  if (reviewing_ || !Review()) return;
  reviewing_ = true;
  context_.writer.ProposeForCluster([this](Draft& draft) {
    reviewing_ = false;
    std::optional<wire::Cluster> next = Review();
    if (!next) return;
    for (const ShardInfo& shard : next->shards()) {
      const ShardInfo& before = *FindShard(draft.table().cluster(), shard.id());
      if (shard.membership() != before.membership()) {
        spdlog::warn("shard {} is given up, and its copies are made again elsewhere", shard.id());
      } else if (shard.down() && !before.down() && cuts_.ChooseShardToDrop() == shard.id()) {
        spdlog::warn("shard {} counts as down, since it and another cannot reach each other",
                     shard.id());
      } else if (shard.down() && !before.down() && Contains(stopped_, shard.id())) {
        spdlog::info("shard {} has stopped, and its guards take over", shard.id());
      } else if (shard.down() != before.down()) {
        spdlog::warn("shard {} is {}", shard.id(), shard.down() ? "down" : "up again");
      }
    }
    draft.ChangeCluster() = *next;
    decided_ = std::move(next);
    draft.OnCommit([this] { decided_.reset(); });
  });
}

}  // namespace kith
