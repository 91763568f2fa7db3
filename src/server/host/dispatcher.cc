#include "server/host/dispatcher.h"

#include "calls/calls.h"

namespace kith {
namespace {

// Between such turns, results leave and heartbeats are answered.
constexpr Duration kDispatchTurn = std::chrono::milliseconds(1);

}  // namespace

Dispatcher::Dispatcher(Executor& poller, Service& service, const Tokens& tokens, Duration slow_call,
                       Callback<const Ticket&, CallResult&> on_result)
    : poller_(poller),
      service_(service),
      tokens_(tokens),
      on_result_(std::move(on_result)),
      log_(slow_call),
      resume_(poller, [this] { Resume(); }) {}

StatusOr<Dispatcher::Sender> Dispatcher::Identify(const Origin& origin) {
  StatusOr<Principal> principal = tokens_.Identify(origin.authorization());
  if (principal.ok()) return Sender{*std::move(principal), origin.address()};
  log_.NoteRefusal(origin.address(), principal.status(), poller_.Now());
  return principal.status();
}

void Dispatcher::Submit(v1::Request request, const CallOptions& options, const Sender& sender,
                        const Ticket& ticket) {
  const Instant start = poller_.Now();
  if (const Right right = RulesOf(request).right; !sender.principal.rights.Include(right)) {
    CallResult refusal{sender.principal.Check(right, RulesOf(request).name)};
    log_.NoteRefusal(sender.address, refusal.status, start);
    return on_result_(ticket, refusal);
  }
  CallLog::Entry entry = log_.Begin(request, sender.principal, sender.address, start);
  service_.Handle(std::move(request), options,
                  lifetime_.IfAlive([this, ticket, entry = std::move(entry)](CallResult result) {
                    log_.End(entry, result.status, poller_.Now());
                    on_result_(ticket, result);
                  }));
  busy_for_ += poller_.Now() - start;
  if (!HasTime()) resume_.Request();
}

bool Dispatcher::HasTime() const { return busy_for_ < kDispatchTurn; }

void Dispatcher::Resume() {
  busy_for_ = Duration::zero();
  while (!waiting_.empty() && HasTime()) {
    Task task = std::move(waiting_.front());
    waiting_.pop_front();
    task();
  }
}

}  // namespace kith
