#include "sim/simulation/ordeals.h"

#include <algorithm>

#include "sim/world/requests.h"

namespace kith::sim {
namespace {

// What is promised for a hung disk and a lasting cut.
constexpr Duration kFailoverLimit = 10s;
constexpr Duration kOrdealLimit = 60s;
// Up to this many shards, every two have a circuit whether or not they share a user.
constexpr size_t kFullyConnectedShards = 5;

}  // namespace

Ordeals::Ordeals(Cluster& cluster, Workload& workload, Nemesis& nemesis)
    : cluster_(cluster),
      scheduler_(cluster.scheduler()),
      random_(scheduler_.random()),
      workload_(workload),
      nemesis_(nemesis),
      metadata_(cluster.meta().Snapshot()) {}

void Ordeals::MaybeTakeImages() {
  if (random_.Chance(0.3)) metadata_ = cluster_.meta().Snapshot();
  if (Machine& shard = AnyShard(); shard.shard_id()) disks_[shard.address()] = shard.disk().Image();
}

// Healthy, and every guard has answered its master.
Status Ordeals::AwaitWhole() {
  KITH_RETURN_IF_ERROR(nemesis_.Recover());
  // A shard that was silent just now may still be about to be declared down.
  scheduler_.RunFor(500ms);
  KITH_RETURN_IF_ERROR(AwaitWrites(kOrdealLimit));
  return cluster_.AwaitHealthy(kOrdealLimit);
}

// Gives each resident `limit`.
Status Ordeals::AwaitWrites(Duration limit) {
  for (const std::string& user : workload_.history().residents) {
    const Duration deadline = scheduler_.Now() + limit;
    const Call* call = nullptr;
    do {
      call = &workload_.CallOnce(cluster_.front_ends()[0], Increment(user));
    } while (!call->ok() && scheduler_.Now() < deadline);
    if (scheduler_.Now() > deadline)
      return Unavailable("writes do not resume: {}", call->ToString());
  }
  return OkStatus();
}

Status Ordeals::AwaitWarning(std::string_view cause) {
  const Duration deadline = scheduler_.Now() + kFailoverLimit;
  for (; scheduler_.Now() < deadline; scheduler_.RunFor(500ms)) {
    const Reply status = cluster_.Call(GetStatus());
    if (status.ok() && !status->get_status().healthy() &&
        std::ranges::any_of(status->get_status().warnings(), [&](const std::string& warning) {
          return warning.find(cause) != std::string::npos;
        })) {
      return OkStatus();
    }
  }
  return Internal("status does not say '{}'", cause);
}

Disk::Rows Ordeals::OldImageOf(Machine& shard) {
  const auto old = disks_.find(shard.address());
  return old != disks_.end() && random_.Chance(0.5) ? old->second : shard.disk().Image();
}

Status Ordeals::RollBackDisks() {
  if (replicas() == 0) return OkStatus();
  KITH_RETURN_IF_ERROR(AwaitWhole());
  // A shard that stays down meanwhile counts against K too.
  const bool with_dead_shard = replicas() > 1 && random_.Chance(0.5);
  std::map<std::string, std::pair<Machine*, Disk::Rows>> victims;
  for (uint32_t i = with_dead_shard ? 1 : 0; i < replicas(); ++i) {
    Machine& shard = AnyShard();
    victims[shard.address()] = {&shard, OldImageOf(shard)};
  }
  KITH_RETURN_IF_ERROR(AwaitWrites(kOrdealLimit));
  KITH_RETURN_IF_ERROR(cluster_.AwaitHealthy(kOrdealLimit));
  workload_.Burst();
  Wait(3ms);
  // Then only what is on the disks can show what has happened.
  if (with_dead_shard || random_.Chance(0.3))
    std::ranges::for_each(cluster_.machines(), &Machine::Crash);
  for (auto& [address, victim] : victims) {
    const bool as_damaged_log = random_.Chance(0.3);
    nemesis_.Note(as_damaged_log ? "damaged logs" : "rolled-back disks");
    scheduler_.Log("roll back " + address);
    victim.first->Crash();
    victim.first->disk().Restore(std::move(victim.second), as_damaged_log);
  }
  Wait(random_.Chance(0.7) ? 10ms : 2s);
  if (with_dead_shard) {
    const Machine& dead = AnyShard();
    for (Machine* machine : cluster_.machines()) {
      if (machine != &dead) machine->Start();
    }
    scheduler_.RunFor(scheduler_.Between(3s, 9s));
  }
  return AwaitWhole();
}

Status Ordeals::RequireRefusal(Machine& twin) {
  scheduler_.RunUntil([&] { return !twin.running(); }, kOrdealLimit);
  if (MessageOf(twin.fatal()).find("second process") != std::string_view::npos) return OkStatus();
  return Internal("{} is not refused as a second process: {}", twin.address(),
                  twin.fatal().ToString());
}

Status Ordeals::StartTwin() {
  KITH_RETURN_IF_ERROR(AwaitWhole());
  Machine& original = AnyShard();
  Disk::Rows image = OldImageOf(original);
  workload_.Burst();
  Wait(50ms);
  if (replicas() == 0 || random_.Chance(0.6)) {
    nemesis_.Note("twins");
    return RequireRefusal(cluster_.AddTwin(std::move(image)));
  }
  nemesis_.Note("twins that take over");
  original.SetPaused(true);
  Machine& twin = cluster_.AddTwin(std::move(image));
  scheduler_.RunUntil([&] { return twin.shard_id().has_value(); }, kOrdealLimit);
  scheduler_.RunFor(500ms);
  KITH_RETURN_IF_ERROR(cluster_.AwaitHealthy(kOrdealLimit));
  original.SetPaused(false);
  KITH_RETURN_IF_ERROR(RequireRefusal(original));
  KITH_RETURN_IF_ERROR(AwaitWrites(kOrdealLimit));
  KITH_RETURN_IF_ERROR(cluster_.AwaitHealthy(kOrdealLimit));
  // The original comes back on its own disk, which lacks all that the twin has taken.
  twin.Crash();
  original.Start();
  // The status stays healthy until the twin's silence is noticed, and no new fault may come first.
  scheduler_.RunFor(cluster_.options().manager.down_after);
  return AwaitWhole();
}

Status Ordeals::LoseMetadata() {
  KITH_RETURN_IF_ERROR(AwaitWhole());
  if (replicas() > 0 && random_.Chance(0.5)) {
    // It will remember users that are deleted meanwhile.
    AnyShard().Crash();
    scheduler_.RunFor(scheduler_.Between(3s, 6s));
  }
  workload_.SetManagerCalls(false);
  // Until the calls under way have ended, and what the leader has acknowledged is on some disk.
  scheduler_.RunFor(4s);
  if (random_.Chance(0.5)) std::ranges::for_each(cluster_.managers(), &Machine::Crash);
  if (random_.Chance(0.25)) {
    std::vector<Machine*> running = cluster_.machines();
    std::erase_if(running, [](const Machine* machine) { return !machine->running(); });
    std::ranges::for_each(running, &Machine::Restart);
  }
  const bool erases = random_.Chance(0.5);
  nemesis_.Note(erases ? "erased metadata stores" : "rolled-back metadata stores");
  cluster_.meta().Restore(erases ? MetaService::Image() : metadata_);
  if (random_.Chance(0.6)) {
    std::ranges::for_each(cluster_.managers(), &Machine::Start);
    Wait(6s);
  }
  RunRecovery();
  KITH_RETURN_IF_ERROR(AwaitWhole());
  cluster_.options().manager.recover = false;
  workload_.SetManagerCalls(true);
  return OkStatus();
}

void Ordeals::RunRecovery() {
  cluster_.options().manager.recover = true;
  std::ranges::for_each(cluster_.managers(), &Machine::Restart);
  cluster_.Heal();
  for (uint64_t interruptions = random_.Below(3); interruptions > 0; --interruptions) {
    scheduler_.RunUntil([&] { return cluster_.Leader() != nullptr; }, 4s);
    Wait(random_.Chance(0.5) ? 20ms : 3s);
    Machine* leader = cluster_.Leader();
    (leader != nullptr && random_.Chance(0.6) ? *leader : AnyShard()).Restart();
  }
}

Status Ordeals::Endure() {
  KITH_RETURN_IF_ERROR(AwaitWhole());
  const uint64_t first = random_.Below(cluster_.shards().size());
  Machine& shard = cluster_.shards()[first];
  const bool hangs = random_.Chance(0.5);
  if (hangs) {
    nemesis_.Note("disks that hang for good");
    shard.disk().SetHung(true);
  } else {
    nemesis_.Note("cuts that never heal");
    const uint64_t step = 1 + random_.Below(cluster_.shards().size() - 1);
    const Machine& other = cluster_.shards()[(first + step) % cluster_.shards().size()];
    cluster_.network().Cut(shard.address(), other.address());
    if (random_.Chance(0.7)) cluster_.Separate(shard, other);
  }
  // Without one shard, every user still has enough copies.
  if (cluster_.options().manager.settings.min_copies() <= replicas()) {
    KITH_RETURN_IF_ERROR(AwaitWrites(kFailoverLimit));
  }
  if (hangs ? shard.disk().holds_a_sync() : cluster_.shards().size() <= kFullyConnectedShards) {
    KITH_RETURN_IF_ERROR(AwaitWarning(hangs ? "disk hangs" : "cannot reach each other"));
    if (cluster_.options().manager.settings.min_copies() <= replicas()) {
      KITH_RETURN_IF_ERROR(
          nemesis_.RequireService(cluster_.front_ends()[0], workload_.history().residents));
    }
  }
  return nemesis_.Recover();
}

}  // namespace kith::sim
