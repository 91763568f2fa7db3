#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include <absl/container/flat_hash_map.h>

#include "base/status.h"
#include "kith/v1/types.pb.h"

namespace kith {

inline constexpr std::string_view kProfileType = "profile";
inline constexpr std::string_view kPostType = "post";
inline constexpr std::string_view kFriendType = "friend";
inline constexpr std::string_view kFollowsType = "follows";

struct AssociationType {
  std::string name;
  uint32_t number = 0;
  std::optional<uint32_t> inverse;
  bool local = false;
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

  bool NamesAssociationType(std::string_view name) const {
    return association_numbers_.contains(ToAbsl(name));
  }

  // For names that are known to be there.
  uint32_t object_type(std::string_view name) const;
  const AssociationType& association_type(std::string_view name) const;
  const std::string& object_type_name(uint32_t number) const { return object_names_[number]; }

  const std::vector<AssociationType>& association_types() const { return association_types_; }
  // A shard that has just taken a user over may hold rows of a type that it is yet to hear of.
  bool HasAssociationType(uint32_t number) const { return number < association_types_.size(); }
  const std::vector<uint32_t>& local_types() const { return local_types_; }
  // Of both kinds together.
  uint32_t size() const { return object_numbers_.size() + association_types_.size(); }

 private:
  absl::flat_hash_map<std::string, uint32_t> object_numbers_;
  std::vector<std::string> object_names_;
  absl::flat_hash_map<std::string, uint32_t> association_numbers_;
  std::vector<AssociationType> association_types_;
  std::vector<uint32_t> local_types_;
};

}  // namespace kith
