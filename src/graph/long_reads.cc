#include "graph/long_reads.h"

#include <algorithm>
#include <vector>

namespace kith {
namespace {

// Well within the shortest timeout of an attempt.
constexpr Duration kWorkingPeriod = std::chrono::milliseconds(100);

}  // namespace

void LongReads::Add(Incoming incoming) {
  const CallId id{incoming.replier.caller.node, incoming.replier.caller.call_id};
  if (entries_.contains(id)) return;  // The network has repeated it.
  const auto flow = flows_.find(incoming.flow());
  const size_t own = flow == flows_.end() ? 0 : flow->second.waiting.size();
  if (own + entries_.size() - running_ >= kMaxWaiting) return Refuse(incoming);
  // The call alone is kept, and not its whole envelope.
  incoming.call = std::make_shared<wire::Call>(*incoming.call);
  flows_[incoming.flow()].waiting.push_back(id);
  entries_.emplace(id, Entry{std::move(incoming), executor_.Now()});
  StartSome();
  ScheduleTick();
}

void LongReads::OnAwaited(const Caller& caller) {
  const auto found = entries_.find({caller.node, caller.call_id});
  if (found == entries_.end()) return;
  Incoming& incoming = found->second.incoming;
  incoming.deadline = executor_.Now() + incoming.Timeout();
}

void LongReads::DropAll() {
  entries_.clear();
  flows_.clear();
  running_ = 0;
}

void LongReads::StartSome() {
  const auto rank = [&](const Flow& flow) {
    return std::pair(flow.running, entries_.at(flow.waiting.front()).since);
  };
  while (running_ < kMaxRunning) {
    Flow* next = nullptr;
    for (auto& [id, flow] : flows_) {
      if (flow.waiting.empty() || flow.running == kMaxRunningPerFlow) continue;
      if (next == nullptr || rank(flow) < rank(*next)) next = &flow;
    }
    if (next == nullptr) return;
    const CallId id = next->waiting.front();
    next->waiting.pop_front();
    ++next->running;
    ++running_;
    Entry& entry = entries_.at(id);
    entry.read = std::make_unique<LongRead>(turns_, gatherer_, entry.incoming, [this, id] {
      ++ended_;
      Remove(id);
      StartSome();
    });
  }
}

void LongReads::Remove(const CallId& id) {
  const auto entry = entries_.find(id);
  const auto flow = flows_.find(entry->second.incoming.flow());
  auto& [running, waiting] = flow->second;
  if (entry->second.read != nullptr) {
    --running;
    --running_;
  } else {
    waiting.erase(std::ranges::find(waiting, id));
  }
  if (running == 0 && waiting.empty()) flows_.erase(flow);
  entries_.erase(entry);
}

void LongReads::Refuse(const Incoming& incoming) {
  ++refused_;
  incoming.replier.Retry(
      ResourceExhausted("shard {} has too many long reads", gatherer_.parts().users.self()));
}

void LongReads::ScheduleTick() {
  if (entries_.empty() || std::exchange(is_tick_scheduled_, true)) return;
  executor_.After(kWorkingPeriod, lifetime_.IfAlive([this] { Tick(); }));
}

void LongReads::Tick() {
  is_tick_scheduled_ = false;
  const Instant now = executor_.Now();
  std::vector<CallId> over;
  for (const auto& [id, entry] : entries_) {
    const Incoming& incoming = entry.incoming;
    if (now > incoming.deadline) {
      ++dropped_;
    } else if (entry.read == nullptr && incoming.call->urgent() &&
               now > entry.since + MaxUrgentWait(incoming.Timeout())) {
      Refuse(incoming);
    } else {
      incoming.replier.messenger->SayWorking(incoming.replier.caller);
      continue;
    }
    over.push_back(id);
  }
  for (const CallId& id : over) Remove(id);
  StartSome();
  ScheduleTick();
}

void LongReads::Report(Metrics& metrics) const {
  constexpr const char* kHelp = "Reads that were too long for one step, by what became of them.";
  metrics.Counter("kith_long_reads_total", kHelp, ended_, {{"fate", "ended"}});
  metrics.Counter("kith_long_reads_total", kHelp, refused_, {{"fate", "refused"}});
  metrics.Counter("kith_long_reads_total", kHelp, dropped_, {{"fate", "dropped"}});
}

}  // namespace kith
