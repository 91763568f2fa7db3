#pragma once

#include <string>
#include <utility>

#include <absl/container/btree_map.h>

#include "graph/transaction.h"
#include "kith/internal/messages.pb.h"

namespace kith {

// What other users' masters said of a write's far ends, by user and item. Users that do not exist
// are absent.
using FarEnds = absl::btree_map<std::pair<std::string, uint64_t>, wire::GatherReply::Row>;

// Null if the user does not exist.
inline const wire::GatherReply::Row* FindFarEnd(const FarEnds& ends, const std::string& user,
                                                uint64_t item) {
  const auto end = ends.find({user, item});
  return end != ends.end() ? &end->second : nullptr;
}

// Any of the user's ends, for what they all say of the user. Null if there is none.
inline const wire::GatherReply::Row* FindFarUser(const FarEnds& ends, const std::string& user) {
  const auto end = ends.lower_bound({user, 0});
  return end != ends.end() && end->first.first == user ? &end->second : nullptr;
}

// A delivery that may add something at the far end.
inline wire::Delivery DeliveryTo(const std::string& user, const wire::GatherReply::Row& end,
                                 wire::Delivery::Kind kind) {
  wire::Delivery delivery;
  delivery.set_receiver(user);
  delivery.set_receiver_created(end.created());
  delivery.set_receiver_sweep(end.sweep());
  delivery.set_kind(kind);
  return delivery;
}

class Claims;

// What the handler of a write is given. It changes the transaction and returns the response, and
// the Writer commits both. After Unavailable the write is tried again. Any other error is its
// lasting answer, and the transaction is dropped.
struct Mutation {
  Transaction& transaction;
  const FarEnds& far_ends;
  const wire::Cluster& cluster;
  Claims& claims;
  // The deliveries that it makes are final: see wire::Delivery.
  bool is_final = false;
};

}  // namespace kith
