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
#include "graph/reporter.h"
#include "graph/transaction.h"

namespace kith {

class Outbox {
 public:
  // OK, a refusal by the receiver, or Unavailable if this shard has stopped being the master.
  using Outcome = Callback<const Status&>;
  // The share of memory that a delivery is charged to: the receiver's master when it was made. It
  // is empty for a purge's deliveries, and for those found on disk.
  using Account = std::optional<ShardId>;

  Outbox(const LocalUsers& users, Authority& authority, Router& router, Reporter& reporter);

  // How many more deliveries the user may make now.
  size_t RoomFor(const std::string& user, Account account) const;
  // As Primary::Write, or as Primary::Confirm if the transaction is empty.
  void Commit(Copy& copy, Transaction& transaction, Primary::Done done, Account account = {});

  size_t SizeOf(const std::string& user) const;
  bool Holds(const std::string& user, uint64_t number) const;
  // The outbox must hold the delivery. `done` may run inside the call.
  void WhenDelivered(const std::string& user, uint64_t number, Outcome done);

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
  void SendRenewed(const BoxPtr& box, uint64_t number, uint64_t sweep);
  void CloseAnswered(const BoxPtr& box);
  void OnClosed(const BoxPtr& box, uint64_t number);

  Executor& executor_;
  const LocalUsers& users_;
  Authority& authority_;
  Router& router_;
  Reporter& reporter_;
  absl::btree_map<std::string, BoxPtr> boxes_;
  absl::btree_map<Account, size_t> bytes_;
  Lifetime lifetime_;
};

}  // namespace kith
