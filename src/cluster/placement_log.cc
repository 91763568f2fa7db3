#include "cluster/placement_log.h"

#include "calls/request_id.h"

namespace kith {
namespace {

constexpr Duration kRetryDelay = std::chrono::milliseconds(100);
// The time from a user's erasure to the snapshot that lacks its id. Later erasures share that
// snapshot.
constexpr Duration kForgetAfter = std::chrono::hours(1);
constexpr size_t kMaxSegmentBytes = 256 * kKiB;
// What a record costs the store and its readers beyond its size.
constexpr size_t kRecordOverheadBytes = 512;

std::string RecordKey(uint64_t position) { return fmt::format("log/{:016x}", position); }
std::string SegmentKey(uint64_t position, uint32_t index) {
  return fmt::format("snapshot/{:016x}/{:08x}", position, index);
}
// The newest manifest sorts first. A commit may land late, so no key is ever given two values.
std::string ManifestKey(uint64_t position) { return fmt::format("manifest/{:016x}", ~position); }

constexpr char kEndOfSegments[] = "snapshot0";
constexpr char kFirstManifest[] = "manifest/";
constexpr char kEndOfManifests[] = "manifest0";

template <typename Message>
StatusOr<Message> Parse(const std::pair<std::string, std::string>& row) {
  Message message;
  if (!message.ParseFromString(row.second) || message.format() == 0) {
    return DataLoss("{} in the metadata store is damaged", Quote(row.first));
  }
  if (message.format() > kDirectoryFormat) {
    return FailedPrecondition("the directory has format {}, and this release reads only up to {}",
                              message.format(), kDirectoryFormat);
  }
  return message;
}

Status Unreadable(const Status& error) {
  return Unavailable("{}", MessageOf(DescribeStoreError(error)));
}

Status WentBack(uint64_t position) {
  return DataLoss("the placement log has lost the record at position {}, which it had", position);
}

}  // namespace

Status DescribeStoreError(const Status& error) {
  if (!absl::IsUnavailable(error)) return error;
  return Unavailable("the metadata store is unreachable: {}", MessageOf(error));
}

struct PlacementLog::Appending {
  uint64_t token = 0;
  uint64_t position = 0;
  wire::LogRecord record;
  MetaChange change;
  Callback<Status> done;
};

struct PlacementLog::Reading {
  wire::SnapshotManifest manifest;
  Table table;
  uint32_t segments_read = 0;
  size_t bytes = 0;
};

struct PlacementLog::Saving {
  uint64_t token = 0;
  uint64_t position = 0;
  std::optional<Table> own_table;      // Set unless it is the log's table that is saved.
  std::optional<std::string> segment;  // The one being saved. Empty after the last.
  uint32_t segments_saved = 0;
  size_t bytes = 0;
  // What the last commit does besides writing the manifest.
  MetaChange finish;
  Callback<Status> done;
};

PlacementLog::PlacementLog(Executor& executor, MetaStore& meta, size_t snapshot_after_bytes,
                           Observer observer)
    : executor_(executor),
      meta_(meta),
      snapshot_after_bytes_(snapshot_after_bytes),
      observer_(std::move(observer)),
      settle_(executor, RunQueue::Class::kChores, [this] { Settle(); }) {}

void PlacementLog::CatchUp(Callback<Status> done) {
  // A read that is under way may have begun before the caller's records were committed.
  next_catch_up_.push_back(std::move(done));
  StartCatchUp();
}

void PlacementLog::StartCatchUp() {
  if (!catching_up_.empty() || next_catch_up_.empty()) return;
  catching_up_.swap(next_catch_up_);
  ReadRecords();
}

void PlacementLog::FinishCatchUp(const Status& status) {
  for (Callback<Status>& done : std::exchange(catching_up_, {})) done(status);
  StartCatchUp();
}

// Reading starts at the last record that the table has, to see that the store still has it. The
// range is no longer than a page, since etcd walks all of a range whatever the limit.
void PlacementLog::ReadRecords() {
  const uint64_t known = table_.position();
  meta_.Read(RecordKey(known), RecordKey(known + kMaxMetaPageRows),
             lifetime_.IfAlive([this, known, hash = last_record_hash_](StatusOr<MetaPage> page) {
               page.ok() ? OnRecords(known, hash, *std::move(page))
                         : FinishCatchUp(Unreadable(page.status()));
             }));
}

void PlacementLog::OnRecords(uint64_t known, uint64_t known_hash, MetaPage page) {
  // The record has been trimmed after a snapshot, or else is lost. The manifest tells which.
  if (page.rows.empty() || page.rows.front().first != RecordKey(std::max<uint64_t>(known, 1)))
    return ReadManifest(known);
  if (known_hash != 0 && StableHash(page.rows.front().second) != known_hash)
    return FinishCatchUp(WentBack(known));
  ApplyRows(known, std::move(page), 0);
}

void PlacementLog::ApplyRows(uint64_t known, MetaPage page, size_t next) {
  uint64_t position = std::max<uint64_t>(known, 1) + next;
  for (const size_t first = next; next < page.rows.size(); ++next) {
    if (executor_.run_queue().ShouldYield() && next > first) {
      return executor_.run_queue().Add(
          RunQueue::Class::kCalls,
          lifetime_.IfAlive([this, known, page = std::move(page), next]() mutable {
            ApplyRows(known, std::move(page), next);
          }));
    }
    const auto& row = page.rows[next];
    if (row.first != RecordKey(position)) return ReadManifest(known);
    // The table has it already: it was known, or was appended here meanwhile.
    if (position++ <= table_.position()) continue;
    const StatusOr<wire::LogRecord> record = Parse<wire::LogRecord>(row);
    if (!record.ok()) return FinishCatchUp(record.status());
    ApplyRecord(*record, row.second);
  }
  page.more || position == known + kMaxMetaPageRows ? ReadRecords() : FinishCatchUp(OkStatus());
}

void PlacementLog::ApplyRecord(const wire::LogRecord& record, std::string_view encoded) {
  std::vector<Table::Change> changes;
  table_.Apply(record, changes);
  last_record_hash_ = StableHash(encoded);
  log_bytes_ += encoded.size() + kRecordOverheadBytes;
  if (std::ranges::any_of(changes, [](const auto& change) { return change.after.erased(); })) {
    NoteErasure();
  }
  observer_.on_record(record, changes);
  if (!table_.is_settled()) settle_.Request();
}

void PlacementLog::Settle() {
  std::vector<Table::Change> changes;
  do {
    table_.Settle(changes);
  } while (!table_.is_settled() && !settle_.Yields());
  observer_.on_settling(changes);
}

void PlacementLog::NoteErasure() {
  last_erasure_ = executor_.Now();
  if (!forget_at_) forget_at_ = last_erasure_ + kForgetAfter;
}

void PlacementLog::ReadManifest(uint64_t known) {
  meta_.Read(kFirstManifest, kEndOfManifests,
             lifetime_.IfAlive([this, known](const StatusOr<MetaPage>& page) {
               page.ok() ? OnManifests(known, *page) : FinishCatchUp(Unreadable(page.status()));
             }));
}

void PlacementLog::OnManifests(uint64_t known, const MetaPage& page) {
  if (page.rows.empty()) return FinishCatchUp(known == 0 ? OkStatus() : WentBack(known));
  const auto manifest = Parse<wire::SnapshotManifest>(page.rows.front());
  if (!manifest.ok()) return FinishCatchUp(manifest.status());
  if (manifest->position() <= known) return FinishCatchUp(WentBack(known));
  // This manager has appended meanwhile, and trimmed what it was looking for.
  if (manifest->position() <= table_.position()) return ReadRecords();
  ReadSegments(std::make_shared<Reading>(Reading{.manifest = *manifest}));
}

void PlacementLog::AdoptSnapshot(Reading& reading) {
  if (reading.table.position() <= table_.position()) return ReadRecords();
  if (!reading.table.Covers(MarkOf(table_.cluster(), table_.position()))) {
    return FinishCatchUp(WentBack(table_.position()));
  }
  table_ = std::move(reading.table);
  last_record_hash_ = 0;
  log_bytes_ = 0;
  snapshot_bytes_ = reading.bytes;
  observer_.on_replaced();
  ReadRecords();
}

void PlacementLog::ReadSegments(std::shared_ptr<Reading> reading) {
  const uint64_t position = reading->manifest.position();
  if (reading->segments_read == reading->manifest.segments()) return AdoptSnapshot(*reading);
  const std::string from = SegmentKey(position, reading->segments_read);
  const std::string to = SegmentKey(
      position,
      std::min<uint32_t>(reading->segments_read + kMaxMetaPageRows, reading->manifest.segments()));
  meta_.Read(from, to, lifetime_.IfAlive([this, reading](StatusOr<MetaPage> page) mutable {
    if (!page.ok()) return FinishCatchUp(Unreadable(page.status()));
    RestoreRows(std::move(reading), *std::move(page), 0);
  }));
}

void PlacementLog::RestoreRows(std::shared_ptr<Reading> reading, MetaPage page, size_t next) {
  const uint64_t position = reading->manifest.position();
  if (page.rows.empty() || page.rows[next].first != SegmentKey(position, reading->segments_read++))
    return FinishCatchUp(Unavailable("a snapshot was replaced while being read"));
  const auto segment = Parse<wire::SnapshotSegment>(page.rows[next]);
  if (!segment.ok()) return FinishCatchUp(segment.status());
  reading->table.Restore(position, *segment);
  if (!segment->requests().empty()) NoteErasure();  // One may name an erased user.
  reading->bytes += page.rows[next].second.size();
  if (++next == page.rows.size()) return ReadSegments(std::move(reading));
  executor_.run_queue().Add(
      RunQueue::Class::kCalls,
      lifetime_.IfAlive([this, reading, page = std::move(page), next]() mutable {
        RestoreRows(std::move(reading), std::move(page), next);
      }));
}

void PlacementLog::Append(uint64_t token, wire::LogRecord record, Callback<Status> done) {
  record.set_format(FormatFor(record.cluster(), record.entries()));
  record.set_time(executor_.WallMillis());
  const uint64_t position = table_.position() + 1;
  MetaChange change{.puts = {{RecordKey(position), record.SerializeAsString()}}};
  if (position > 1) change.requires_key = RecordKey(position - 1);
  TryAppend(std::make_shared<Appending>(
      Appending{token, position, std::move(record), std::move(change), std::move(done)}));
}

void PlacementLog::TryAppend(std::shared_ptr<Appending> appending) {
  const Appending& attempt = *appending;
  auto on_result = [this, appending = std::move(appending)](const Status& status) {
    if (!status.ok() && status.code() != StatusCode::kFailedPrecondition) {
      append_error_ = DescribeStoreError(status);
      executor_.After(kRetryDelay, lifetime_.IfAlive([this, appending] { TryAppend(appending); }));
      return;
    }
    append_error_ = OkStatus();
    if (status.ok()) {
      // A CatchUp may have read it back already.
      if (appending->position > table_.position()) {
        ApplyRecord(appending->record, appending->change.puts.front().second);
      }
      MaybeSaveSnapshot(appending->token);
    }
    appending->done(status);
  };
  meta_.Commit(attempt.token, attempt.change, lifetime_.IfAlive(std::move(on_result)));
}

std::shared_ptr<PlacementLog::Saving> PlacementLog::StartSaving(uint64_t token,
                                                                Table& table) const {
  const uint64_t position = table.position();
  auto saving = std::make_shared<Saving>(Saving{token, position});
  table.BeginSnapshot(std::min(kMaxSegmentBytes, snapshot_after_bytes_));
  saving->segment = table.NextSegment();
  // The record at the position stays, so that a reader there sees that nothing is lost.
  saving->finish.erase_ranges = {{RecordKey(0), RecordKey(position)},
                                 {SegmentKey(0, 0), SegmentKey(position, 0)},
                                 {ManifestKey(position - 1), kEndOfManifests}};
  return saving;
}

void PlacementLog::MaybeSaveSnapshot(uint64_t token) {
  const bool outgrown = log_bytes_ > std::max(snapshot_after_bytes_, snapshot_bytes_);
  if (saving_ || !table_.is_settled() || !(outgrown || IsDueToForget())) return;
  // This snapshot still has the requests that made and deleted the users erased lately.
  if (forget_at_ && executor_.Now() < last_erasure_ + 2 * kRequestIdLife) {
    forget_at_ = last_erasure_ + kForgetAfter;
  } else {
    forget_at_.reset();
  }
  saving_ = true;
  std::shared_ptr<Saving> saving = StartSaving(token, table_);
  saving->done = [this, &bytes = saving->bytes](const Status& status) {
    saving_ = false;
    table_.EndSnapshot();
    if (status.ok()) snapshot_bytes_ = bytes;
  };
  log_bytes_ = 0;
  SaveNextSegment(std::move(saving));
}

void PlacementLog::Replace(uint64_t token, Table table, Callback<Status> done) {
  std::shared_ptr<Saving> saving = StartSaving(token, table);
  saving->own_table = std::move(table);
  const uint64_t position = saving->position;
  wire::LogRecord last;
  last.set_format(kFirstDirectoryFormat);
  saving->finish.puts.emplace_back(RecordKey(position), last.SerializeAsString());
  // A damaged log, or an interrupted recovery, may have left snapshots at later positions.
  saving->finish.erase_ranges.emplace_back(SegmentKey(position + 1, 0), kEndOfSegments);
  saving->finish.erase_ranges.emplace_back(kFirstManifest, ManifestKey(position));
  saving->done = std::move(done);
  SaveNextSegment(std::move(saving));
}

void PlacementLog::SaveNextSegment(std::shared_ptr<Saving> saving) {
  const uint64_t position = saving->position;
  const uint64_t token = saving->token;
  const uint32_t index = saving->segments_saved;
  const bool last = !saving->segment;
  MetaChange change;
  if (last) {
    wire::SnapshotManifest manifest;
    manifest.set_format(kFirstDirectoryFormat);
    manifest.set_position(position);
    manifest.set_segments(index);
    change = saving->finish;
    change.puts.emplace_back(ManifestKey(position), manifest.SerializeAsString());
  } else {
    change.puts.emplace_back(SegmentKey(position, index), *saving->segment);
  }
  if (index > 0) change.requires_key = SegmentKey(position, index - 1);
  auto on_result = [this, last, saving = std::move(saving)](const Status& status) {
    if (status.ok() ? last : absl::IsFailedPrecondition(status)) return saving->done(status);
    if (status.ok()) {
      Table& table = saving->own_table ? *saving->own_table : table_;
      if (!table.has_snapshot()) return saving->done(Aborted("the table has been replaced"));
      ++saving->segments_saved;
      saving->bytes += saving->segment->size();
      saving->segment = table.NextSegment();
    }
    executor_.After(status.ok() ? Duration::zero() : kRetryDelay,
                    lifetime_.IfAlive([this, saving] { SaveNextSegment(saving); }));
  };
  meta_.Commit(token, change, lifetime_.IfAlive(std::move(on_result)));
}

}  // namespace kith
