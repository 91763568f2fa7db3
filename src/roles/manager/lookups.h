// Answers questions about the directory from one manager's table.
#pragma once

#include <memory>

#include "cluster/placement_log.h"
#include "net/messenger.h"

namespace kith {

class Lookups {
 public:
  // `can_vouch` says why the head of the log may not be the whole truth, if it may not. Absent
  // users are then unknown, and not denied.
  Lookups(Messenger& messenger, PlacementLog& log, absl::AnyInvocable<Status()> can_vouch)
      : messenger_(messenger), log_(log), can_vouch_(std::move(can_vouch)) {}

  // `call` is a Lookup or a ListEntries.
  void OnCall(Caller caller, std::shared_ptr<const wire::Call> call);

 private:
  const Table& table() const { return log_.table(); }
  void AwaitHead(Callback<const Status&> done);
  void Answer(const Caller& caller, const wire::Call& call, Status head);
  bool IsVisible(const std::string& user) const;
  wire::Reply Lookup(const wire::Lookup& lookup, bool can_deny) const;
  wire::Reply List(const wire::ListEntries& list) const;

  Messenger& messenger_;
  PlacementLog& log_;
  absl::AnyInvocable<Status()> can_vouch_;
  size_t calls_awaiting_head_ = 0;
  Instant head_wanted_since_{};
  Status head_status_;
};

}  // namespace kith
