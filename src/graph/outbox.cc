#include "graph/outbox.h"

#include <map>

#include <absl/container/btree_set.h>

#include "graph/deliveries.h"
#include "runtime/join.h"

namespace kith {
namespace {

constexpr size_t kMaxDeliveriesPerUser = 8192;
// The memory for waiting deliveries, which the accounts share equally.
constexpr size_t kMaxBytes = 128 * kMiB;
// Each user may have this many deliveries in the account that has no shard, however full other
// users have made it, so that no purge is starved.
constexpr size_t kDeliveriesAlwaysAllowed = 16;
constexpr size_t kDeliveryOverheadBytes = 1 * kKiB;
constexpr size_t kMaxWaitersPerDelivery = 4;
constexpr Duration kDeliveryTimeout = std::chrono::seconds(10);

// The reservations of one write.
struct Reservations {
  std::vector<uint64_t> numbers;
  size_t unanswered = 0;
  Status status;
  Outbox::Outcome done;
};

struct PendingDelivery {
  // What those who wait for it are told, once it has been closed.
  Status outcome() const { return delivery.is_final() ? OkStatus() : *answer; }

  wire::Delivery delivery;
  Outbox::Account account;
  size_t bytes = 0;
  bool sent = false;
  std::optional<Status> answer;
  std::vector<Outbox::Outcome> waiters;
  std::shared_ptr<Reservations> reservations;
};

}  // namespace

struct Outbox::Box {
  std::string user;
  bool stopped = false;
  std::map<uint64_t, PendingDelivery> pending_by_number;
  absl::btree_set<std::pair<std::string, uint64_t>> by_receiver;
  uint64_t committed = 0;  // The numbers up to this may leave.
  uint64_t resumed = 0;    // The last number that was found on the disk.
  bool confirming = false;
  std::vector<uint64_t> answered;  // Answered deliveries that CloseAnswered has yet to take up.
};

Outbox::Outbox(const LocalUsers& users, Authority& authority, Router& router, Reporter& reporter,
               Callback<const Transaction&> on_chores)
    : executor_(router.executor()),
      users_(users),
      authority_(authority),
      router_(router),
      reporter_(reporter),
      on_chores_(std::move(on_chores)) {}

size_t Outbox::RoomFor(const std::string& user, Account account) const {
  const auto& shards = users_.cluster().shards();
  const size_t accounts = 1 + std::ranges::count_if(shards, [](const wire::ShardInfo& shard) {
                            return !IsRemoved(shard);
                          });
  const auto used = bytes_.find(account);
  const bool full = used != bytes_.end() && used->second >= kMaxBytes / accounts;
  if (full && account) return 0;
  const size_t most = full ? kDeliveriesAlwaysAllowed : kMaxDeliveriesPerUser;
  return most - std::min(most, SizeOf(user));
}

Outbox::Account Outbox::AccountOf(const wire::Delivery& delivery, const FarEnds& ends) {
  const wire::GatherReply::Row* far = FindFarUser(ends, delivery.receiver());
  return far != nullptr ? Account(far->master()) : std::nullopt;
}

void Outbox::Reserve(Copy& copy, Transaction& transaction, Outcome done) {
  const auto all = std::make_shared<Reservations>();
  for (const wire::Delivery& delivery : transaction.deliveries())
    all->numbers.push_back(delivery.stamp().number());
  all->unanswered = all->numbers.size();
  all->done = std::move(done);
  const std::string user = copy.user();
  Commit(copy, transaction, [](const Status& /*status*/) {});
  const auto box = boxes_.find(user);
  if (box == boxes_.end()) return all->done(Unavailable("user {} has moved", Quote(user)));
  for (const uint64_t number : all->numbers)
    box->second->pending_by_number.at(number).reservations = all;
}

void Outbox::Commit(Copy& copy, Transaction& transaction, Primary::Done done, const FarEnds& ends) {
  if (transaction.empty()) return authority_.primary().Confirm(copy, std::move(done));
  reporter_.ReportChanges(transaction);
  if (transaction.starts_purge() || transaction.soonest_expiry() != INT64_MAX)
    on_chores_(transaction);
  BoxPtr box;
  uint64_t last = 0;
  for (wire::Delivery& delivery : transaction.deliveries()) {
    last = delivery.stamp().number();
    const Account account = AccountOf(delivery, ends);
    box = Add(copy.user(), std::move(delivery), account);
  }
  authority_.primary().Write(
      copy, transaction.Finish(),
      [this, box, last, done = std::move(done)](const Status& status) mutable {
        if (box && status.ok()) OnCommitted(box, last);
        done(status);
      });
}

const Outbox::BoxPtr& Outbox::Add(const std::string& user, wire::Delivery delivery,
                                  Account account) {
  BoxPtr& box = boxes_[user];
  if (!box) box = std::make_shared<Box>(Box{.user = user});
  const uint64_t number = delivery.stamp().number();
  box->by_receiver.emplace(delivery.receiver(), number);
  const size_t bytes = delivery.ByteSizeLong() + kDeliveryOverheadBytes;
  bytes_[account] += bytes;
  box->pending_by_number.emplace(number, PendingDelivery{std::move(delivery), account, bytes});
  return box;
}

size_t Outbox::SizeOf(const std::string& user) const {
  const auto box = boxes_.find(user);
  return box == boxes_.end() ? 0 : box->second->pending_by_number.size();
}

bool Outbox::HoldsAny(const std::string& user, uint64_t first, uint64_t last) const {
  const auto box = boxes_.find(user);
  if (box == boxes_.end()) return false;
  const auto pending = box->second->pending_by_number.lower_bound(first);
  return pending != box->second->pending_by_number.end() && pending->first <= last;
}

void Outbox::WhenDelivered(const std::string& user, uint64_t first, uint64_t last, Outcome done) {
  const auto box = boxes_.find(user);
  if (box == boxes_.end()) return done(OkStatus());
  auto& by_number = box->second->pending_by_number;
  std::vector<Outcome> given_up;
  Join all(std::move(done));
  for (auto& [number, pending] :
       std::ranges::subrange(by_number.lower_bound(first), by_number.upper_bound(last))) {
    if (pending.answer && pending.answer->ok()) continue;
    if (pending.waiters.size() == kMaxWaitersPerDelivery) {
      // The oldest attempt has most likely been given up.
      given_up.push_back(std::move(pending.waiters.front()));
      pending.waiters.erase(pending.waiters.begin());
    }
    pending.waiters.push_back(all.Add());
  }
  for (Outcome& waiter : given_up)
    waiter(Unavailable("another user has yet to take its part of a write of user {}", Quote(user)));
  all.Seal();
}

void Outbox::Resume(const Copy& copy, wire::Delivery delivery) {
  const uint64_t number = delivery.stamp().number();
  Add(copy.user(), std::move(delivery), {})->resumed = number;
}

void Outbox::Stop(const std::string& user) {
  const auto found = boxes_.extract(user);
  if (!found) return;
  Box& box = *found.mapped();
  box.stopped = true;
  for (auto& [number, pending] : box.pending_by_number) {
    bytes_[pending.account] -= pending.bytes;
    if (pending.reservations && pending.reservations->done)
      pending.waiters.push_back(std::exchange(pending.reservations->done, nullptr));
    for (Outcome& waiter : pending.waiters) waiter(Unavailable("user {} has moved", Quote(user)));
  }
}

void Outbox::Tick() {
  std::vector<BoxPtr> boxes;
  for (const auto& [user, box] : boxes_) boxes.push_back(box);
  for (const BoxPtr& box : boxes) {
    Copy& copy = *users_.FindMastered(box->user);
    // The rows that a new master finds may not be committed yet.
    if (box->committed < box->resumed && !box->confirming &&
        authority_.primary().AdmitWrite(copy).ok()) {
      box->confirming = true;
      authority_.primary().Confirm(copy, [this, box](const Status& status) {
        box->confirming = false;
        if (status.ok()) OnCommitted(box, box->resumed);
      });
    }
    for (const auto& [number, pending] : box->pending_by_number) {
      if (!pending.sent) SendNext(box, pending.delivery.receiver());
    }
    CloseAnswered(box);
  }
}

void Outbox::OnCommitted(const BoxPtr& box, uint64_t number) {
  if (box->stopped || number <= box->committed) return;
  auto pending = box->pending_by_number.upper_bound(std::exchange(box->committed, number));
  for (; pending != box->pending_by_number.end() && pending->first <= number; ++pending) {
    SendNext(box, pending->second.delivery.receiver());
  }
}

void Outbox::SendNext(const BoxPtr& box, const std::string& receiver) {
  const auto first = box->by_receiver.lower_bound({receiver, 0});
  if (first == box->by_receiver.end() || first->first != receiver) return;
  const uint64_t number = first->second;
  PendingDelivery& pending = box->pending_by_number.at(number);
  if (number > box->committed || std::exchange(pending.sent, true)) return;
  wire::Call call;
  call.set_user(receiver);
  *call.mutable_delivery() = pending.delivery;
  router_.CallMaster(
      std::move(call), executor_.Now() + kDeliveryTimeout,
      [this, box, number](const wire::Reply& reply, std::optional<ShardId> /*shard*/) {
        if (box->stopped) return;
        reply.has_sweep() ? SendRenewed(box, number, reply.sweep())
                          : OnReply(box, number, StatusOfReply(reply));
      });
}

// A master that has been replaced may still hold a delivery that its successor has long closed.
void Outbox::SendRenewed(const BoxPtr& box, uint64_t number, uint64_t sweep) {
  authority_.Confirm(*users_.FindMastered(box->user),
                     [this, box, number, sweep](const Status& status) {
                       if (box->stopped) return;
                       PendingDelivery& pending = box->pending_by_number.at(number);
                       pending.sent = false;
                       if (!status.ok()) return;
                       Renew(users_.View(*users_.FindMastered(box->user)), sweep, pending.delivery);
                       SendNext(box, pending.delivery.receiver());
                     });
}

void Outbox::OnReply(const BoxPtr& box, uint64_t number, const Status& status) {
  PendingDelivery& pending = box->pending_by_number.at(number);
  // A refusal cannot be undone without the types.
  if (!IsAnswer(pending.delivery, status) ||
      (!status.ok() && !KnowsTypesOf(users_.schema(), pending.delivery))) {
    pending.sent = false;
    return;
  }
  pending.answer = AddsSomething(pending.delivery) ? status : OkStatus();
  if (pending.answer->ok()) {
    for (Outcome& waiter : std::exchange(pending.waiters, {})) waiter(OkStatus());
  }
  const std::shared_ptr<Reservations> all = pending.reservations;
  if (!all) return CloseSoon(box, number);
  // A name that is taken is an answer to the write, and one that is being claimed is not.
  if (all->status.ok() || absl::IsAlreadyExists(status)) all->status = status;
  if (--all->unanswered > 0) return;
  std::exchange(all->done, nullptr)(all->status);
  for (const uint64_t reservation : all->numbers) CloseSoon(box, reservation);
}

void Outbox::CloseSoon(const BoxPtr& box, uint64_t number) {
  box->answered.push_back(number);
  if (box->answered.size() == 1) {
    executor_.Post(lifetime_.IfAlive([this, box] { CloseAnswered(box); }));
  }
}

void Outbox::CloseAnswered(const BoxPtr& box) {
  if (box->stopped || box->answered.empty()) return;
  Copy& copy = *users_.FindMastered(box->user);
  if (!authority_.primary().AdmitWrite(copy).ok()) return;
  Transaction transaction(users_.View(copy), executor_.WallMillis());
  for (const uint64_t number : box->answered) {
    const PendingDelivery& pending = box->pending_by_number.at(number);
    if (!Close(transaction, pending.delivery, *pending.answer).ok()) return;
  }
  Commit(copy, transaction,
         [this, box, numbers = std::exchange(box->answered, {})](const Status& status) {
           if (!status.ok() || box->stopped) return;
           for (const uint64_t number : numbers) OnClosed(box, number);
         });
}

void Outbox::OnClosed(const BoxPtr& box, uint64_t number) {
  PendingDelivery pending = std::move(box->pending_by_number.extract(number).mapped());
  bytes_[pending.account] -= pending.bytes;
  box->by_receiver.erase({pending.delivery.receiver(), number});
  SendNext(box, pending.delivery.receiver());
  if (box->pending_by_number.empty()) boxes_.erase(box->user);
  for (Outcome& waiter : pending.waiters) waiter(pending.outcome());
}

}  // namespace kith
