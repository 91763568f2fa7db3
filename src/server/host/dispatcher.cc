#include "server/host/dispatcher.h"

#include "calls/calls.h"

namespace kith {

Dispatcher::Dispatcher(Executor& poller, Service& service, const Tokens& tokens, Duration slow_call,
                       Callback<const Ticket&, CallResult&> on_result)
    : poller_(poller),
      service_(service),
      tokens_(tokens),
      on_result_(std::move(on_result)),
      log_(slow_call) {}

StatusOr<Dispatcher::Sender> Dispatcher::Identify(const Origin& origin) {
  StatusOr<Principal> principal = tokens_.Identify(origin.authorization());
  if (principal.ok()) return Sender{*std::move(principal), origin.address()};
  log_.NoteRefusal(origin.address(), principal.status(), poller_.Now());
  return principal.status();
}

void Dispatcher::Submit(v1::Request request, const CallOptions& options, const Sender& sender,
                        Ticket ticket) {
  const Instant start = poller_.Now();
  if (const Right right = RulesOf(request).right; !sender.principal.rights.Include(right)) {
    CallResult refusal{sender.principal.Check(right, RulesOf(request).name)};
    log_.NoteRefusal(sender.address, refusal.status, start);
    return on_result_(ticket, refusal);
  }
  CallLog::Entry entry = log_.Begin(request, sender.principal, sender.address, start);
  service_.Handle(std::move(request), options,
                  lifetime_.IfAlive([this, ticket = std::move(ticket),
                                     entry = std::move(entry)](CallResult result) {
                    log_.End(entry, result.status, poller_.Now());
                    on_result_(ticket, result);
                  }));
}

}  // namespace kith
