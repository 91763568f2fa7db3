// A master's answers to what other shards' pages need: cards of objects, and stretches of lists.
#pragma once

#include <absl/container/flat_hash_set.h>

#include "graph/showing/stored_object.h"
#include "kith/internal/messages.pb.h"

namespace kith {

// Fills one reply. It lasts for one turn of the executor.
class CardMaker {
 public:
  CardMaker(const LocalUsers& users, const wire::CardTerms& terms, wire::GatherReply& reply);

  // Returns how many rows and objects it has read. Once the reply is full, `row` is left without an
  // answer, and the page asks again if it gets that far.
  size_t Answer(const Copy& copy, const wire::Probe& probe, wire::GatherReply::Row& row);

  // The parts of a card, for an object that travels without one.
  std::string ChosenFields(const StoredObject& object) const;
  void AddCounts(const StoredObject& object,
                 google::protobuf::RepeatedField<uint64_t>& counts) const;
  void AddProfileOf(const Copy& copy);

 private:
  bool has_room() const;
  void AddCard(const StoredObject& object);
  void AddById(const Copy& copy, uint64_t item);
  size_t ReadStretchOf(const Copy& copy, const wire::Probe::Stretch& stretch,
                       wire::GatherReply::Row& row);

  const LocalUsers& users_;
  const wire::CardTerms& terms_;
  const FieldChoice fields_;
  const FieldChoice profile_fields_;
  wire::GatherReply& reply_;
  absl::flat_hash_set<CopyIndex> with_profile_;
  size_t bytes_added_ = 0;
  size_t bytes_read_ = 0;
};

}  // namespace kith
