#include "graph/deliveries.h"

#include "base/check.h"
#include "calls/buckets.h"
#include "graph/associations/halves.h"
#include "graph/associations/pair_editor.h"
#include "graph/labels/reservations.h"
#include "graph/objects/delivered.h"
#include "graph/outcomes.h"

namespace kith {
namespace {

using wire::Delivery;

// Such a delivery is applied only once, or keeps something for its sender.
bool NeedsRelease(const Delivery& delivery) {
  return delivery.kind() != Delivery::HALVES && delivery.kind() != Delivery::RELEASE;
}

// `last` has the rest of the row.
void NoteReceived(Transaction& transaction, const Delivery& delivery, wire::SenderRow last = {}) {
  last.set_created(delivery.stamp().created());
  last.set_number(delivery.stamp().number());
  last.set_is_held(NeedsRelease(delivery));
  transaction.Put(keys::Sender(delivery.sender()), last.SerializeAsString());
}

// The half that the sender wrote along with an addition, if it knows the type.
std::optional<keys::Half> HalfAtSender(const Schema& schema, const Delivery& delivery,
                                       const wire::HalfChange& change) {
  if (change.remove() || !schema.HasAssociationType(change.type())) return std::nullopt;
  const auto inverse = schema.association_type(change.type()).inverse;
  if (!inverse) return std::nullopt;
  return keys::Half{change.other_item(), *inverse, delivery.receiver(), change.item()};
}

Status CheckIsMeant(const Transaction& transaction, const Delivery& delivery) {
  const wire::Entry& entry = transaction.view().entry();
  const bool is_meant = !entry.deleting() && entry.created() == delivery.receiver_created();
  return is_meant ? OkStatus() : NoSuchUser(transaction.user());
}

// Returns the refusal if the receiver cannot have the halves that a delivery adds.
Status CheckAdditions(const Transaction& transaction, const Delivery& delivery) {
  for (const wire::HalfChange& change : delivery.changes()) {
    if (change.remove()) continue;
    KITH_RETURN_IF_ERROR(CheckIsMeant(transaction, delivery));
    if (!transaction.HasObject(change.item()))
      return NoSuchObject(transaction.user(), change.item());
    KITH_RETURN_IF_ERROR(CheckSoleOwner(transaction, HalfAtReceiver(delivery, change)));
  }
  // A refused change of type would lose the old edge too, and a batch cannot be refused in part.
  // The sender has checked the limit, which only a race can then pass.
  const bool must_take =
      delivery.is_final() || std::ranges::any_of(delivery.changes(), &wire::HalfChange::remove);
  return must_take ? OkStatus() : transaction.CheckLocalEdges();
}

// Only RemoveWithTwin sends halves to the user that orders their pair, and it only removes.
Status ReceiveDeadEnds(Transaction& transaction, const Delivery& delivery) {
  for (const wire::HalfChange& change : delivery.changes()) {
    const keys::Half half = HalfAtReceiver(delivery, change);
    const std::optional<wire::LinkRow> link = transaction.FindLink(half);
    if (link && std::pair(link->other_created(), link->other_number()) < OrderOf(delivery.stamp()))
      KITH_RETURN_IF_ERROR(EraseTwin(transaction, half));
  }
  return OkStatus();
}

// The answer to halves that have come before, or nothing if they are new.
std::optional<Status> AnswerToRepeat(const Transaction& transaction, const Delivery& delivery) {
  const wire::SenderRow last = LastFrom(transaction, delivery.sender());
  bool seen = OrderOf(last) >= OrderOf(delivery.stamp());
  bool additions_present = true;
  for (const wire::HalfChange& change : delivery.changes()) {
    const auto link = transaction.FindLink(HalfAtReceiver(delivery, change));
    seen |= link && OrderOf(link->stamp()) >= OrderOf(delivery.stamp());
    additions_present &= change.remove() || link.has_value();
  }
  if (!seen) return std::nullopt;
  if (additions_present || last.was_taken()) return OkStatus();
  Status refusal = CheckAdditions(transaction, delivery);
  refusal.Update(FailedPrecondition("user {} could not take the edge", Quote(transaction.user())));
  return refusal;
}

Status ReceiveHalves(Transaction& transaction, const Delivery& delivery) {
  if (!OrdersPair(delivery.sender(), transaction.user()))
    return ReceiveDeadEnds(transaction, delivery);
  if (std::optional<Status> answer = AnswerToRepeat(transaction, delivery)) return *answer;
  for (const wire::HalfChange& change : delivery.changes()) {
    const keys::Half half = HalfAtReceiver(delivery, change);
    if (change.remove()) {
      KITH_RETURN_IF_ERROR(EraseTwin(transaction, half));
      continue;
    }
    wire::LinkRow link;
    link.set_time(change.time());
    *link.mutable_stamp() = delivery.stamp();
    transaction.PutHalf(half, std::move(link), change.fields());
    KeepNewestHalves(transaction, half);
  }
  Status refusal = CheckAdditions(transaction, delivery);
  if (!refusal.ok()) {
    for (const wire::HalfChange& change : delivery.changes())
      transaction.EraseHalf(HalfAtReceiver(delivery, change));
  }
  if (!refusal.ok() || std::ranges::any_of(delivery.changes(), &wire::HalfChange::remove)) {
    wire::SenderRow last;
    last.set_was_taken(refusal.ok());
    NoteReceived(transaction, delivery, std::move(last));
  }
  return refusal;
}

// All of a proposal's changes are between the same two objects. One that cannot be made ends as if
// it had been made and then removed.
Receipt ReceiveProposal(Transaction& transaction, const Delivery& delivery) {
  v1::ObjectId own;
  own.set_user(transaction.user());
  own.set_item(delivery.changes(0).item());
  v1::ObjectId far;
  far.set_user(delivery.sender());
  far.set_item(delivery.changes(0).other_item());
  wire::GatherReply::Row sender;
  sender.set_created(delivery.stamp().created());
  sender.set_sweep(delivery.sender_sweep());
  sender.set_last_outbox_number(delivery.stamp().number());
  PairEditor pair(transaction, own, far, &sender);
  for (const wire::HalfChange& change : delivery.changes()) {
    const AssociationType& type = transaction.schema().association_type(change.type());
    if (change.remove() || !transaction.HasObject(own.item())) {
      pair.Remove(type);
      continue;
    }
    const Status added = pair.Add(type, {change.time(), change.fields()}, change.if_missing());
    if (absl::IsUnavailable(added)) return {added};
    if (!added.ok()) pair.Remove(type);
  }
  wire::SenderRow last;
  last.set_answer(transaction.NextStamp().number());
  KITH_CHECK(pair.Finish(/*is_final=*/true).ok());
  NoteReceived(transaction, delivery, last);
  return {.awaited = last.answer()};
}

void ReceiveRelease(Transaction& transaction, const Delivery& delivery) {
  for (const wire::HalfChange& change : delivery.changes()) {
    // A later user of the same id may have reserved the name under the same number.
    const keys::Half half = HalfAtReceiver(delivery, change);
    const std::optional<wire::LinkRow> link = transaction.FindLink(half);
    if (link && link->stamp().created() <= delivery.stamp().created()) transaction.EraseHalf(half);
  }
  wire::SenderRow last = LastFrom(transaction, delivery.sender());
  if (!last.is_held() || OrderOf(last) > std::pair(delivery.stamp().created(), delivery.released()))
    return;
  last.set_is_held(false);
  transaction.Put(keys::Sender(delivery.sender()), last.SerializeAsString());
}

Status Undo(Transaction& transaction, const Delivery& delivery) {
  for (const wire::HalfChange& change : delivery.changes()) {
    const std::optional<keys::Half> half = HalfAtSender(transaction.schema(), delivery, change);
    const std::optional<wire::LinkRow> link = half ? transaction.FindLink(*half) : std::nullopt;
    if (!link) continue;
    // Any other kind is refused only by a user that is gone. A later one would have left its stamp.
    const bool is_this_writes = delivery.kind() == Delivery::HALVES
                                    ? OrderOf(link->stamp()) == OrderOf(delivery.stamp())
                                    : link->stamp().created() <= delivery.receiver_created();
    if (!is_this_writes) continue;
    if (half->type == kGoesWithType) KITH_RETURN_IF_ERROR(EraseTwin(transaction, *half));
    EraseOwnHalf(transaction, *half);
  }
  return OkStatus();
}

void AddRelease(Transaction& transaction, const Delivery& delivery) {
  Delivery release;
  release.set_kind(Delivery::RELEASE);
  release.set_receiver(delivery.receiver());
  release.set_released(delivery.stamp().number());
  for (const wire::HalfChange& change : delivery.changes()) {
    if (change.type() == kReservedType)
      AddChange(release, HalfAtReceiver(delivery, change)).set_remove(true);
  }
  transaction.AddDelivery(std::move(release));
}

}  // namespace

bool AddsSomething(const Delivery& delivery) {
  return NeedsRelease(delivery) ||
         !std::ranges::all_of(delivery.changes(), &wire::HalfChange::remove);
}

bool KnowsTypesOf(const Schema& schema, const Delivery& delivery) {
  return std::ranges::all_of(delivery.changes(), [&](const wire::HalfChange& change) {
    return schema.HasAssociationType(change.type());
  });
}

// An old removal is harmless, since a later half has a later stamp.
bool MayBeOld(const Transaction& transaction, const Delivery& delivery) {
  return AddsSomething(delivery) && delivery.receiver_sweep() != transaction.sweep();
}

void Renew(const UserView& sender, uint64_t sweep, Delivery& delivery) {
  delivery.set_receiver_sweep(sweep);
  if (delivery.kind() != Delivery::HALVES) return;
  for (wire::HalfChange& change : *delivery.mutable_changes()) {
    // The receiver's object may have been deleted, which took this end's half, and restored.
    const std::optional<keys::Half> own = HalfAtSender(sender.schema(), delivery, change);
    if (own && change.item() != kProfileItem && !sender.FindLink(*own)) change.set_remove(true);
  }
}

Receipt Receive(Transaction& transaction, const Delivery& delivery) {
  if (!KnowsTypesOf(transaction.schema(), delivery)) return {TypesAreUnknown()};
  if (delivery.kind() == Delivery::HALVES) return {ReceiveHalves(transaction, delivery)};
  if (delivery.kind() == Delivery::RELEASE) {
    ReceiveRelease(transaction, delivery);
    return {};
  }
  if (Status gone = CheckIsMeant(transaction, delivery); !gone.ok()) return {std::move(gone)};
  const wire::SenderRow last = LastFrom(transaction, delivery.sender());
  const bool is_repeat = OrderOf(last) == OrderOf(delivery.stamp()) && last.is_held();
  // Nobody waits for the answer to a copy of a delivery that has been closed.
  if (OrderOf(last) >= OrderOf(delivery.stamp()) && !is_repeat) return {};
  if (delivery.kind() == Delivery::RESERVATION) {
    NoteReceived(transaction, delivery);
    return {Reserve(transaction, delivery)};
  }
  if (is_repeat) return {.awaited = last.answer()};
  if (delivery.kind() == Delivery::PROPOSAL) return ReceiveProposal(transaction, delivery);
  NoteReceived(transaction, delivery);
  return {AddDeliveredObject(transaction, delivery)};
}

bool IsRefusal(const Status& answer) {
  return absl::IsNotFound(answer) || absl::IsFailedPrecondition(answer) ||
         absl::IsAlreadyExists(answer);
}

bool IsAnswer(const Delivery& delivery, const Status& reply) {
  return reply.ok() || IsRefusal(reply) ||
         (delivery.kind() == Delivery::RESERVATION && absl::IsAborted(reply));
}

Status Close(Transaction& transaction, const Delivery& delivery, const Status& answer) {
  transaction.Erase(keys::Outbox(delivery.stamp().number()));
  if (NeedsRelease(delivery) && !absl::IsNotFound(answer)) AddRelease(transaction, delivery);
  if (answer.ok()) return OkStatus();
  if (!delivery.is_final()) RecordRefusal(transaction, delivery, answer);
  return Undo(transaction, delivery);
}

}  // namespace kith
