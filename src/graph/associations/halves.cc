#include "graph/associations/halves.h"

#include "calls/encoding.h"

namespace kith {
namespace {

std::pair<uint64_t, uint64_t> Order(const wire::Stamp& stamp) {
  return {stamp.created(), stamp.number()};
}

keys::Half HalfAtReceiver(const wire::Delivery& delivery, const wire::HalfChange& change) {
  return {change.item(), change.type(), delivery.sender(), change.other_item()};
}

// The half that the sender wrote along with an addition, if it knows the type.
std::optional<keys::Half> HalfAtSender(const Schema& schema, const wire::Delivery& delivery,
                                       const wire::HalfChange& change) {
  if (change.remove() || !schema.HasAssociationType(change.type())) return std::nullopt;
  const auto inverse = schema.association_types()[change.type()].inverse;
  if (!inverse) return std::nullopt;
  return keys::Half{change.other_item(), *inverse, delivery.receiver(), change.item()};
}

// Returns the refusal if the receiver cannot have the halves that a delivery adds.
Status CheckAdditions(const Transaction& transaction, const wire::Delivery& delivery) {
  const wire::Entry& entry = transaction.view().entry();
  for (const wire::HalfChange& change : delivery.changes()) {
    if (change.remove()) continue;
    if (entry.deleting() || entry.created() != delivery.receiver_created()) {
      return NoSuchUser(transaction.user());
    }
    if (change.item() != kProfileItem) KITH_RETURN_IF_ERROR(transaction.GetObject(change.item()));
  }
  // A refused change of type would lose the old edge too. The sender has checked the limit, which
  // only a race can then pass.
  const auto& changes = delivery.changes();
  return std::any_of(changes.begin(), changes.end(), std::mem_fn(&wire::HalfChange::remove))
             ? OkStatus()
             : transaction.CheckLocalEdges();
}

}  // namespace

std::string EncodeFields(const google::protobuf::Map<std::string, std::string>& fields) {
  v1::Association only_fields;
  *only_fields.mutable_fields() = fields;
  return Encode(only_fields);
}

wire::HalfChange& AddChange(wire::Delivery& delivery, const keys::Half& half) {
  wire::HalfChange& change = *delivery.add_changes();
  change.set_item(half.item);
  change.set_type(half.type);
  change.set_other_item(half.other_item);
  return change;
}

bool AddsHalves(const wire::Delivery& delivery) {
  return !std::ranges::all_of(delivery.changes(), &wire::HalfChange::remove);
}

// An old removal is harmless, since a later half has a later stamp.
bool MayBeOld(const Transaction& transaction, const wire::Delivery& delivery) {
  return AddsHalves(delivery) && delivery.receiver_sweep() != transaction.sweep();
}

void Renew(const UserView& sender, uint64_t sweep, wire::Delivery& delivery) {
  delivery.set_receiver_sweep(sweep);
  for (wire::HalfChange& change : *delivery.mutable_changes()) {
    // The receiver's object may have been deleted, which took this end's half, and restored.
    const std::optional<keys::Half> own = HalfAtSender(sender.schema(), delivery, change);
    if (own && change.item() != kProfileItem && !sender.FindLink(*own)) change.set_remove(true);
  }
}

Status Receive(Transaction& transaction, const wire::Delivery& delivery) {
  // Only RemoveWithTwin sends from the higher id to the lower, and it only removes.
  if (delivery.sender() > transaction.user()) {
    for (const wire::HalfChange& change : delivery.changes()) {
      const keys::Half half = HalfAtReceiver(delivery, change);
      const std::optional<wire::LinkRow> link = transaction.FindLink(half);
      if (link &&
          std::pair(link->other_created(), link->other_number()) < Order(delivery.stamp())) {
        transaction.EraseHalf(half);
      }
    }
    return OkStatus();
  }

  const std::string sender_key = keys::Sender(delivery.sender());
  const auto last = Decode<wire::Stamp>(transaction.Get(sender_key).value_or(""));
  bool seen = Order(last) >= Order(delivery.stamp());
  bool additions_present = true;
  bool removes = false;
  for (const wire::HalfChange& change : delivery.changes()) {
    const auto link = transaction.FindLink(HalfAtReceiver(delivery, change));
    seen |= link && Order(link->stamp()) >= Order(delivery.stamp());
    additions_present &= change.remove() || link.has_value();
    removes |= change.remove();
  }
  if (seen) {
    if (additions_present) return OkStatus();
    KITH_RETURN_IF_ERROR(CheckAdditions(transaction, delivery));
    return FailedPrecondition("user {} could not take the edge", Quote(transaction.user()));
  }

  for (const wire::HalfChange& change : delivery.changes()) {
    wire::LinkRow link;
    link.set_time(change.time());
    *link.mutable_stamp() = delivery.stamp();
    change.remove() ? transaction.EraseHalf(HalfAtReceiver(delivery, change))
                    : transaction.PutHalf(HalfAtReceiver(delivery, change), link, change.fields());
  }
  Status refusal = CheckAdditions(transaction, delivery);
  if (!refusal.ok()) {
    for (const wire::HalfChange& change : delivery.changes()) {
      transaction.EraseHalf(HalfAtReceiver(delivery, change));
    }
  }
  if (removes || !refusal.ok()) transaction.Put(sender_key, delivery.stamp().SerializeAsString());
  return refusal;
}

void Undo(Transaction& transaction, const wire::Delivery& delivery) {
  for (const wire::HalfChange& change : delivery.changes()) {
    const std::optional<keys::Half> half = HalfAtSender(transaction.schema(), delivery, change);
    if (!half) continue;
    const std::optional<wire::LinkRow> link = transaction.FindLink(*half);
    if (link && Order(link->stamp()) == Order(delivery.stamp())) transaction.EraseHalf(*half);
  }
}

void RemoveWithTwin(Transaction& transaction, const keys::Half& half) {
  transaction.EraseHalf(half);
  const auto inverse = transaction.schema().association_types()[half.type].inverse;
  if (!inverse) return;
  const keys::Half twin{half.other_item, *inverse, transaction.user(), half.item};
  if (half.other == transaction.user()) return transaction.EraseHalf(twin);
  wire::Delivery delivery;
  delivery.set_receiver(std::string(half.other));
  AddChange(delivery, twin).set_remove(true);
  transaction.AddDelivery(std::move(delivery));
}

}  // namespace kith
