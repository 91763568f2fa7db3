#include "sim/world/cluster.h"

#include <algorithm>

#include "base/check.h"

namespace kith::sim {
namespace {

// How long after its timeout a call may be answered.
constexpr Duration kAnswerSlack = 1s;
constexpr Duration kPollPeriod = 100ms;
constexpr Duration kPollTimeout = 2s;

std::string AddressOf(Machine::Role role, uint32_t index) {
  constexpr const char* kNames[] = {"manager", "shard", "front", "twin"};
  return fmt::format("{}{}", kNames[static_cast<int>(role)], index);
}

// Repeats `attempt` until it succeeds, and returns its last error after `limit`.
Status Poll(Scheduler& scheduler, Duration limit, absl::FunctionRef<Status()> attempt) {
  const Duration deadline = scheduler.Now() + limit;
  while (true) {
    Status status = attempt();
    if (status.ok() || scheduler.Now() >= deadline) return status;
    scheduler.RunFor(kPollPeriod);
  }
}

}  // namespace

bool OutcomeUnknown(const Status& status) {
  return absl::IsUnavailable(status) || absl::IsDeadlineExceeded(status) ||
         absl::IsResourceExhausted(status);
}

Machine::Machine(Cluster& cluster, Role role, uint32_t index)
    : cluster_(cluster),
      role_(role),
      index_(index),
      address_(AddressOf(role, index)),
      disk_(cluster.scheduler()) {}

void Machine::Start() {
  if (running()) return;
  Scheduler& scheduler = cluster_.scheduler();
  scheduler.Log("start " + address_);
  ++starts_;
  fatal_ = OkStatus();
  paused_until_ = 0us;
  executor_ = &scheduler.NewExecutor(address_);
  executor_->ShiftWallClock(wall_skew_);
  executor_->SetStepTime(cluster_.options().step_time);
  is_stopping_ = false;
  transport_ = cluster_.network().Connect(*executor_, address_);
  meta_ = cluster_.meta().Connect(*executor_, address_);
  const NodeEnv env{*executor_, *transport_, *meta_, scheduler.random().Next(), address_};
  switch (role_) {
    case Role::kManager: {
      const auto report = [this](const Status& status) { GiveUp(status); };
      ManagerOptions options = cluster_.options().manager;
      options.planning_executor = planning_executor_ = &scheduler.NewExecutor("planner");
      manager_ = Manager::Start(env, options, report, report);
      break;
    }
    case Role::kShard:
    case Role::kTwin:
      StartShard(env);
      break;
    case Role::kFrontEnd: {
      FrontEndOptions options = cluster_.options().front_end;
      for (Machine& shard : cluster_.shards()) {
        if (cluster_.options().near_shards) options.near_shards.push_back(&shard);
      }
      front_end_ = FrontEnd::Start(env, options);
      break;
    }
  }
}

void Machine::StartShard(const NodeEnv& env) {
  ShardOptions options = cluster_.options().shard;
  options.preferred_id = index_;
  if (const uint32_t zones = cluster_.options().zones; zones > 0) {
    options.zone = fmt::format("zone{}", index_ % zones);
  }
  shard_id_.reset();
  disk_.SetColdShare(cluster_.options().cold_share);
  shard_ = Shard::Start(
      env, options,
      {.open_store = [this] { return disk_.Open(*executor_); },
       .disk_has_room = [this] { return !disk_.full(); },
       .on_started = [this](ShardId id) { shard_id_ = id; },
       .on_fatal = [this](const Status& status, bool /*removed*/) { GiveUp(status); }});
}

std::optional<StatusOr<std::string>> Machine::ReadAtOnce(ShardId shard, uint32_t schema_size,
                                                         const v1::Request& request) {
  if (!running() || executor_->paused()) return std::nullopt;
  return shard_->ReadAtOnce(shard, schema_size, request);
}

void Machine::GiveUp(const Status& reason) {
  if (reason.ok()) return;
  cluster_.scheduler().Log("gives up: " + reason.ToString());
  fatal_ = reason;
  EndSoon();
}

void Machine::Stop() {
  if (!running() || std::exchange(is_stopping_, true)) return;
  cluster_.scheduler().Log("stop " + address_);
  executor_->Post([this] {
    if (manager_) return manager_->Retire([this] { EndSoon(); });
    shard_ ? shard_->Leave([this] { EndSoon(); }) : EndSoon();
  });
}

void Machine::EndSoon() {
  cluster_.scheduler().After(0us, [this, process = executor_] {
    if (executor_ == process) Crash();
  });
}

void Machine::Crash() {
  if (!running()) return;
  cluster_.scheduler().Log("crash " + address_);
  manager_.reset();
  shard_.reset();
  front_end_.reset();
  meta_.reset();
  transport_.reset();
  std::exchange(executor_, nullptr)->Halt();
  if (planning_executor_ != nullptr) std::exchange(planning_executor_, nullptr)->Halt();
  while (!calls_.empty()) Answer(calls_.begin()->first, Unavailable("the front end has crashed"));
}

void Machine::Restart() {
  Crash();
  Start();
}

void Machine::SetPaused(bool paused) {
  if (!running() || executor_->paused() == paused) return;
  cluster_.scheduler().Log((paused ? "pause " : "resume ") + address_);
  executor_->SetPaused(paused);
  paused_until_ = paused ? Duration::max() : cluster_.scheduler().Now();
}

void Machine::ShiftWallClock(Duration by) {
  wall_skew_ += by;
  cluster_.lowest_skew_ = std::min(cluster_.lowest_skew_, wall_skew_);
  cluster_.highest_skew_ = std::max(cluster_.highest_skew_, wall_skew_);
  if (running()) executor_->ShiftWallClock(by);
}

void Machine::Send(v1::Request request, const CallOptions& options, Callback<Reply> done) {
  Scheduler& scheduler = cluster_.scheduler();
  const uint64_t call = ++last_call_;
  calls_[call] = std::move(done);
  if (scheduler.log_level() > 0) {
    scheduler.Log(fmt::format("call {}#{} {:.400}", address_, call, request.ShortDebugString()));
  }
  if (!running()) return Answer(call, Unavailable("the front end is down"));

  const auto complain = [this, kind = request.call_case()](std::string_view what) {
    cluster_.misconduct_.push_back(
        fmt::format("{} {} for a call of kind {}", address_, what, static_cast<int>(kind)));
  };
  scheduler.After(options.timeout + kAnswerSlack, [this, call, complain, sent = scheduler.Now()] {
    if (calls_.contains(call) && paused_until_ <= sent) complain("overran the timeout");
    Answer(call, DeadlineExceeded("the front end is silent"));
  });
  auto finish = [this, call, complain, answered = false](CallResult result) mutable {
    if (std::exchange(answered, true)) complain("gave two answers");
    if (result.response.size() > kMaxMessageBytes) complain("gave too large an answer");
    if (!result.status.ok()) return Answer(call, std::move(result.status));
    v1::Response response;
    if (!response.ParseFromString(result.response)) complain("gave a malformed answer");
    Answer(call, std::move(response));
  };
  executor_->Post([this, request = std::move(request), options, finish]() mutable {
    front_end_->Handle(std::move(request), options, finish);
  });
}

void Machine::Answer(uint64_t call, Reply reply) {
  auto waiting = calls_.extract(call);
  if (waiting.empty()) return;
  Scheduler& scheduler = cluster_.scheduler();
  scheduler.Record(reply.ok() ? reply->ByteSizeLong() : reply.status().raw_code());
  if (scheduler.log_level() > 0) {
    scheduler.Log(fmt::format("done {}#{} {:.400}", address_, call,
                              reply.ok() ? reply->ShortDebugString() : reply.status().ToString()));
  }
  scheduler.After(1us, [done = std::move(waiting.mapped()), reply = std::move(reply)]() mutable {
    done(std::move(reply));
  });
}

Cluster::Cluster(uint64_t seed, ClusterOptions options)
    : scheduler_(seed), options_(std::move(options)) {
  for (uint32_t i = 0; i < options_.managers; ++i) {
    managers_.emplace_back(*this, Machine::Role::kManager, i).Start();
  }
  for (uint32_t i = 0; i < options_.shards; ++i) AddShard();
  for (uint32_t i = 0; i < options_.front_ends; ++i) {
    front_ends_.emplace_back(*this, Machine::Role::kFrontEnd, i).Start();
  }
}

std::vector<Machine*> Cluster::machines() {
  std::vector<Machine*> all;
  for (auto* group : {&managers_, &shards_, &front_ends_}) {
    for (Machine& machine : *group) all.push_back(&machine);
  }
  return all;
}

Machine* Cluster::Leader() {
  const auto found = std::ranges::find(managers_, meta_.LeaderAddress(), &Machine::address);
  return found != managers_.end() ? &*found : nullptr;
}

Machine* Cluster::FindShard(ShardId id) {
  const auto found = std::ranges::find(shards_, std::optional(id), &Machine::shard_id);
  return found != shards_.end() ? &*found : nullptr;
}

Machine& Cluster::AddShard() {
  Machine& machine = shards_.emplace_back(*this, Machine::Role::kShard, shards_.size());
  machine.Start();
  return machine;
}

Machine& Cluster::AddTwin(Disk::Rows image) {
  Machine& machine = twins_.emplace_back(*this, Machine::Role::kTwin, twins_.size());
  machine.disk().Restore(std::move(image), /*as_damaged_log=*/false);
  machine.Start();
  return machine;
}

void Cluster::Separate(const Machine& one, const Machine& other) {
  network_.Cut(one.address(), other.address());
  network_.Cut(other.address(), one.address());
}

void Cluster::Isolate(const Machine& machine) {
  meta_.Isolate(machine.address());
  for (const Machine* other : machines()) Separate(machine, *other);
}

void Cluster::Heal() {
  scheduler_.Log("heal");
  network_.Heal();
  meta_.Heal();
  for (Machine* machine : machines()) {
    machine->disk().SetFull(false);
    machine->disk().SetHung(false);
    machine->disk().SetSyncTime(Disk::kUsualSyncTime);
    machine->disk().DuringNextSync(nullptr);
    machine->SetPaused(false);
    if (machine->is_stopping_) machine->Crash();
    machine->Start();
  }
}

Reply Cluster::Call(v1::Request request, Duration timeout) {
  const auto front_end = std::ranges::find_if(front_ends_, &Machine::running);
  if (front_end == front_ends_.end()) return Unavailable("no front end is running");
  return Call(*front_end, std::move(request), timeout);
}

Reply Cluster::Call(Machine& front_end, v1::Request request, Duration timeout) {
  std::optional<Reply> reply;
  front_end.Send(std::move(request), {.timeout = timeout},
                 [&](Reply answer) { reply = std::move(answer); });
  KITH_CHECK(scheduler_.RunUntil([&] { return reply.has_value(); }, timeout + 2 * kAnswerSlack));
  return *std::move(reply);
}

Status Cluster::AwaitHealthy(Duration limit) {
  v1::Request request;
  request.mutable_get_status();
  return Poll(scheduler_, limit, [&]() -> Status {
    for (const Machine& shard : shards_) {
      if (shard.running() && !shard.shard_id()) {
        return Unavailable("{} has not joined", shard.address());
      }
    }
    KITH_ASSIGN_OR_RETURN(const v1::Response response, Call(request, kPollTimeout));
    if (response.get_status().healthy()) return OkStatus();
    return Unavailable("not healthy: {}", response.get_status().ShortDebugString());
  });
}

Status Cluster::Settle(Duration limit) {
  v1::Request request;
  request.mutable_check_settled();
  return Poll(scheduler_, limit, [&]() -> Status {
    KITH_ASSIGN_OR_RETURN(const v1::Response response, Call(request, kPollTimeout));
    if (response.check_settled().settled()) return OkStatus();
    return Unavailable("not settled: {}", response.check_settled().waiting_for());
  });
}

Status Cluster::Verify() {
  v1::Request request;
  request.mutable_verify();
  KITH_ASSIGN_OR_RETURN(const v1::Response response, Call(request, 5min));
  if (response.verify().problems().empty()) return OkStatus();
  return DataLoss("{}", response.verify().ShortDebugString());
}

}  // namespace kith::sim
