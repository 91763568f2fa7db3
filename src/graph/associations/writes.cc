#include "graph/associations/writes.h"

#include "calls/encoding.h"

namespace kith {
namespace {

struct Value {
  int64_t time = 0;
  std::string fields;
};

std::string EncodeFields(const google::protobuf::Map<std::string, std::string>& fields) {
  v1::Association only_fields;
  *only_fields.mutable_fields() = fields;
  return Encode(only_fields);
}

std::pair<uint64_t, uint64_t> Order(const wire::Stamp& stamp) {
  return {stamp.created(), stamp.number()};
}

wire::HalfChange& AddChange(wire::Delivery& delivery, const keys::Half& half) {
  wire::HalfChange& change = *delivery.add_changes();
  change.set_item(half.item);
  change.set_type(half.type);
  change.set_other_item(half.other_item);
  return change;
}

// Edits the associations between two objects: the halves that this user holds in the transaction,
// and the others in a delivery.
class PairEditor {
 public:
  PairEditor(Transaction& transaction, const v1::ObjectId& id1, const v1::ObjectId& id2,
             const FarEnds& ends)
      : transaction_(transaction), id1_(id1), id2_(id2) {
    const v1::ObjectId& far = id1.user() == transaction.user() ? id2 : id1;
    delivery_.set_receiver(far.user());
    const auto end = ends.find({far.user(), far.item()});
    if (end != ends.end()) far_ = &end->second;
  }

  Status CheckEndsExist() const {
    for (const v1::ObjectId* id : {&id1_, &id2_}) {
      if (id->user() == transaction_.user()) {
        if (id->item() != kProfileItem) KITH_RETURN_IF_ERROR(transaction_.GetObject(id->item()));
      } else {
        KITH_RETURN_IF_ERROR(CheckFarUserExists());
        if (!far_->found()) return NoSuchObject(id->user(), id->item());
      }
    }
    return OkStatus();
  }

  Status CheckFarUserExists() const {
    const bool exists = far_ != nullptr || delivery_.receiver() == transaction_.user();
    return exists ? OkStatus() : NoSuchUser(delivery_.receiver());
  }

  std::optional<Value> Find(const AssociationType& type) const {
    if (id1_.user() != transaction_.user() && !type.inverse) {
      if (far_ == nullptr || far_->value().empty()) return std::nullopt;
      const auto association = Decode<v1::Association>(far_->value());
      return Value{association.time(), EncodeFields(association.fields())};
    }
    const keys::Half half = id1_.user() == transaction_.user() ? Forward(type) : Backward(type);
    const std::optional<wire::LinkRow> link = transaction_.FindLink(half);
    if (!link) return std::nullopt;
    return Value{link->time(), transaction_.FieldsOf(half, *link)};
  }

  // Without a value, removes it.
  void Set(const AssociationType& type, const std::optional<Value>& value) {
    const int delta = int{value.has_value()} - int{type.inverse && Find(type).has_value()};
    SetHalf(id1_.user(), Forward(type), value, delta);
    if (type.inverse) SetHalf(id2_.user(), Backward(type), value, delta);
  }

  Status Finish() {
    KITH_RETURN_IF_ERROR(transaction_.CheckLocalEdges());
    if (delivery_.changes().empty()) return OkStatus();
    if (far_ != nullptr) {
      if (far_edges_added_ > 0 && far_->local_edges() + far_edges_added_ > kMaxLocalEdges) {
        return TooManyLocalEdges(delivery_.receiver());
      }
      delivery_.set_receiver_created(far_->created());
      delivery_.set_receiver_sweep(far_->sweep());
    }
    transaction_.AddDelivery(std::move(delivery_));
    return OkStatus();
  }

 private:
  keys::Half Forward(const AssociationType& type) const {
    return {id1_.item(), type.number, id2_.user(), id2_.item()};
  }
  keys::Half Backward(const AssociationType& type) const {
    return {id2_.item(), *type.inverse, id1_.user(), id1_.item()};
  }

  void SetHalf(const std::string& holder, const keys::Half& half, const std::optional<Value>& value,
               int delta) {
    const AssociationType& type = transaction_.schema().association_types()[half.type];
    if (holder != transaction_.user()) {
      wire::HalfChange& change = AddChange(delivery_, half);
      change.set_remove(!value);
      if (value) change.set_time(value->time);
      if (value) change.set_fields(value->fields);
      if (type.local) far_edges_added_ += delta;
    } else if (!value) {
      transaction_.EraseHalf(half);
    } else {
      wire::LinkRow link;
      link.set_time(value->time);
      if (type.inverse && far_ != nullptr) {
        *link.mutable_stamp() = transaction_.NextStamp();
        link.set_other_created(far_->created());
        // Only what is heard of an object is certain, and only an object can come back.
        if (half.other_item != kProfileItem) link.set_other_number(far_->last_outbox_number());
      }
      transaction_.PutHalf(half, link, value->fields);
    }
  }

  Transaction& transaction_;
  const v1::ObjectId& id1_;
  const v1::ObjectId& id2_;
  const wire::GatherReply::Row* far_ = nullptr;
  wire::Delivery delivery_;
  int64_t far_edges_added_ = 0;
};

template <typename Call>
void AskAbout(wire::Gather& gather, const Call& call, const std::string& owner) {
  const v1::ObjectId& far = call.id1().user() == owner ? call.id2() : call.id1();
  if (far.user() == owner) return;
  gather.add_users(far.user());
  gather.add_items(far.item());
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

// Why the receiver cannot have the halves that a delivery adds.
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

wire::Gather FarEndsOf(const v1::Request& request, const std::string& owner, const Schema& schema) {
  wire::Gather gather;
  if (request.has_add_association()) {
    AskAbout(gather, request.add_association(), owner);
  } else if (request.has_delete_association()) {
    const auto& call = request.delete_association();
    if (schema.association_type(call.type()).inverse) AskAbout(gather, call, owner);
  } else if (request.has_change_association_type()) {
    const auto& call = request.change_association_type();
    AskAbout(gather, call, owner);
    const AssociationType& type = schema.association_type(call.type());
    if (!type.inverse && call.id1().user() != owner) {
      gather.mutable_ends()->set_type(type.number);
      *gather.mutable_ends()->mutable_other() = call.id2();
    }
  }
  for (const auto& write : request.write_batch().writes()) {
    if (write.has_add_association()) AskAbout(gather, write.add_association(), owner);
    if (write.has_change_association_type()) {
      AskAbout(gather, write.change_association_type(), owner);
    }
  }
  if (!gather.users().empty()) gather.mutable_ends();
  return gather;
}

// Both halves are written even when this user's is already as asked. The reply then waits for any
// earlier delivery to the other end, and a lone half is mended.
StatusOr<v1::AddAssociationResponse> Apply(Transaction& transaction,
                                           const v1::AddAssociationRequest& call,
                                           const FarEnds& ends) {
  PairEditor pair(transaction, call.id1(), call.id2(), ends);
  KITH_RETURN_IF_ERROR(pair.CheckEndsExist());
  const AssociationType& type = transaction.schema().association_type(call.type());
  std::optional<Value> value = pair.Find(type);
  v1::AddAssociationResponse response;
  response.set_created(!value);
  if (!value || !call.if_missing()) {
    value = {call.has_time() ? call.time() : transaction.now_millis(), EncodeFields(call.fields())};
  }
  pair.Set(type, value);
  KITH_RETURN_IF_ERROR(pair.Finish());
  return response;
}

StatusOr<v1::DeleteAssociationResponse> Apply(Transaction& transaction,
                                              const v1::DeleteAssociationRequest& call,
                                              const FarEnds& ends) {
  PairEditor pair(transaction, call.id1(), call.id2(), ends);
  const AssociationType& type = transaction.schema().association_type(call.type());
  v1::DeleteAssociationResponse response;
  response.set_deleted(pair.Find(type).has_value());
  if (type.inverse && !response.deleted()) KITH_RETURN_IF_ERROR(pair.CheckFarUserExists());
  pair.Set(type, std::nullopt);
  KITH_RETURN_IF_ERROR(pair.Finish());
  return response;
}

StatusOr<v1::ChangeAssociationTypeResponse> Apply(Transaction& transaction,
                                                  const v1::ChangeAssociationTypeRequest& call,
                                                  const FarEnds& ends) {
  PairEditor pair(transaction, call.id1(), call.id2(), ends);
  KITH_RETURN_IF_ERROR(pair.CheckEndsExist());
  const AssociationType& type = transaction.schema().association_type(call.type());
  const std::optional<Value> value = pair.Find(type);
  if (!value) {
    return NotFound("no such association: {} {} {}",
                    Quote(FormatObjectId(call.id1().user(), call.id1().item())), call.type(),
                    Quote(FormatObjectId(call.id2().user(), call.id2().item())));
  }
  if (call.new_type() != call.type()) pair.Set(type, std::nullopt);
  pair.Set(transaction.schema().association_type(call.new_type()), value);
  KITH_RETURN_IF_ERROR(pair.Finish());
  return v1::ChangeAssociationTypeResponse();
}

StatusOr<v1::LoadAssociationsResponse> Apply(Transaction& transaction,
                                             const v1::LoadAssociationsRequest& call) {
  const TypeNumber type = transaction.schema().association_type(call.type()).number;
  wire::LinkRow link;
  for (int i = 0; i < call.others_size(); ++i) {
    link.set_time(call.times(i));
    transaction.PutHalf({kProfileItem, type, call.others(i), kProfileItem}, link, "");
  }
  KITH_RETURN_IF_ERROR(transaction.CheckLocalEdges());
  return v1::LoadAssociationsResponse();
}

// The limit on edges is not checked: a race may have taken the saved user just over it.
StatusOr<v1::LoadRecordsResponse> Apply(Transaction& transaction,
                                        const v1::LoadRecordsRequest& call) {
  if (call.next_item() > 0) transaction.ReserveItem(call.next_item() - 1);
  for (v1::Object object : call.objects()) {
    const uint64_t item = object.id().item();
    object.DiscardUnknownFields();
    if (item == kProfileItem) {
      object.set_type(std::string(kProfileType));
      transaction.ReplaceObject(object);
    } else if (transaction.GetObject(item).ok()) {
      return AlreadyExists("object {} is loaded twice", Quote(FormatObjectId(call.user(), item)));
    } else {
      transaction.ReserveItem(item);
      transaction.AddObject(object);
    }
  }
  wire::LinkRow link;
  for (const v1::Association& half : call.associations()) {
    link.set_time(half.time());
    const TypeNumber type = transaction.schema().association_type(half.type()).number;
    transaction.PutHalf({half.id1().item(), type, half.id2().user(), half.id2().item()}, link,
                        EncodeFields(half.fields()));
  }
  return v1::LoadRecordsResponse();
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
  if (delivery.sender() > transaction.user()) {  // From RemoveWithTwin, against the usual order.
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
