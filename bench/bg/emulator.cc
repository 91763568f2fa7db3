#include "bench/bg/emulator.h"

#include <istream>
#include <ostream>
#include <thread>

#include "runtime/threads.h"

namespace kith::bench::bg {
namespace {

// After this many sessions are drawn in vain, a socialite takes a pause.
constexpr int kMaxSessionDraws = 16;
constexpr Duration kIdlePause = std::chrono::milliseconds(1);

// Both writing and reading go through this list, so that they cannot differ.
template <typename AnyOutcome, typename Visitor>
void VisitNumbers(AnyOutcome& outcome, Visitor visit) {
  auto& validation = outcome.validation;
  for (auto* count : {&outcome.actions, &outcome.on_time, &outcome.errors, &outcome.no_ops,
                      &validation.reads, &validation.unpredictable}) {
    visit(*count);
  }
  visit(outcome.seconds);
  for (auto& count : validation.recent_reads) visit(count);
  for (auto& count : validation.recent_valid) visit(count);
  for (auto& latencies : outcome.latencies) visit(latencies);
}

// Only feeds and resources come in a stated order.
Answer InStandardOrder(Action action, Answer answer) {
  if (action != kViewFeed && action != kViewResources) std::ranges::sort(answer.ids);
  return answer;
}

}  // namespace

void Outcome::Merge(const Outcome& other) {
  actions += other.actions;
  on_time += other.on_time;
  errors += other.errors;
  no_ops += other.no_ops;
  seconds = std::max(seconds, other.seconds);
  validation.Merge(other.validation);
  for (size_t i = 0; i < latencies.size(); ++i) latencies[i].Merge(other.latencies[i]);
  if (first_error.empty()) first_error = other.first_error;
}

std::ostream& operator<<(std::ostream& out, const Outcome& outcome) {
  VisitNumbers(outcome, [&](const auto& value) { out << value << ' '; });
  return out << Printable(outcome.first_error) << '\n';
}

std::istream& operator>>(std::istream& in, Outcome& outcome) {
  VisitNumbers(outcome, [&](auto& value) { in >> value; });
  return std::getline(in.ignore(), outcome.first_error);
}

struct Emulator::Socialite {
  const Session& session;
  Visit visit;
  Done done;
  Instant due;  // When the action in hand was due.
  size_t step = 0;
  Request request;
  Answer answer;
  Stamp began = 0;
};

Emulator::Emulator(const Society& society, const Partition& partition, Store& store)
    : store_(store),
      model_(society, partition, society.options().seed + partition.number),
      ledger_(society, partition),
      random_(~society.options().seed + partition.number) {}

Stamp Emulator::Now() {
  return last_stamp_ = std::max(last_stamp_ + 1, std::chrono::nanoseconds(MonotonicNow()).count());
}

Status Emulator::CheckRead(const Request& read, Duration patience) {
  const Answer expected = InStandardOrder(read.action, model_.Expected(read));
  for (const Instant start = MonotonicNow();; std::this_thread::sleep_for(kIdlePause)) {
    Answer answer{.checked = true};
    KITH_RETURN_IF_ERROR(RunOne([&](Done done) { store_.Run(read, answer, done); }));
    if (InStandardOrder(read.action, answer) == expected) return OkStatus();
    if (MonotonicNow() - start < patience) continue;
    return DataLoss("{} of account {} is wrong", kActionNames[read.action], read.owner);
  }
}

Status Emulator::Check(size_t actions, Duration patience) {
  KITH_ASSIGN_OR_RETURN(const Mix mix, ParseMix("all"));
  const WeightedChoice choice(mix.weights);
  const MutexLock lock(mutex_);
  for (size_t i = 0; i < actions; ++i) {
    const SessionStep& step = mix.sessions[choice.Pick(random_)].front();
    Visit visit = *model_.Enter(step.action);
    const std::optional<Request> request = model_.Plan(step, visit);
    model_.Leave(visit);
    if (!request) continue;
    if (!IsWrite(request->action)) {
      KITH_RETURN_IF_ERROR(CheckRead(*request, patience));
      continue;
    }
    Answer unused;
    ledger_.BeginWrite(*request, Now());
    KITH_RETURN_IF_ERROR(RunOne([&](Done done) { store_.Run(*request, unused, done); }));
    ledger_.EndWrite(*request, Now());
    model_.Applied(*request);
    // Reads what the write should have changed, unless it is a share: a page is never viewed.
    if (request->action == kShare) continue;
    for (const Action read : {kViewProfile, kViewRequests, kViewComments, kViewFeed}) {
      KITH_RETURN_IF_ERROR(
          CheckRead({read, request->owner, request->owner, request->resource}, patience));
    }
  }
  return OkStatus();
}

Outcome Emulator::Run(const Mix& mix, const Experiment& experiment) {
  const WeightedChoice choice(mix.weights);
  uint64_t seed = 0;
  {
    const MutexLock lock(mutex_);
    experiment_ = experiment;
    deadline_ = MonotonicNow() + FromSeconds(experiment.seconds);
    seed = random_.Next();
  }
  const LoopResult loop =
      RunLoop(experiment.pace.For(experiment.seconds, seed), [&](uint64_t, Done done) {
        const MutexLock lock(mutex_);
        StartSession(mix, choice, done);
      });
  const MutexLock lock(mutex_);
  outcome_.seconds = loop.seconds;
  return std::exchange(outcome_, {});
}

Validation Emulator::Validate() {
  const MutexLock lock(mutex_);
  return ledger_.Validate();
}

void Emulator::StartSession(const Mix& mix, const WeightedChoice& choice, Done done) {
  for (int draw = 0; draw < kMaxSessionDraws; ++draw, ++outcome_.no_ops) {
    const Session& session = mix.sessions[choice.Pick(random_)];
    std::optional<Visit> visit = model_.Enter(session.front().action);
    if (!visit) {
      ++outcome_.no_ops;
      break;
    }
    if (std::optional<Request> request = model_.Plan(session.front(), *visit)) {
      return Send(std::make_unique<Socialite>(Socialite{session, *visit, done, done.due()}),
                  *std::move(request));
    }
    model_.Leave(*visit);
  }
  timers_->After(kIdlePause, [done] { done(OkStatus()); });
}

void Emulator::Send(SocialitePtr socialite, Request request) {
  Socialite& sender = *socialite;
  sender.request = std::move(request);
  sender.answer = {};
  sender.began = Now();
  if (IsWrite(sender.request.action)) ledger_.BeginWrite(sender.request, sender.began);
  store_.Run(sender.request, sender.answer,
             [this, socialite = std::move(socialite)](const Status& status) mutable {
               Duration pause{};
               {
                 const MutexLock lock(mutex_);
                 Record(*socialite, status);
                 const bool last = ++socialite->step == socialite->session.size();
                 pause = std::min(last ? experiment_.arrival_time : experiment_.think_time,
                                  deadline_ - MonotonicNow());
               }
               if (pause <= Duration::zero()) return Continue(std::move(socialite));
               timers_->After(pause, [this, socialite = std::move(socialite)]() mutable {
                 Continue(std::move(socialite));
               });
             });
}

void Emulator::Record(Socialite& socialite, const Status& status) {
  const Request& request = socialite.request;
  const Duration latency = MonotonicNow() - socialite.due;
  outcome_.latencies[request.action].Add(latency);
  if (!status.ok()) {
    if (outcome_.errors++ == 0) outcome_.first_error = MessageOf(status);
    return;
  }
  ++outcome_.actions;
  if (latency <= experiment_.on_time) ++outcome_.on_time;
  if (IsWrite(request.action)) {
    ledger_.EndWrite(request, Now());
    model_.Applied(request);
  } else {
    ledger_.LogRead(request, std::move(socialite.answer), socialite.began, Now());
  }
}

void Emulator::Continue(SocialitePtr socialite) {
  {
    const MutexLock lock(mutex_);
    socialite->due = MonotonicNow();
    if (socialite->step < socialite->session.size() && socialite->due < deadline_) {
      auto request = model_.Plan(socialite->session[socialite->step], socialite->visit);
      if (request) return Send(std::move(socialite), *std::move(request));
      ++outcome_.no_ops;
    }
    model_.Leave(socialite->visit);
  }
  socialite->done(OkStatus());  // Starts the next session, which takes the lock.
}

}  // namespace kith::bench::bg
