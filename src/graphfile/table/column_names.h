// What the name of a column says about its contents. Letter case, punctuation and spaces make no
// difference.
#pragma once

#include <optional>
#include <span>
#include <string>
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
  kRowId,   // id, edge_id: a row's number, unless it is the user whose row it is
  kIndex,   // index, Unnamed: 0, ...1: the numbers that pandas and R give to rows
  kTime,    // timestamp, created_at, creationDate
  kEnded,   // deleted_at, unfollowed_at: when the edge ceased to be
  kType,    // type, relation, :TYPE
  kOther,   // weight, status, city: never a user or the edge's time
};

Role RoleOf(std::string_view name);

constexpr bool NamesUser(Role role) { return role >= Role::kSource && role <= Role::kUser; }
// Whether it is something that is said of an edge or a user.
constexpr bool NamesProperty(Role role) { return role >= Role::kTime; }

// Whether it is like `requester_id` or `mentor`. That is weaker than a role.
bool NamesPerson(std::string_view name);
// Whether it ends in `id`, as a word of its own.
bool NamesId(std::string_view name);
// Whether the names are of two kinds of thing, as `user_id` and `post_id` are, or Neo4j's
// `:START_ID(User)` and `:END_ID(Group)`.
bool NameDifferentThings(std::string_view first, std::string_view second);
// Whether it is one of Neo4j's, whose meaning is defined: `:START_ID`, `:TYPE`, `_end`.
bool IsReserved(std::string_view name);
// Whether it is like `status`, whose values may say that an edge is not yet, or no longer, one.
bool NamesState(std::string_view name);
// Whether the column holds what is shown for a user, as `source_name` does beside `source_id`.
bool IsDisplayName(std::string_view name);

// Whether they are what a program calls columns without names: V1 V2, _c0 _c1, user1 user2. The
// names of row numbers may come first.
bool AreNumberedNames(std::span<const std::string> names);

// Of several times, the one with the highest rank is when the edge was made.
int RankOfTime(std::string_view name);
// The unit in a name such as `time_ms`.
std::optional<TimeUnit> UnitInName(std::string_view name);

// Whether `text` has a word typical of a title, such as "report" or "exported".
bool HasTitleWord(std::string_view text);

}  // namespace kith::graphfile
