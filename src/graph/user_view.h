#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "calls/schema.h"
#include "graph/layout/object_rows.h"
#include "kith/internal/stored.pb.h"
#include "replication/host/copies.h"

namespace kith {

struct AssociationRow {
  std::string key;
  std::string fields;  // An encoded v1::Association that has nothing else.
};

// Reads one user's copy as objects and associations. It lasts for one turn of the executor.
class UserView {
 public:
  UserView(const Copy& copy, PageStore& pages, const Schema& schema)
      : copy_(copy),
        user_(copy.id()),
        pages_(pages),
        rows_(pages, copy.pages, Caching::kFill),
        schema_(schema) {}

  const Copy& copy() const { return copy_; }
  const std::string& user() const { return user_; }
  const wire::Entry& entry() const { return entry_ ? *entry_ : entry_.emplace(copy_.entry()); }
  const SlotRows& rows() const { return rows_; }
  const Schema& schema() const { return schema_; }

  // An encoded v1::Object. Every user has a profile, though none is stored until it changes.
  std::optional<std::string> EncodedObject(uint64_t item) const;
  // The same, with rows from `get`.
  std::optional<std::string> EncodedObject(uint64_t item, RowGetter get) const;
  // The same, but a profile is cached. The view may be of `storage`, and lasts for the turn.
  std::optional<std::string_view> ViewObject(uint64_t item, std::string& storage) const;
  // Every item of a bucket stands for some label, and so exists.
  bool HasObject(uint64_t item) const;
  bool HasObject(uint64_t item, RowGetter get) const;
  // Whether it is a light copy of a user that has objects of a private type.
  bool MayLackObjects() const;
  // The position of the placement log at which the object's audience was set; 0 if none is stored.
  uint64_t AudienceDate(uint64_t item) const;
  wire::UserRow Counters() const;
  std::optional<wire::LinkRow> FindLink(const keys::Half& half) const;
  std::optional<AssociationRow> FindAssociationRow(const keys::Half& half) const;
  std::optional<v1::Association> FindAssociation(const keys::Half& half) const;
  // Makes the association that a row of an association list stands for.
  v1::Association ToAssociation(std::string_view key, std::string_view value) const;

  // Visits the users at the other end of a local type, in bytewise order, while `visit` says so.
  void VisitNeighbours(TypeNumber local_type,
                       absl::FunctionRef<bool(std::string_view)> visit) const;
  uint64_t LocalEdges() const;

 private:
  auto getter() const {
    return [this](const std::string& key) { return rows_.Get(key); };
  }

  const Copy& copy_;
  std::string user_;
  mutable std::optional<wire::Entry> entry_;
  PageStore& pages_;
  SlotRows rows_;
  const Schema& schema_;
};

Status NoSuchObject(std::string_view user, uint64_t item);
// A shard that has just taken a user over may hold rows of types that it is yet to hear of.
inline Status TypesAreUnknown() {
  return Unavailable("the shard has not heard of the latest types");
}

}  // namespace kith
