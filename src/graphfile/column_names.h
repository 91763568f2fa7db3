// What the name of a column says about its contents.
#pragma once

#include <optional>
#include <string_view>

#include "graphfile/times.h"

namespace kith::graphfile {

enum class Role {
  kUnknown,
  kSource,  // source, from_id, FromNodeId, follower, :START_ID
  kTarget,  // target, dst, followee, friend_id
  kFirst,   // node_1, Person1Id, user_a
  kSecond,  // node_2
  kUser,    // user, Person.id
  kRowId,   // id, index, edge_id: a row's number, unless nothing else can be a user
  kTime,    // timestamp, created_at, creationDate
  kOther,   // weight, type, deletionDate: never a user or the edge's time
};

// Letter case, punctuation and spaces make no difference.
Role RoleOf(std::string_view name);

constexpr bool NamesUser(Role role) { return role >= Role::kSource && role <= Role::kUser; }

// Whether the column holds what is shown for a user, as `source_name` does beside `source_id`.
bool IsDisplayName(std::string_view name);

// The unit in a name such as `time_ms`.
std::optional<TimeUnit> UnitInName(std::string_view name);

// Whether `text` has a word typical of a title, such as "report" or "exported".
bool HasTitleWord(std::string_view text);

}  // namespace kith::graphfile
