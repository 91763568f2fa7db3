#include "bench/systems/peer_keys.h"

#include <algorithm>
#include <charconv>

namespace kith::bench {

PeerKeys::PeerKeys(const Graph& graph) : graph_(&graph) {
  if (!std::ranges::all_of(graph.users, IsUuid)) return;
  for (UserNumber user = 0; user < graph.users.size(); ++user) numbers_[graph.users[user]] = user;
}

UserNumber PeerKeys::NumberOf(std::string_view key) const {
  UserNumber user = UINT32_MAX;
  if (!are_uuids()) {
    std::from_chars(key.data(), key.data() + key.size(), user);
  } else if (const auto found = numbers_.find(key); found != numbers_.end()) {
    user = found->second;
  }
  return user;
}

}  // namespace kith::bench
