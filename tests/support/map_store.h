#pragma once

#include <string>
#include <utility>
#include <vector>

#include <absl/container/btree_map.h>

#include "base/check.h"
#include "kv/kv_store.h"

namespace kith::test {

// A store that works straight on a map, and is never synced.
class MapStore final : public KvStore {
 public:
  using Rows = absl::btree_map<std::string, std::string, std::less<>>;

  explicit MapStore(Rows& rows) : rows_(rows) {}

  std::optional<std::string> Get(std::string_view key) override {
    const auto row = rows_.find(key);
    return row == rows_.end() ? std::nullopt : std::optional(row->second);
  }
  void Scan(std::string_view from, std::string_view to, Visitor visit) override {
    auto row = rows_.lower_bound(from);
    while (row != rows_.end() && row->first < to && visit(row->first, row->second)) ++row;
  }

  void Put(std::string_view key, std::string_view value) override {
    staged_.emplace_back(key, value);
    bytes_written_ += key.size() + value.size();
  }
  void Erase(std::string_view key) override { staged_.emplace_back(key, std::nullopt); }
  void Commit() override {
    for (auto& [key, value] : std::exchange(staged_, {}))
      value ? void(rows_[key] = *std::move(value)) : void(rows_.erase(key));
  }
  // Drops what is staged, as a commit that fails does.
  void FailCommit() { staged_.clear(); }

  void Sync(Callback<Status> /*done*/) override { KITH_CHECK(false); }
  Status health() const override { return OkStatus(); }

  size_t bytes_written() const { return bytes_written_; }

 private:
  Rows& rows_;
  std::vector<std::pair<std::string, std::optional<std::string>>> staged_;
  size_t bytes_written_ = 0;
};

}  // namespace kith::test
