#include "replication/host/journal.h"

#include <ranges>
#include <vector>

#include "base/bytes.h"
#include "base/limits.h"

namespace kith {
namespace {

// A record is read whole to find one slot's entries, so a long one is ended early.
constexpr size_t kUsualRecordBytes = 32 * kKiB;
constexpr size_t kSpanBytes = 64 * kKiB;
constexpr Duration kSpanTime = std::chrono::seconds(1);
// Past any of these, a follower gets a snapshot instead.
constexpr size_t kMaxRecordsSearched = 256;
constexpr size_t kMaxBytesSearched = 4 * kMiB;
constexpr size_t kMaxMissedBytes = 2 * kMiB;

void AppendStanding(std::string& out, const Standing& standing) {
  for (const Position position : {standing.last, standing.last_shared}) {
    AppendVarint(out, position.epoch);
    AppendVarint(out, position.number);
  }
}

void TakeStanding(std::string_view& in, Standing& standing) {
  for (Position* position : {&standing.last, &standing.last_shared}) {
    position->epoch = TakeVarint(in);
    position->number = TakeVarint(in);
  }
}

JournalEntry TakeEntry(std::string_view& record) {
  JournalEntry entry;
  entry.slot = TakeVarint(record);
  entry.previous_record = TakeVarint(record);
  TakeStanding(record, entry.before);
  TakeStanding(record, entry.after);
  entry.rows = TakeBytes(record, TakeVarint(record));
  return entry;
}

std::vector<JournalEntry> EntriesOf(Slot slot, std::string_view record) {
  std::vector<JournalEntry> entries;
  while (!record.empty()) {
    if (const JournalEntry entry = TakeEntry(record); entry.slot == slot) entries.push_back(entry);
  }
  return entries;
}

}  // namespace

Journal::Journal(const Executor& clock, GroupCommit& disk) : clock_(clock), disk_(disk) {
  disk_.SetBeforeCommit([this] { Seal(); });
}

Journal::~Journal() {
  Seal();
  disk_.store().Commit();
  disk_.SetBeforeCommit(nullptr);
}

void Journal::Replay(uint64_t number, std::string_view record, Visitor visit) {
  NumberAbove(number);
  NoteRecord(number, record.size());
  while (!record.empty()) visit(number, TakeEntry(record));
}

uint64_t Journal::Append(const JournalEntry& entry) {
  if (held_back_.size() + entry.rows.size() > kUsualRecordBytes) Seal();
  AppendVarint(held_back_, entry.slot);
  AppendVarint(held_back_, entry.previous_record);
  AppendStanding(held_back_, entry.before);
  AppendStanding(held_back_, entry.after);
  AppendVarint(held_back_, entry.rows.size());
  held_back_.append(entry.rows);
  disk_.NoteHeldBack();
  return last_record_ + 1;
}

uint64_t Journal::Seal() {
  if (held_back_.empty()) return last_record_;
  disk_.store().Put(keys::JournalRecord(++last_record_), held_back_);
  NoteRecord(last_record_, held_back_.size());
  held_back_.clear();
  if (held_back_.capacity() > 2 * kUsualRecordBytes) held_back_.shrink_to_fit();
  return last_record_;
}

void Journal::NoteRecord(uint64_t number, size_t bytes) {
  const Instant now = clock_.Now();
  if (spans_.empty() || spans_.back().last + 1 != number || spans_.back().bytes >= kSpanBytes ||
      now >= spans_.back().began + kSpanTime) {
    spans_.push_back({.first = number, .began = now});
  }
  spans_.back().last = number;
  spans_.back().bytes += bytes;
  bytes_ += bytes;
}

// Each entry must end where the next begins. So a write that was not journalled, or a record number
// whose low bits have come round again, only ends the search.
std::optional<std::string> Journal::WritesSince(Slot slot, uint32_t last_record,
                                                const Standing& now, Position base, bool light) {
  disk_.Commit();
  std::vector<std::string> newest_first;
  Standing reached = now;
  size_t missed_bytes = 0;
  size_t bytes_searched = 0;
  for (size_t records = 0; reached.For(light) > base; ++records) {
    if (records == kMaxRecordsSearched || bytes_searched > kMaxBytesSearched) return std::nullopt;
    const uint64_t number = last_record_ - static_cast<uint32_t>(last_record_ - last_record);
    const std::string record = disk_.store().Get(keys::JournalRecord(number)).value_or("");
    bytes_searched += record.size();
    const std::vector<JournalEntry> entries = EntriesOf(slot, record);
    if (entries.empty()) return std::nullopt;
    for (const JournalEntry& entry : std::views::reverse(entries)) {
      if (reached.For(light) <= base) break;
      missed_bytes += entry.rows.size();
      if (entry.after.last != reached.last || missed_bytes > kMaxMissedBytes) return std::nullopt;
      newest_first.emplace_back(entry.rows);
      reached = entry.before;
    }
    last_record = entries.front().previous_record;
  }
  if (reached.For(light) != base) return std::nullopt;
  std::string rows;
  for (const std::string& write : std::views::reverse(newest_first)) rows.append(write);
  return rows;
}

std::optional<uint64_t> Journal::OldestBefore(Instant time) const {
  if (spans_.empty() || spans_.front().began >= time) return std::nullopt;
  return spans_.front().last;
}

void Journal::EraseOldest() {
  const Span span = spans_.front();
  spans_.pop_front();
  bytes_ -= span.bytes;
  for (uint64_t number = span.first; number <= span.last; ++number)
    disk_.store().Erase(keys::JournalRecord(number));
}

}  // namespace kith
