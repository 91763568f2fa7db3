#include "graph/associations/pair_editor.h"

#include "calls/buckets.h"
#include "calls/encoding.h"
#include "graph/associations/halves.h"

namespace kith {
namespace {

const v1::ObjectId& OthersEnd(const Transaction& transaction, const v1::ObjectId& id1,
                              const v1::ObjectId& id2) {
  return id1.user() == transaction.user() ? id2 : id1;
}

const wire::GatherReply::Row* FindRowOf(const FarEnds& ends, const v1::ObjectId& far) {
  return FindFarEnd(ends, far.user(), far.item());
}

// An association of such a type might exclude the one that is to be added.
bool HasUnknownTypes(const Transaction& transaction, uint64_t item) {
  const TypeNumber first_unknown = transaction.schema().association_types().size();
  return !transaction.First(keys::Links(item, first_unknown), keys::Links(item, kNameType), 1)
              .empty();
}

}  // namespace

PairEditor::PairEditor(Transaction& transaction, const v1::ObjectId& id1, const v1::ObjectId& id2,
                       const wire::GatherReply::Row* far)
    : transaction_(transaction),
      id1_(id1),
      id2_(id2),
      far_(far),
      orders_pair_(OrdersPair(transaction.user(), OthersEnd(transaction, id1, id2).user())) {
  delivery_ = DeliveryTo(OthersEnd(transaction, id1, id2).user(),
                         far != nullptr ? *far : wire::GatherReply::Row::default_instance(),
                         orders_pair_ ? wire::Delivery::HALVES : wire::Delivery::PROPOSAL);
}

PairEditor::PairEditor(const Mutation& write, const v1::ObjectId& id1, const v1::ObjectId& id2)
    : PairEditor(write.transaction, id1, id2,
                 FindRowOf(write.far_ends, OthersEnd(write.transaction, id1, id2))) {}

Status PairEditor::CheckEndsExist() const {
  for (const v1::ObjectId* id : {&id1_, &id2_}) {
    const bool is_own = id->user() == transaction_.user();
    if (!is_own) KITH_RETURN_IF_ERROR(CheckFarUserExists());
    if (is_own ? !transaction_.HasObject(id->item()) : !far_->found())
      return NoSuchObject(id->user(), id->item());
  }
  return OkStatus();
}

Status PairEditor::CheckFarUserExists() const {
  const bool exists = far_ != nullptr || delivery_.receiver() == transaction_.user();
  return exists ? OkStatus() : NoSuchUser(delivery_.receiver());
}

keys::Half PairEditor::Forward(const AssociationType& type) const {
  return {id1_.item(), type.number, id2_.user(), id2_.item()};
}

keys::Half PairEditor::Backward(const AssociationType& type) const {
  return {id2_.item(), type.inverse.value(), id1_.user(), id1_.item()};
}

keys::Half PairEditor::OwnHalf(const AssociationType& type) const {
  return owns_id1() ? Forward(type) : Backward(type);
}

std::optional<PairEditor::Value> PairEditor::Find(const AssociationType& type) const {
  if (!owns_id1() && !type.inverse) {
    if (far_ == nullptr || far_->value().empty()) return std::nullopt;
    const auto association = Decode<v1::Association>(far_->value());
    return Value{association.time(), EncodeFields(association.fields(), association.expires())};
  }
  const keys::Half half = OwnHalf(type);
  const std::optional<wire::LinkRow> link = transaction_.FindLink(half);
  if (!link) return std::nullopt;
  return Value{link->time(), transaction_.FieldsOf(half, *link)};
}

Status PairEditor::Add(const AssociationType& type, Value value, bool if_missing) {
  const Schema& schema = transaction_.schema();
  if (type.inverse && type.number < kNameType) {
    if (HasUnknownTypes(transaction_, OwnHalf(type).item)) return TypesAreUnknown();
    if (const AssociationType* excluder = FindExcluder(transaction_, OwnHalf(type))) {
      return Because(
          v1::Error::EXCLUDED,
          FailedPrecondition("{} is excluded between {} and {}, by an association of type {}",
                             type.name, Quote(FormatObjectId(id1_.user(), id1_.item())),
                             Quote(FormatObjectId(id2_.user(), id2_.item())), excluder->name));
    }
  }
  // They are removed even if they are not here, since the other user may have proposed them.
  for (const TypeNumber excluded : type.excludes) Remove(schema.association_type(excluded));
  std::optional<Value> present = if_missing ? Find(type) : std::nullopt;
  Set(type, present ? *std::move(present) : std::move(value), if_missing);
  return OkStatus();
}

void PairEditor::Remove(const AssociationType& type) { Set(type, std::nullopt); }

void PairEditor::Set(const AssociationType& type, const std::optional<Value>& value,
                     bool if_missing) {
  const int added = int{value.has_value()} - int{type.inverse && Find(type).has_value()};
  const auto set = [&](const std::string& holder, const keys::Half& half) {
    if (holder == transaction_.user()) return SetOwnHalf(half, value);
    SendHalf(half, value).set_if_missing(if_missing && !orders_pair_);
    if (transaction_.schema().association_type(half.type).local) far_edges_added_ += added;
  };
  set(id1_.user(), Forward(type));
  if (type.inverse) set(id2_.user(), Backward(type));
}

void PairEditor::SetOwnHalf(const keys::Half& half, const std::optional<Value>& value) {
  const bool has_twin = transaction_.schema().association_type(half.type).inverse.has_value();
  wire::LinkRow link;
  if (!orders_pair_) link = transaction_.FindLink(half).value_or(link);
  // That user would refuse the proposal, and keep its half.
  if (has_twin && link.stamp().created() > delivery_.receiver_created()) has_met_later_user_ = true;
  if (!value) return EraseOwnHalf(transaction_, half);
  if (orders_pair_ && has_twin && far_ != nullptr) {
    *link.mutable_stamp() = transaction_.NextStamp();
    link.set_other_created(far_->created());
    // This lets the half outlive an older removal, if the far object was deleted and restored.
    // A profile is never restored, and what is heard of one is not confirmed.
    if (half.other_item != kProfileItem) link.set_other_number(far_->last_outbox_number());
  }
  link.set_time(value->time);
  transaction_.PutHalf(half, std::move(link), value->fields);
  KeepNewestHalves(transaction_, half);
}

wire::HalfChange& PairEditor::SendHalf(const keys::Half& half, const std::optional<Value>& value) {
  wire::HalfChange& change = AddChange(delivery_, half);
  change.set_remove(!value);
  if (value) change.set_time(value->time);
  if (value) change.set_fields(value->fields);
  return change;
}

Status PairEditor::CheckLimits() const {
  KITH_RETURN_IF_ERROR(transaction_.CheckLocalEdges());
  const bool is_over = far_ != nullptr && far_edges_added_ > 0 &&
                       far_->local_edges() + far_edges_added_ > kMaxLocalEdges;
  return is_over ? TooManyLocalEdges(delivery_.receiver()) : OkStatus();
}

Status PairEditor::Finish(bool is_final) {
  if (has_met_later_user_)
    return Unavailable("user {} has just been made or deleted", Quote(delivery_.receiver()));
  if (delivery_.changes().empty()) return OkStatus();
  delivery_.set_is_final(is_final);
  if (!orders_pair_) delivery_.set_sender_sweep(transaction_.sweep());
  transaction_.AddDelivery(std::move(delivery_));
  return OkStatus();
}

}  // namespace kith
