#pragma once

#include <optional>
#include <string>

#include "graph/mutation.h"

namespace kith {

// Edits the associations between two objects, one of which is the transaction's user's. The halves
// that this user holds change at once, and the others in a delivery.
//
// If the other user orders the pair, as it may in a batch, that delivery is a *proposal*. The other
// user makes the same change in its turn, and sends back the outcome. So both ends finish as it has
// ordered, whatever else was written meanwhile.
class PairEditor {
 public:
  struct Value {
    int64_t time = 0;
    std::string fields;  // As in Transaction::PutHalf.
  };

  // `far` is what is known of the other end: null if its user does not exist, or was not asked. All
  // must outlive the editor.
  PairEditor(Transaction& transaction, const v1::ObjectId& id1, const v1::ObjectId& id2,
             const wire::GatherReply::Row* far);
  PairEditor(const Mutation& write, const v1::ObjectId& id1, const v1::ObjectId& id2);

  Status CheckEndsExist() const;
  Status CheckFarUserExists() const;

  std::optional<Value> Find(const AssociationType& type) const;
  // Sets both halves, and removes what the type excludes. With `if_missing`, a pair that exists
  // keeps its value. FailedPrecondition, with nothing changed, if the type is excluded.
  Status Add(const AssociationType& type, Value value, bool if_missing);
  void Remove(const AssociationType& type);

  // FailedPrecondition if either user would have too many local edges.
  Status CheckLimits() const;
  // `is_final` is as in wire::Delivery. Unavailable if `far` has turned out to be out of date.
  Status Finish(bool is_final);

 private:
  bool owns_id1() const { return id1_.user() == transaction_.user(); }
  keys::Half Forward(const AssociationType& type) const;
  keys::Half Backward(const AssociationType& type) const;
  // The type has an inverse, or else the user owns id1.
  keys::Half OwnHalf(const AssociationType& type) const;
  void Set(const AssociationType& type, const std::optional<Value>& value, bool if_missing = false);
  void SetOwnHalf(const keys::Half& half, const std::optional<Value>& value);
  wire::HalfChange& SendHalf(const keys::Half& half, const std::optional<Value>& value);

  Transaction& transaction_;
  const v1::ObjectId& id1_;
  const v1::ObjectId& id2_;
  const wire::GatherReply::Row* const far_;
  wire::Delivery delivery_;
  const bool orders_pair_;
  int64_t far_edges_added_ = 0;
  bool has_met_later_user_ = false;
};

}  // namespace kith
