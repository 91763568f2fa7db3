#pragma once

#include <any>
#include <memory>
#include <string>
#include <string_view>

#include <absl/container/node_hash_map.h>

#include "cluster/entry.h"
#include "kith/internal/messages.pb.h"

namespace kith {

// How much a read has asked of other shards.
struct RemoteTally {
  uint32_t remote_reads = 0;
  ShardList other_shards;
};

// What a read has gathered, for the next run of its handler. Each round adds a layer, and leaves
// the earlier ones as they are, so a run that is thrown away spoils nothing.
class Fetched {
 public:
  // `bytes` is about what `value` holds.
  template <typename T>
  void Keep(const std::string& key, T value, size_t bytes) {
    bytes_ += key.size() + bytes;
    values_[key] = std::move(value);
  }
  void KeepCards(wire::GatherReply& part);
  // Makes this the layer after `earlier`, which may be null. `tally` is of all the layers.
  void Follow(std::shared_ptr<const Fetched> earlier, RemoteTally tally);

  // These return null if no layer has it.
  template <typename T>
  const T* Find(const std::string& key) const {
    for (const Fetched* layer = this; layer != nullptr; layer = layer->earlier_.get()) {
      const auto found = layer->values_.find(key);
      if (found != layer->values_.end()) return std::any_cast<T>(&found->second);
    }
    return nullptr;
  }
  const wire::Card* FindCard(std::string_view user, uint64_t item) const;

  // Of all the layers.
  int rounds() const { return rounds_; }
  size_t bytes() const { return bytes_; }
  const RemoteTally& tally() const { return tally_; }

 private:
  std::shared_ptr<const Fetched> earlier_;
  absl::node_hash_map<std::string, std::any> values_;
  int rounds_ = 1;
  size_t bytes_ = 0;
  RemoteTally tally_;
};

}  // namespace kith
