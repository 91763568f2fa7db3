// The types that a simulation's calls use.
#pragma once

#include <algorithm>
#include <array>
#include <string_view>

namespace kith::sim {

// A family's association types: one that is symmetric, one that is local, and the inverse of that.
enum LinkRegister { kFriend, kFollows, kFollowedBy };

struct Family {
  const char* post_type;
  std::array<const char*, 3> link_types;
};

// The first is built in. A schema change adds the second, which behaves just like it.
inline constexpr std::array<Family, 2> kFamilies = {
    Family{"post", {"friend", "follows", "followed_by"}},
    Family{"photo", {"pal", "watches", "watched_by"}}};

// The index of the family that has this object type or association type.
inline size_t FamilyOf(std::string_view type) {
  const Family& added = kFamilies[1];
  return type == added.post_type || std::ranges::count(added.link_types, type) > 0 ? 1 : 0;
}

inline LinkRegister InverseOf(LinkRegister register_index) {
  if (register_index == kFriend) return kFriend;
  return register_index == kFollows ? kFollowedBy : kFollows;
}

inline LinkRegister RegisterOf(std::string_view type, bool inverse = false) {
  const auto& types = kFamilies[FamilyOf(type)].link_types;
  const auto register_index =
      static_cast<LinkRegister>(std::ranges::find(types, type) - types.begin());
  return inverse ? InverseOf(register_index) : register_index;
}

// Of the profile: how many batches the user has had. Each adds two posts with this text, whose
// times are next to each other, and which are never deleted.
inline constexpr const char* kBatchesField = "batches";
inline constexpr const char* kBatchText = "one of a pair";

}  // namespace kith::sim
