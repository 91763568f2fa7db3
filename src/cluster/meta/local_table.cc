#include "cluster/meta/local_table.h"

#include <charconv>

namespace kith {
namespace {

// The keys on disk. The two numbers are decimal text.
constexpr std::string_view kFormatKey = "format";
constexpr std::string_view kStartKey = "start";
constexpr std::string_view kRowPrefix = "row/";
constexpr std::string_view kRowsEnd = "row0";
constexpr uint64_t kFormat = 1;

std::string RowKey(const std::string& key) { return std::string(kRowPrefix) + key; }

// Returns 0 if the key is absent.
StatusOr<uint64_t> ReadNumber(KvStore& disk, std::string_view key) {
  const std::string text = disk.Get(key).value_or("0");
  uint64_t number = 0;
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), number);
  if (error != std::errc() || end != text.data() + text.size()) {
    return DataLoss("the metadata store is damaged: its {} is {}", key, Quote(text));
  }
  return number;
}

}  // namespace

Status LocalTable::ReadAll() {
  KITH_ASSIGN_OR_RETURN(disk_, hooks_.open_store());
  KITH_RETURN_IF_ERROR(WithContext(disk_->loss(), "the metadata store has gone back"));
  KITH_ASSIGN_OR_RETURN(const uint64_t format, ReadNumber(*disk_, kFormatKey));
  if (format > kFormat) {
    return FailedPrecondition(
        "the metadata store has format {}, written by a newer Kith; this one reads up to {}",
        format, kFormat);
  }
  KITH_ASSIGN_OR_RETURN(const uint64_t last_start, ReadNumber(*disk_, kStartKey));
  start_ = last_start + 1;
  disk_->Scan(kRowPrefix, kRowsEnd, [this](std::string_view key, std::string_view value) {
    rows_.emplace_hint(rows_.end(), key.substr(kRowPrefix.size()), value);
    return true;
  });
  return OkStatus();
}

void LocalTable::Begin(Callback<Status> done) {
  disk_->Put(kFormatKey, std::to_string(kFormat));
  disk_->Put(kStartKey, std::to_string(start_));
  // Readers have been told that the failed write did not happen, so it must not turn up now.
  for (const std::string& key : unsynced_) {
    if (const auto row = rows_.find(key); row != rows_.end()) {
      disk_->Put(RowKey(key), row->second);
    } else {
      disk_->Erase(RowKey(key));
    }
  }
  Sync([this, done = std::move(done)](const Status& status) mutable {
    begun_ = begun_ || status.ok();
    done(status);
  });
}

bool LocalTable::Reopen() {
  if (health_.ok() || !hooks_.disk_has_room()) return false;
  disk_.reset();
  StatusOr<std::unique_ptr<KvStore>> disk = hooks_.open_store();
  if (!disk.ok()) {
    health_ = Unavailable("the metadata store cannot be opened: {}", MessageOf(disk.status()));
    return false;
  }
  disk_ = *std::move(disk);
  return true;
}

MetaPage LocalTable::Read(const std::string& from, const std::string& to) const {
  MetaPage page;
  for (auto row = rows_.lower_bound(from); row != rows_.end() && row->first < to; ++row) {
    page.more = page.rows.size() == kMaxMetaPageRows;
    if (page.more) break;
    page.rows.emplace_back(*row);
  }
  return page;
}

void LocalTable::Write(MetaChange change, Callback<Status> done) {
  std::vector<std::string> erased;
  for (const auto& [from, to] : change.erase_ranges) {
    for (auto row = rows_.lower_bound(from); row != rows_.end() && row->first < to; ++row) {
      disk_->Erase(RowKey(row->first));
      erased.push_back(row->first);
    }
  }
  unsynced_ = erased;
  for (const auto& [key, value] : change.puts) {
    disk_->Put(RowKey(key), value);
    unsynced_.push_back(key);
  }
  Sync([this, erased = std::move(erased), puts = std::move(change.puts),
        done = std::move(done)](const Status& status) mutable {
    if (status.ok()) {
      for (const std::string& key : erased) rows_.erase(key);
      for (auto& [key, value] : puts) rows_[key] = std::move(value);
    }
    done(status);
  });
}

void LocalTable::Sync(Callback<Status> done) {
  disk_->Commit();
  disk_->Sync(lifetime_.IfAlive([this, done = std::move(done)](const Status& status) mutable {
    if (status.ok()) {
      unsynced_.clear();
      health_ = OkStatus();
    } else {
      health_ = Unavailable("the metadata store cannot write: {}", MessageOf(status));
    }
    done(health_);
  }));
}

}  // namespace kith
