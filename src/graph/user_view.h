#pragma once

#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "calls/schema.h"
#include "kith/internal/stored.pb.h"
#include "replication/host/copies.h"

namespace kith {

using FieldNames = google::protobuf::RepeatedPtrField<std::string>;

// Reads one user's copy as objects and associations. It lasts for one turn of the executor.
class UserView {
 public:
  UserView(const Copy& copy, KvStore& store, RowCache& cache, const Schema& schema)
      : copy_(copy), rows_(store, copy.slot), cache_(cache), schema_(schema) {}

  const std::string& user() const { return copy_.user; }
  const wire::Entry& entry() const { return copy_.entry; }
  Slot slot() const { return copy_.slot; }
  const SlotRows& rows() const { return rows_; }
  RowCache& cache() const { return cache_; }
  const Schema& schema() const { return schema_; }

  // An encoded v1::Object. Every user has a profile, though none is stored until it changes.
  std::optional<std::string> EncodedObject(uint64_t item) const;
  // The position of the placement log at which the object's audience was set; 0 if none is stored.
  uint64_t AudienceDate(uint64_t item) const;
  wire::UserRow Counters() const;
  std::optional<wire::LinkRow> FindLink(const keys::Half& half) const;
  std::optional<v1::Association> FindAssociation(const keys::Half& half) const;
  // Makes the association that a row of an association list stands for.
  v1::Association ToAssociation(std::string_view key, std::string_view value) const;

  std::span<const std::string> Neighbours(TypeNumber local_type) const;
  uint64_t LocalEdges() const;

 private:
  const Copy& copy_;
  SlotRows rows_;
  RowCache& cache_;
  const Schema& schema_;
};

// Removes the fields that are not in `wanted`, unless that is empty.
void KeepFields(google::protobuf::Map<std::string, std::string>& fields, const FieldNames& wanted);
// Does as KeepFields does, for an encoded v1::Object. The result may be a view of `scratch`.
std::string_view WithFields(std::string_view object, const FieldNames& wanted,
                            std::string& scratch);

Status NoSuchObject(std::string_view user, uint64_t item);

}  // namespace kith
