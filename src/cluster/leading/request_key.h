// The leader remembers each write by its content as well as its request id, so two that share an id
// are both carried out.
#pragma once

#include <optional>
#include <string>

#include "calls/request_id.h"
#include "cluster/leading/leader_call.h"

namespace kith {

class RequestKey {
 public:
  // `name` is the kind of request, what it is about and its request id.
  RequestKey(std::string name, const LeaderCall& call) : name_(std::move(name)) {
    const uint64_t whole = call.call().request_fingerprint();
    key_ = fmt::format("{}\n{:x}", name_, whole != 0 ? whole : FingerprintOf(call.request()));
  }

  // The key to give Draft::Remember.
  const std::string& key() const { return key_; }

  // Looks the request up with Table::FindRequest. A log from an earlier release may hold requests
  // by their names alone.
  std::optional<uint64_t> FindIn(const Table& table) const {
    const std::optional<uint64_t> found = table.FindRequest(key_);
    return found ? found : table.FindRequest(name_);
  }

 private:
  std::string name_;
  std::string key_;
};

}  // namespace kith
