#include "graph/objects/delivered.h"

#include "calls/checker.h"
#include "calls/handlers.h"
#include "graph/associations/halves.h"
#include "graph/mutation.h"
#include "graph/objects/items.h"
#include "graph/objects/removal.h"
#include "graph/objects/writes.h"

namespace kith {
namespace {

// The stamp never repeats in one cluster, and the time tells a restored cluster from its original.
uint64_t ItemForDelivery(const Transaction& transaction) {
  const std::string seed =
      fmt::format("{}\n{} {}", transaction.user(), transaction.NextStamp().SerializeAsString(),
                  transaction.now_millis());
  return kFirstDeliveredItem + StableHash(seed) % kFirstDeliveredItem;
}

}  // namespace

void Check(Checker& check, const v1::DeliverObjectRequest& call) {
  const v1::AddObjectRequest& object = call.object();
  check.Note(WithContext(ValidateUserId(object.user()), "the receiver"));
  Check(check, object);
  if (object.item() != 0 || !object.names().empty() || !object.tags().empty())
    check.Note(InvalidArgument("a delivered object cannot be given an item, names or tags"));
  if (call.object().has_goes_with() && call.object().goes_with().user() != call.user()) {
    check.Note(
        InvalidArgument("a delivered object can go only with its sender, {}, or an object "
                        "of the sender's",
                        Quote(call.user())));
  }
}

StatusOr<v1::DeliverObjectResponse> Serve(const Mutation& write,
                                          const v1::DeliverObjectRequest& call) {
  Transaction& transaction = write.transaction;
  const std::string& receiver = call.object().user();
  const bool is_to_self = receiver == transaction.user();
  const auto* end = FindFarEnd(write.far_ends, receiver, kProfileItem);
  if (end == nullptr && !is_to_self) return NoSuchUser(receiver);
  const uint64_t anchor = call.object().goes_with().item();
  if (!transaction.HasObject(anchor)) return NoSuchObject(transaction.user(), anchor);

  wire::Delivery delivery =
      DeliveryTo(receiver, is_to_self ? wire::GatherReply::Row::default_instance() : *end,
                 wire::Delivery::OBJECT);
  delivery.set_is_final(true);
  v1::Object& object = *delivery.mutable_object() =
      ObjectOf(call.object(), transaction.now_millis());
  object.set_sender(transaction.user());
  const uint64_t item = is_to_self ? NewItem(transaction) : ItemForDelivery(transaction);
  object.mutable_id()->set_item(item);
  if (call.object().has_goes_with()) {
    wire::LinkRow link;
    link.set_time(object.time());
    transaction.PutHalf({anchor, kCarriesType, receiver, item}, link, "");
    AddChange(delivery, {item, kGoesWithType, transaction.user(), anchor}).set_time(object.time());
  }
  v1::DeliverObjectResponse response;
  *response.mutable_id() = object.id();
  response.set_time(object.time());
  if (is_to_self) {
    delivery.set_sender(receiver);
    KITH_RETURN_IF_ERROR(AddDeliveredObject(transaction, delivery));
  } else {
    transaction.AddDelivery(std::move(delivery));
  }
  return response;
}

Status AddDeliveredObject(Transaction& transaction, const wire::Delivery& delivery) {
  const v1::Object& object = delivery.object();
  const StatusOr<TypeNumber> type = transaction.schema().FindObjectType(object.type());
  if (!type.ok()) return TypesAreUnknown();
  if (const StatusOr<v1::Object> present = transaction.GetObject(object.id().item());
      present.ok()) {
    // After an accepted loss, a sender may repeat a delivery that it has released.
    if (present->sender() == object.sender()) return OkStatus();
    // One chance in 2^52 for each object that is there. It arrives all the same, but is not tied.
    v1::Object moved = object;
    moved.mutable_id()->set_item(NewItem(transaction));
    transaction.AddObject(moved);
    return KeepNewestObjects(transaction, *type);
  }
  NoteOwnItem(transaction, object.id().item());
  transaction.AddObject(object);
  for (const wire::HalfChange& change : delivery.changes()) {
    wire::LinkRow link;
    link.set_time(change.time());
    transaction.PutHalf(HalfAtReceiver(delivery, change), link, "");
  }
  return KeepNewestObjects(transaction, *type);
}

}  // namespace kith
