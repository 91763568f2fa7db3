// How PostgreSQL and Redis name a graph's users.
#pragma once

#include <string>
#include <string_view>

#include <absl/container/flat_hash_map.h>

#include "bench/harness/data.h"

namespace kith::bench {

// A user's key is its id if every id is a UUID, and otherwise its number. Any thread may call it.
class PeerKeys {
 public:
  // Keys that are numbers.
  PeerKeys() = default;
  // `graph` outlives it.
  explicit PeerKeys(const Graph& graph);

  bool are_uuids() const { return !numbers_.empty(); }
  const char* postgres_type() const { return are_uuids() ? "uuid" : "int"; }

  std::string Of(UserNumber user) const {
    return are_uuids() ? graph_->users[user] : std::to_string(user);
  }
  // The user with this key; UINT32_MAX if it is not a key.
  UserNumber NumberOf(std::string_view key) const;

 private:
  const Graph* graph_ = nullptr;
  absl::flat_hash_map<std::string_view, UserNumber> numbers_;
};

}  // namespace kith::bench
