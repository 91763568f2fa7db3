#include "sim/simulation/nemesis.h"

#include <algorithm>

#include "sim/world/requests.h"

namespace kith::sim {
namespace {

constexpr size_t kMaxShardMachines = 6;
constexpr size_t kMaxOperatorCalls = 4;
constexpr Duration kOperatorTimeout = 1s;
// Longer than any lease, and than it takes to declare a shard down.
constexpr Duration kLongFault = 4s;
constexpr Duration kRecoveryLimit = 60s;

}  // namespace

Nemesis::Nemesis(Cluster& cluster, Workload& workload, Tally& tally)
    : cluster_(cluster),
      scheduler_(cluster.scheduler()),
      random_(scheduler_.random()),
      workload_(workload),
      tally_(tally),
      longest_move_gap_(scheduler_.Between(200ms, 2s)) {
  constexpr Fault kFaults[] = {
      {"crashes", &Nemesis::Crash},
      {"restarts", &Nemesis::Restart},
      {"orderly stops", &Nemesis::Stop},
      {"crashes during a sync", &Nemesis::CrashInSync},
      {"whole-cluster restarts", &Nemesis::PowerCut},
      {"pauses", &Nemesis::Pause},
      {"one-way cuts", &Nemesis::CutOneWay},
      {"isolated machines", &Nemesis::Isolate},
      {"split networks", &Nemesis::Split},
      {"shards cut off from all but clients", &Nemesis::CutFromManagers},
      {"lossy networks", &Nemesis::Storm},
      {"full disks", &Nemesis::FillDisk},
      {"slow disks", &Nemesis::SlowDisk},
      {"hung disks", &Nemesis::HangDisk},
      {"cuts between two shards", &Nemesis::CutTwoShards},
      {"metadata faults", &Nemesis::BreakMetadata},
      {"expired leases", &Nemesis::ExpireLeases},
      {"clock jumps", &Nemesis::ShiftClock},
      {"drains", &Nemesis::Drain},
      {"added shards", &Nemesis::Grow},
  };
  while (faults_.size() < 2) {
    for (const Fault& fault : kFaults) {
      if (random_.Chance(0.4)) faults_.push_back(fault);
    }
  }
  MoveUsers();
}

void Nemesis::Note(const std::string& event) {
  scheduler_.Log("FAULT: " + event);
  ++tally_[event];
}

void Nemesis::Strike() {
  if (random_.Chance(0.3)) {
    Note("lossy networks");
    Storm();
  }
  for (uint64_t i = 1 + random_.Below(3); i > 0; --i) {
    workload_.Burst();
    if (moving_ && random_.Chance(0.5)) {
      Operate(MoveUser(workload_.AnyUser(), AnyShard().shard_id().value_or(0)));
    }
    // Within a write, or within a move.
    scheduler_.RunFor(scheduler_.Between(0us, random_.Chance(0.6) ? 2ms : 60ms));
    const Fault& fault = Pick(random_, faults_);
    Note(fault.name);
    (this->*fault.inject)();
    if (random_.Chance(0.3)) scheduler_.RunFor(scheduler_.Between(0us, kLongFault / 2));
  }
  scheduler_.RunFor(scheduler_.Between(0us, random_.Chance(0.5) ? 300ms : kLongFault));
  if (random_.Chance(0.1)) scheduler_.RunFor(kLongFault);
  workload_.Burst();
  if (random_.Chance(0.25)) return;
  cluster_.Heal();
  if (random_.Chance(0.5)) cluster_.network().weather() = {};
  scheduler_.RunFor(scheduler_.Between(0us, random_.Chance(0.5) ? 10ms : 500ms));
}

Status Nemesis::Recover() {
  cluster_.Heal();
  cluster_.network().Calm();
  return cluster_.AwaitHealthy(kRecoveryLimit);
}

Status Nemesis::EraseDisks() {
  const uint32_t replicas = cluster_.options().manager.settings.replicas();
  if (replicas == 0) return OkStatus();
  KITH_RETURN_IF_ERROR(Recover());
  // A shard that was silent just now may still be about to be declared down.
  scheduler_.RunFor(500ms);
  KITH_RETURN_IF_ERROR(cluster_.AwaitHealthy(kRecoveryLimit));
  workload_.Burst();
  scheduler_.RunFor(scheduler_.Between(0us, 3ms));
  if (random_.Chance(0.3)) {
    for (Machine* machine : cluster_.machines()) machine->Crash();
  }
  for (uint32_t i = 0; i < replicas; ++i) {
    Machine& shard = AnyShard();
    Note("erased disks");
    shard.Crash();
    shard.disk().Erase();
    scheduler_.Log("erase " + shard.address());
  }
  if (Machine* leader = cluster_.Leader(); leader != nullptr && random_.Chance(0.2))
    leader->Crash();
  scheduler_.RunFor(scheduler_.Between(0us, random_.Chance(0.5) ? 10ms : 2s));
  return Recover();
}

Status Nemesis::StopControlPath() {
  KITH_RETURN_IF_ERROR(Recover());
  // Routes are surely known only if nothing was moving when they were last used.
  const bool settle = random_.Chance(0.5);
  if (settle) {
    moving_ = false;
    workload_.SetActive(false);
    KITH_RETURN_IF_ERROR(workload_.Drain(kRecoveryLimit));
    scheduler_.RunUntil([this] { return operator_calls_ == 0; }, kRecoveryLimit);
    KITH_RETURN_IF_ERROR(cluster_.Settle(kRecoveryLimit));
  } else {
    scheduler_.RunFor(500ms);
    KITH_RETURN_IF_ERROR(cluster_.AwaitHealthy(kRecoveryLimit));
  }
  Machine& front_end = cluster_.front_ends()[0];
  std::vector<std::string> users = workload_.history().residents;
  for (const std::string& user : users) workload_.CallOnce(front_end, GetObject(user, 0));
  if (!settle) {
    Operate(MoveUser(users[0], AnyShard().shard_id().value_or(0)));
    scheduler_.RunFor(scheduler_.Between(0us, 30ms));
  }

  Note("times without a control path");
  const uint64_t what = 1 + random_.Below(3);
  if ((what & 1) != 0) cluster_.meta().SetDown(true);
  if ((what & 2) != 0) std::ranges::for_each(cluster_.managers(), &Machine::Crash);
  moving_ = true;
  scheduler_.RunFor(scheduler_.Between(100ms, kLongFault));
  if (!settle || cluster_.options().front_end.route_cache_entries < users.size() * 2) {
    users.resize(1);
    if (!workload_.CallOnce(front_end, GetObject(users[0], 0)).ok()) users.clear();
  }
  KITH_RETURN_IF_ERROR(WithContext(RequireService(front_end, users), "without a control path"));
  workload_.SetActive(true);
  cluster_.Heal();
  return OkStatus();
}

Status Nemesis::RequireService(Machine& front_end, const std::vector<std::string>& users) {
  for (const std::string& user : users) {
    std::vector<v1::Request> requests = {Increment(user), GetObject(user, 0, true)};
    if (user != users[0]) requests.push_back(Unlink(user, "follows", users[0]));
    for (v1::Request& request : requests) {
      const Call& call = workload_.CallOnce(front_end, std::move(request));
      if (!call.ok()) return Unavailable("{}", call.ToString());
    }
  }
  return OkStatus();
}

Status Nemesis::Retire() {
  moving_ = false;
  KITH_RETURN_IF_ERROR(Recover());
  scheduler_.RunUntil([this] { return operator_calls_ == 0; }, kRecoveryLimit);
  return OkStatus();
}

void Nemesis::MoveUsers() {
  scheduler_.After(scheduler_.Between(0us, longest_move_gap_), lifetime_.IfAlive([this] {
    if (moving_) Operate(MoveUser(workload_.AnyUser(), AnyShard().shard_id().value_or(0)));
    MoveUsers();
  }));
}

// The cluster may refuse any of these, for reasons that only it knows.
void Nemesis::Operate(v1::Request request) {
  if (request.has_move_user() && operator_calls_ >= kMaxOperatorCalls) return;
  ++operator_calls_;
  Pick(random_, cluster_.front_ends())
      .Send(std::move(request), {.timeout = kOperatorTimeout}, [this](const Reply& reply) {
        --operator_calls_;
        if (reply.ok() && reply->has_move_user()) ++tally_["moves asked for and made"];
      });
}

Machine& Nemesis::AnyMachine() {
  if (random_.Chance(0.6)) return AnyShard();
  if (Machine* leader = cluster_.Leader(); leader != nullptr && random_.Chance(0.6)) return *leader;
  const std::vector<Machine*> all = cluster_.machines();
  return *Pick(random_, all);
}

void Nemesis::Crash() { AnyMachine().Crash(); }

void Nemesis::Restart() { AnyMachine().Restart(); }

void Nemesis::Stop() { AnyMachine().Stop(); }

void Nemesis::CrashInSync() {
  Machine& shard = AnyShard();
  shard.disk().DuringNextSync([&shard, restart = random_.Chance(0.5)] {
    shard.Crash();
    if (restart) shard.Start();
  });
}

void Nemesis::PowerCut() {
  for (Machine* machine : cluster_.machines()) machine->Crash();
  const Duration longest = random_.Chance(0.5) ? 100ms : kLongFault;
  for (Machine* machine : cluster_.machines()) {
    // Only if nothing else has started it since: it may have been crashed again on purpose.
    scheduler_.After(scheduler_.Between(0us, longest), [machine, starts = machine->starts()] {
      if (machine->starts() == starts) machine->Start();
    });
  }
}

void Nemesis::Pause() { AnyMachine().SetPaused(true); }

void Nemesis::CutOneWay() {
  const Machine& machine = AnyMachine();
  const bool inward = random_.Chance(0.5);
  for (const Machine* other : cluster_.machines()) {
    if (random_.Chance(0.5)) continue;
    cluster_.network().Cut((inward ? other : &machine)->address(),
                           (inward ? &machine : other)->address());
  }
}

void Nemesis::Isolate() { cluster_.Isolate(AnyMachine()); }

void Nemesis::Split() {
  std::array<std::vector<const Machine*>, 2> sides;
  for (const Machine* machine : cluster_.machines()) sides[random_.Below(2)].push_back(machine);
  for (const Machine* one : sides[0]) {
    for (const Machine* other : sides[1]) cluster_.Separate(*one, *other);
  }
}

// Makes a master that is replaced without knowing it, and that a front end still calls.
void Nemesis::CutFromManagers() {
  const Machine& shard = AnyShard();
  const bool from_shards = random_.Chance(0.6);
  for (const Machine& manager : cluster_.managers()) cluster_.Separate(shard, manager);
  for (const Machine& other : cluster_.shards()) {
    if (from_shards && &other != &shard) cluster_.Separate(shard, other);
  }
}

void Nemesis::Storm() {
  const auto rate = [this](double most) {
    return random_.Chance(0.7) ? most * random_.Fraction() : 0;
  };
  cluster_.network().weather() = {.max_latency = random_.Chance(0.5) ? 1ms : 30ms,
                                  .reorders = random_.Chance(0.7),
                                  .loss = rate(0.25),
                                  .repeats = rate(0.2),
                                  .stragglers = rate(0.1)};
}

void Nemesis::FillDisk() { AnyShard().disk().SetFull(true); }

void Nemesis::SlowDisk() { AnyShard().disk().SetSyncTime(scheduler_.Between(5ms, 500ms)); }

void Nemesis::HangDisk() { AnyShard().disk().SetHung(true); }

void Nemesis::CutTwoShards() {
  const Machine& one = AnyShard();
  cluster_.Separate(one, AnyShard());
}

void Nemesis::BreakMetadata() {
  if (random_.Chance(0.4)) return cluster_.meta().SetFailureRate(0.5 * random_.Fraction());
  if (random_.Chance(0.5)) return cluster_.meta().SetDown(true);
  cluster_.meta().Isolate(AnyMachine().address());
}

void Nemesis::ExpireLeases() { cluster_.meta().ExpireLeases(); }

// Well within the request id window, which is measured on these clocks.
void Nemesis::ShiftClock() { AnyMachine().ShiftWallClock(scheduler_.Between(-30s, 30s)); }

void Nemesis::Drain() {
  Operate(DrainShard(AnyShard().shard_id().value_or(0)));
  if (random_.Chance(0.5)) return;
  scheduler_.RunFor(scheduler_.Between(0us, 200ms));
  Operate(CancelMoves());
}

void Nemesis::Grow() {
  if (cluster_.shards().size() < kMaxShardMachines) cluster_.AddShard();
  scheduler_.RunFor(scheduler_.Between(0us, 200ms));
  Operate(Rebalance());
}

}  // namespace kith::sim
