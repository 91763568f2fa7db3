#include "graph/labels/reservations.h"

#include "calls/labels.h"
#include "graph/associations/halves.h"

namespace kith {
namespace {

// Whether the list has a row that `is_rival`. It has hardly ever more than one.
bool HasRival(const Transaction& transaction, uint64_t item, TypeNumber type,
              absl::FunctionRef<bool(const keys::Half&)> is_rival) {
  return std::ranges::any_of(transaction.First(keys::Links(item, type), 2),
                             [&](const auto& row) { return is_rival(keys::ParseLink(row.first)); });
}

bool HasOther(const Transaction& transaction, const keys::Half& half) {
  return HasRival(transaction, half.item, half.type, [&](const keys::Half& other) {
    return other.other != half.other || other.other_item != half.other_item;
  });
}

}  // namespace

Status Claims::Take(const std::string& name, const std::vector<std::string>& given_up) {
  const int64_t times_given_up = std::ranges::count(given_up, name);
  const int64_t times_taken = times_taken_[name]++;
  const bool replaces_own = times_given_up > 0;
  if (times_taken > 0) {
    const bool was_own = (asked_.empty() ? wanted_ : asked_).at(name);
    return times_given_up == times_taken + int{was_own} ? OkStatus() : NameIsTaken(name);
  }
  if (asked_.empty()) {
    wanted_.emplace(name, replaces_own);
    return OkStatus();
  }
  const auto asked = asked_.find(name);
  if (asked == asked_.end() || asked->second != replaces_own)
    return Unavailable("the user's names changed while name {} was being claimed", Quote(name));
  if (answer_.ok() || absl::IsAlreadyExists(answer_)) return answer_;
  return Unavailable("{}", MessageOf(answer_));
}

void AddReservations(Transaction& transaction, const Claims::Names& names, const FarEnds& ends) {
  std::map<std::string, wire::Delivery> by_bucket;
  // It tells this write's reservations from another's of the same user.
  const uint64_t token = transaction.NextStamp().number();
  for (const auto& [name, replaces_own] : names) {
    const v1::ObjectId place = PlaceOfLabel(name);
    const auto& bucket = *FindFarEnd(ends, place.user(), kProfileItem);
    wire::Delivery& delivery =
        by_bucket
            .try_emplace(place.user(),
                         DeliveryTo(place.user(), bucket, wire::Delivery::RESERVATION))
            .first->second;
    delivery.set_is_final(true);
    wire::HalfChange& change =
        AddChange(delivery, {place.item(), kReservedType, transaction.user(), token});
    change.set_fields(name);
    change.set_replaces_own(replaces_own);
  }
  for (auto& [bucket, delivery] : by_bucket) transaction.AddDelivery(std::move(delivery));
}

Status Reserve(Transaction& transaction, const wire::Delivery& delivery) {
  for (const wire::HalfChange& change : delivery.changes()) {
    if (HasRival(transaction, change.item(), kNamedType, [&](const keys::Half& owner) {
          return owner.other != delivery.sender() || !change.replaces_own();
        })) {
      return NameIsTaken(change.fields());
    }
    if (HasOther(transaction, HalfAtReceiver(delivery, change)))
      return Aborted("another write is claiming the name {}", Quote(change.fields()));
  }
  wire::LinkRow link;
  *link.mutable_stamp() = delivery.stamp();
  for (const wire::HalfChange& change : delivery.changes())
    transaction.PutHalf(HalfAtReceiver(delivery, change), link, "");
  return OkStatus();
}

Status CheckSoleOwner(const Transaction& transaction, const keys::Half& half) {
  if (half.type != kNamedType || !HasOther(transaction, half)) return OkStatus();
  return Because(v1::Error::NAME_TAKEN, AlreadyExists("the name belongs to another object"));
}

Status NameIsTaken(std::string_view name) {
  return Because(v1::Error::NAME_TAKEN, AlreadyExists("the name {} is taken", Quote(name)));
}

}  // namespace kith
