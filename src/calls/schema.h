#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include <absl/container/flat_hash_map.h>

#include "base/limits.h"
#include "base/status.h"
#include "kith/v1/types.pb.h"

namespace kith {

inline constexpr std::string_view kProfileType = "profile";
inline constexpr std::string_view kPostType = "post";
inline constexpr std::string_view kFriendType = "friend";
inline constexpr std::string_view kFollowsType = "follows";

// Kith's own association types. They are in every Schema and in no v1::Schema, and their names
// start with '#', which no other can. The numbers are stored.
enum OwnType : uint32_t {
  kNameType = kMaxSchemaTypes,  // From an object to its name, which is an item of a bucket.
  kNamedType,
  kTagType,
  kTaggedType,
  kCarriesType,  // To an object, from what it is deleted with.
  kGoesWithType,
  kReservedType,  // From a name to the write that is about to take it.
  kEndOfOwnTypes,
};

// As v1::Retention.
struct Retention {
  uint32_t keep_newest = 0;
  bool is_private = false;
};

struct AssociationType {
  std::string name;
  uint32_t number = 0;
  std::optional<uint32_t> inverse;
  bool local = false;
  // An inverse has the same lists, and each has the inverses of its members too.
  std::vector<uint32_t> excludes;
  std::vector<uint32_t> excluded_by;
  Retention retention;
};

// A schema indexed for look-ups. Types are only ever appended, so a type's number, which is its
// index, and its definition are the same in every later schema.
class Schema {
 public:
  Schema() = default;
  explicit Schema(const v1::Schema& schema);

  static v1::Schema BuiltIn();

  // `schema` with the types of `add` that it lacks. InvalidArgument for a malformed type, and
  // FailedPrecondition for one that contradicts the schema.
  static StatusOr<v1::Schema> Extend(v1::Schema schema, const v1::Schema& add);

  // InvalidArgument for an unknown name.
  StatusOr<uint32_t> FindObjectType(std::string_view name) const;
  StatusOr<const AssociationType*> FindAssociationType(std::string_view name) const;
  // The same, but it finds Kith's own types too.
  StatusOr<const AssociationType*> FindStoredType(std::string_view name) const;

  bool NamesAssociationType(std::string_view name) const {
    return association_numbers_.contains(ToAbsl(name));
  }

  // For names that are known to be there.
  uint32_t object_type(std::string_view name) const;
  const AssociationType& association_type(std::string_view name) const;
  const AssociationType& association_type(uint32_t number) const;
  const std::string& object_type_name(uint32_t number) const { return object_names_[number]; }

  bool HasObjectType(uint32_t number) const { return number < object_names_.size(); }
  // A type that this schema lacks has none.
  Retention RetentionOf(uint32_t object_type) const {
    return object_type < retentions_.size() ? retentions_[object_type] : Retention();
  }

  // Without Kith's own.
  const std::vector<AssociationType>& association_types() const { return association_types_; }
  // A shard that has just taken a user over may hold rows of a type that it is yet to hear of.
  bool HasAssociationType(uint32_t number) const {
    return number < association_types_.size() || (number >= kNameType && number < kEndOfOwnTypes);
  }
  const std::vector<uint32_t>& local_types() const { return local_types_; }
  // Of both kinds together.
  uint32_t size() const { return object_numbers_.size() + association_types_.size(); }

 private:
  void IndexExclusions(const v1::Schema& schema);

  absl::flat_hash_map<std::string, uint32_t> object_numbers_;
  std::vector<std::string> object_names_;
  std::vector<Retention> retentions_;
  absl::flat_hash_map<std::string, uint32_t> association_numbers_;
  std::vector<AssociationType> association_types_;
  std::vector<uint32_t> local_types_;
};

}  // namespace kith
