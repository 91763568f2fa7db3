// Commits transactions, and sees the deliveries in them through to the other ends' masters.
//
// A delivery leaves once its write is committed. Those to one receiver go one at a time, and the
// next waits until the outbox row of the last is erased for good. So only a pair's latest delivery
// is ever sent again by a master, and only the answer to that one matters.
//
// The memory that they take is divided among the shards that they go to, so that those which wait
// for one shard leave room for all others.
#pragma once

#include <memory>
#include <optional>
#include <string>

#include <absl/container/btree_map.h>

#include "cluster/router.h"
#include "graph/authority.h"
#include "graph/mutation.h"
#include "graph/reporter.h"

namespace kith {

class Outbox {
 public:
  // OK, a refusal by the receiver, or Unavailable if this shard has stopped being the master.
  using Outcome = Callback<const Status&>;
  // The share of memory that a delivery is charged to: the receiver's master when it was made. It
  // is empty for a purge's deliveries, and for those found on disk.
  using Account = std::optional<ShardId>;

  // `on_chores` is given each transaction that leaves something to purge, or that will expire.
  Outbox(const LocalUsers& users, Authority& authority, Router& router, Reporter& reporter,
         Callback<const Transaction&> on_chores);

  // How many more deliveries the user may make now.
  size_t RoomFor(const std::string& user, Account account) const;
  // As Primary::Write, or as Primary::Confirm if the transaction is empty.
  void Commit(Copy& copy, Transaction& transaction, Primary::Done done, const FarEnds& ends = {});
  static Account AccountOf(const wire::Delivery& delivery, const FarEnds& ends);

  size_t SizeOf(const std::string& user) const;
  // Waits for those of the deliveries from `first` to `last` that the outbox holds, and gives
  // `done` the first error. The refusal of a final delivery is none. `done` may run inside the
  // call.
  void WhenDelivered(const std::string& user, uint64_t first, uint64_t last, Outcome done);
  bool HoldsAny(const std::string& user, uint64_t first, uint64_t last) const;

  // Commits a transaction that has only reservations. `done` gets the first refusal among their
  // answers, and none of them is closed until it has returned.
  void Reserve(Copy& copy, Transaction& transaction, Outcome done);

  // Takes up one stored outbox row of a user that this shard has begun to master.
  void Resume(const Copy& copy, wire::Delivery delivery);
  void Stop(const std::string& user);
  // Tries again whatever could not be done before.
  void Tick();

  bool IsIdle() const { return boxes_.empty(); }

 private:
  struct Box;
  using BoxPtr = std::shared_ptr<Box>;

  const BoxPtr& Add(const std::string& user, wire::Delivery delivery, Account account);
  void OnCommitted(const BoxPtr& box, uint64_t number);
  void SendNext(const BoxPtr& box, const std::string& receiver);
  void OnReply(const BoxPtr& box, uint64_t number, const Status& status);
  void CloseSoon(const BoxPtr& box, uint64_t number);
  void SendRenewed(const BoxPtr& box, uint64_t number, uint64_t sweep);
  void CloseAnswered(const BoxPtr& box);
  void OnClosed(const BoxPtr& box, uint64_t number);

  Executor& executor_;
  const LocalUsers& users_;
  Authority& authority_;
  Router& router_;
  Reporter& reporter_;
  Callback<const Transaction&> on_chores_;
  absl::btree_map<std::string, BoxPtr> boxes_;
  absl::btree_map<Account, size_t> bytes_;
  Lifetime lifetime_;
};

}  // namespace kith
