// What the queries over lists of friends have in common.
#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "graph/query.h"

namespace kith {

template <typename Call>
std::string_view TypeOrFriend(const Call& call) {
  return call.type().empty() ? kFriendType : std::string_view(call.type());
}

// The subject's neighbours by a local type, in bytewise order. Nothing if gathering from them all
// has to be a long read, and this is not one.
inline std::optional<std::vector<std::string>> ReadNeighboursForGather(const Query& query,
                                                                       TypeNumber type) {
  const size_t most = query.is_long ? SIZE_MAX : query.bounds.UsersAtOnce({});
  std::vector<std::string> users;
  query.view.VisitNeighbours(type, [&](std::string_view user) {
    users.emplace_back(user);
    return users.size() <= most;
  });
  if (users.size() > most) return std::nullopt;
  return users;
}

}  // namespace kith
