// The writes to associations, at the master of the user that orders the pair.
#include "calls/checker.h"
#include "calls/encoding.h"
#include "calls/handlers.h"
#include "graph/associations/halves.h"
#include "graph/mutation.h"

namespace kith {
namespace {

struct Value {
  int64_t time = 0;
  std::string fields;
};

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

  // Sets both halves of the association or, given no value, removes them.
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
        // This lets the half outlive an older removal, if the far object was deleted and restored.
        // A profile is never restored, and what is heard of one is not confirmed.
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

}  // namespace

void Check(Checker& check, const v1::AddAssociationRequest& call) { check.Record(call); }

// Both halves are written even when this user's is already as asked. The reply then waits for any
// earlier delivery to the other end, and a lone half is mended.
StatusOr<v1::AddAssociationResponse> Serve(const Mutation& write,
                                           const v1::AddAssociationRequest& call) {
  Transaction& transaction = write.transaction;
  PairEditor pair(transaction, call.id1(), call.id2(), write.far_ends);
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

void Check(Checker& check, const v1::DeleteAssociationRequest& call) {
  check.Edge(call.id1(), call.type(), call.id2());
}

StatusOr<v1::DeleteAssociationResponse> Serve(const Mutation& write,
                                              const v1::DeleteAssociationRequest& call) {
  Transaction& transaction = write.transaction;
  PairEditor pair(transaction, call.id1(), call.id2(), write.far_ends);
  const AssociationType& type = transaction.schema().association_type(call.type());
  v1::DeleteAssociationResponse response;
  response.set_deleted(pair.Find(type).has_value());
  if (type.inverse && !response.deleted()) KITH_RETURN_IF_ERROR(pair.CheckFarUserExists());
  pair.Set(type, std::nullopt);
  KITH_RETURN_IF_ERROR(pair.Finish());
  return response;
}

void Check(Checker& check, const v1::ChangeAssociationTypeRequest& call) {
  check.Edge(call.id1(), call.type(), call.id2());
  check.Edge(call.id1(), call.new_type(), call.id2());
}

StatusOr<v1::ChangeAssociationTypeResponse> Serve(const Mutation& write,
                                                  const v1::ChangeAssociationTypeRequest& call) {
  Transaction& transaction = write.transaction;
  PairEditor pair(transaction, call.id1(), call.id2(), write.far_ends);
  KITH_RETURN_IF_ERROR(pair.CheckEndsExist());
  const AssociationType& type = transaction.schema().association_type(call.type());
  const std::optional<Value> value = pair.Find(type);
  if (!value) {
    return Because(
        v1::Error::NO_SUCH_ASSOCIATION,
        NotFound("no such association: {} {} {}",
                 Quote(FormatObjectId(call.id1().user(), call.id1().item())), call.type(),
                 Quote(FormatObjectId(call.id2().user(), call.id2().item()))));
  }
  if (call.new_type() != call.type()) pair.Set(type, std::nullopt);
  pair.Set(transaction.schema().association_type(call.new_type()), value);
  KITH_RETURN_IF_ERROR(pair.Finish());
  return v1::ChangeAssociationTypeResponse();
}

}  // namespace kith
