#include "graph/associations/halves.h"

#include "calls/buckets.h"
#include "calls/encoding.h"
#include "graph/objects/removal.h"

namespace kith {

std::string EncodeFields(const google::protobuf::Map<std::string, std::string>& fields,
                         int64_t expires) {
  v1::Association only_fields;
  *only_fields.mutable_fields() = fields;
  only_fields.set_expires(expires);
  return Encode(only_fields);
}

wire::HalfChange& AddChange(wire::Delivery& delivery, const keys::Half& half) {
  wire::HalfChange& change = *delivery.add_changes();
  change.set_item(half.item);
  change.set_type(half.type);
  change.set_other_item(half.other_item);
  return change;
}

keys::Half HalfAtReceiver(const wire::Delivery& delivery, const wire::HalfChange& change) {
  return {change.item(), change.type(), delivery.sender(), change.other_item()};
}

wire::SenderRow LastFrom(const Transaction& transaction, std::string_view sender) {
  return Decode<wire::SenderRow>(transaction.Get(keys::Sender(sender)).value_or(""));
}

void EraseOwnHalf(Transaction& transaction, const keys::Half& half) {
  const std::optional<wire::LinkRow> link = transaction.FindLink(half);
  if (!link) return;
  transaction.EraseHalf(half);
  if (OrdersPair(transaction.user(), half.other) ||
      OrderOf(link->stamp()) <= OrderOf(LastFrom(transaction, half.other))) {
    return;
  }
  wire::SenderRow last;
  last.set_created(link->stamp().created());
  last.set_number(link->stamp().number());
  last.set_was_taken(true);
  transaction.Put(keys::Sender(half.other), last.SerializeAsString());
}

Status EraseTwin(Transaction& transaction, const keys::Half& half) {
  if (half.type == kGoesWithType && transaction.FindLink(half) &&
      !transaction.view().copy().is_deleting()) {
    KITH_RETURN_IF_ERROR(RemoveObjectIfAny(transaction, half.item));
  }
  transaction.EraseHalf(half);
  return OkStatus();
}

Status RemoveWithTwin(Transaction& transaction, const keys::Half& half) {
  if (const auto inverse = transaction.schema().association_type(half.type).inverse) {
    const keys::Half twin{half.other_item, *inverse, transaction.user(), half.item};
    if (half.other == transaction.user()) {
      KITH_RETURN_IF_ERROR(EraseTwin(transaction, twin));
    } else {
      wire::Delivery delivery;
      delivery.set_receiver(std::string(half.other));
      AddChange(delivery, twin).set_remove(true);
      transaction.AddDelivery(std::move(delivery));
    }
  }
  transaction.EraseHalf(half);
  return OkStatus();
}

void KeepNewestHalves(Transaction& transaction, const keys::Half& half) {
  const uint64_t kept = transaction.schema().association_type(half.type).retention.keep_newest;
  if (kept == 0) return;
  const std::string list = keys::AssociationList(half.item, half.type);
  if (transaction.Count(list) <= kept) return;
  for (const auto& [key, fields] : transaction.Last(keys::After(list), keys::PrefixEnd(list), 1))
    transaction.EraseHalf(keys::ParseAssociation(key).half);
}

const AssociationType* FindExcluder(const Transaction& transaction, const keys::Half& half) {
  const Schema& schema = transaction.schema();
  for (const TypeNumber type : schema.association_type(half.type).excluded_by) {
    if (transaction.FindLink({half.item, type, half.other, half.other_item}))
      return &schema.association_type(type);
  }
  return nullptr;
}

}  // namespace kith
