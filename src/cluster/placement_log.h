// The placement log in the metadata store, and one manager's table built from it.
#pragma once

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "base/run_queue.h"
#include "cluster/meta_store.h"
#include "cluster/table.h"

namespace kith {

// A metadata store's error, in words for whoever could not be served.
Status DescribeStoreError(const Status& error);

class PlacementLog {
 public:
  struct Observer {
    // Runs after each record is applied, whoever wrote it.
    Callback<const wire::LogRecord&, const std::vector<Table::Change>&> on_record;
    // Runs after each turn of Table::Settle.
    Callback<const std::vector<Table::Change>&> on_settling;
    // The table has been replaced by a snapshot, since the records that it lacked were gone.
    Task on_replaced;
  };

  // See ManagerOptions::snapshot_after_bytes.
  PlacementLog(Executor& executor, MetaStore& meta, size_t snapshot_after_bytes, Observer observer);

  const Table& table() const { return table_; }

  // Runs `done` once the table holds every record committed before this call. Unavailable if the
  // store cannot be read; FailedPrecondition if the log is of a newer format; DataLoss if it is
  // damaged, or lacks what the table has.
  void CatchUp(Callback<Status> done);

  // Commits `record` at the next position and applies it, trying for as long as it takes. The only
  // error is FailedPrecondition: `token` no longer leads or the store has gone back, and the record
  // may or may not be in the log. One call at a time for a token, after a CatchUp that began when
  // the token led.
  void Append(uint64_t token, wire::LogRecord record, Callback<Status> done);

  // Makes `table` the whole of the log, atomically, with Append's errors. Its position is beyond
  // all others. The next CatchUp reads it.
  void Replace(uint64_t token, Table table, Callback<Status> done);

  // Why the last attempt to append failed, if it did.
  const Status& append_error() const { return append_error_; }

  // Whether the store has held an erased user's id for long enough. The next Append then replaces
  // the log by a snapshot, however short it is.
  bool IsDueToForget() const { return forget_at_ && executor_.Now() >= *forget_at_; }

 private:
  struct Appending;
  struct Reading;
  struct Saving;

  void StartCatchUp();
  void FinishCatchUp(const Status& status);
  void ReadRecords();
  void OnRecords(uint64_t known, uint64_t known_hash, MetaPage page);
  // Applies the rows from `next` on, a few in each turn.
  void ApplyRows(uint64_t known, MetaPage page, size_t next);
  void ApplyRecord(const wire::LogRecord& record, std::string_view encoded);
  void Settle();
  void ReadManifest(uint64_t known);
  void OnManifests(uint64_t known, const MetaPage& page);
  void AdoptSnapshot(Reading& reading);
  void NoteErasure();
  void ReadSegments(std::shared_ptr<Reading> reading);
  void RestoreRows(std::shared_ptr<Reading> reading, MetaPage page, size_t next);
  void TryAppend(std::shared_ptr<Appending> appending);
  void MaybeSaveSnapshot(uint64_t token);
  std::shared_ptr<Saving> StartSaving(uint64_t token, Table& table) const;
  void SaveNextSegment(std::shared_ptr<Saving> saving);

  Executor& executor_;
  MetaStore& meta_;
  const size_t snapshot_after_bytes_;
  Observer observer_;
  Table table_;
  uint64_t last_record_hash_ = 0;  // 0 if the table is as a snapshot left it.
  std::vector<Callback<Status>> catching_up_;
  std::vector<Callback<Status>> next_catch_up_;
  Status append_error_;
  // The log's growth since the last snapshot that this manager read or wrote.
  size_t log_bytes_ = 0;
  size_t snapshot_bytes_ = 0;
  bool saving_ = false;
  std::optional<Instant> forget_at_;
  Instant last_erasure_{};
  QueuedJob settle_;
  Lifetime lifetime_;
};

}  // namespace kith
