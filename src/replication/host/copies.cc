#include "replication/host/copies.h"

#include "base/wire_fields.h"
#include "graph/layout/sharing.h"
#include "replication/host/slot_state.h"

namespace kith {
namespace {

// Every read of a copy searches its unfolded writes, so they are kept few.
constexpr size_t kMaxUnfoldedBytesPerCopy = 8 * kKiB;
// All copies' together take at most this share of the cache, and no more than a restart can replay
// in a moment. The more there may be, the more writes share each rewriting of a page.
constexpr size_t kCacheBytesPerUnfoldedByte = 4;
constexpr size_t kMaxUnfoldedBytes = 64 * kMiB;
// A shard that has had no write for this long folds all, to give the memory back.
constexpr Duration kQuietTime = std::chrono::seconds(1);
constexpr size_t kMaxLightenedBytes = 256 * kKiB;
constexpr Slot kSlotsReservedAtOnce = 1024;

}  // namespace

Copies::Copies(Executor& executor, GroupCommit& disk, size_t cache_bytes,
               const JournalBounds& bounds)
    : executor_(executor),
      disk_(disk),
      bounds_(bounds),
      pages_(disk.store(), cache_bytes),
      journal_(executor, disk),
      garbage_(disk),
      last_slot_(ReadStoredNumber(disk.store(), keys::kLastSlot)),
      last_reserved_slot_(last_slot_),
      last_doubted_slot_(ReadStoredNumber(disk.store(), keys::kLastDoubtedSlot)),
      chores_(executor, RunQueue::Class::kBackground, [this] { DoChores(); }) {}

void Copies::DoubtAll(KvStore& store) {
  store.Put(keys::kLastDoubtedSlot, store.Get(keys::kLastSlot).value_or(""));
}

// ---- Heads. ----

const Staging* Copies::StagingOf(const Copy& copy) const {
  const auto found = stagings_.find(copy.index());
  return found == stagings_.end() ? nullptr : &found->second;
}

void Copies::CountLoad(const wire::Entry& entry, int change) {
  if (entry.load() == 0 || entry.erased()) return;
  auto& count = by_load_[entry.load()];
  count += change;
  if (count == 0) by_load_.erase(entry.load());
}

Copy& Copies::Add(const wire::Entry& entry) {
  CountLoad(entry, 1);
  return table_.Add(entry);
}

void Copies::SetEntry(Copy& copy, const wire::Entry& entry) {
  CountLoad(entry, 1);
  CountLoad(copy.entry(), -1);
  copy.SetEntry(entry);
}

void Copies::Erase(Copy& copy) {
  CountLoad(copy.entry(), -1);
  Discard(copy.pages);
  DiscardStaging(copy);
  disk_.store().Erase(keys::Head(copy.id()));
  table_.Erase(copy);
}

void Copies::SaveHead(const Copy& copy) {
  std::string head;
  AppendField(head, wire::CopyHead::kEntryFieldNumber, copy.encoded_entry());
  AppendNumberField(head, wire::CopyHead::kSlotFieldNumber, copy.pages.slot);
  if (const Staging* staging = StagingOf(copy))
    AppendNumberField(head, wire::CopyHead::kStagingSlotFieldNumber, staging->pages.slot);
  disk_.store().Put(keys::Head(copy.id()), head);
}

// ---- Slots. ----

Slot Copies::NewSlot() {
  if (last_slot_ == last_reserved_slot_) {
    last_reserved_slot_ += kSlotsReservedAtOnce;
    disk_.store().Put(keys::kLastSlot, EncodeCount(last_reserved_slot_));
  }
  return ++last_slot_;
}

void Copies::Discard(SlotPages& pages) {
  const Slot slot = pages.slot;
  if (slot == 0) return;
  disk_.store().Erase(keys::State(slot));
  if (pages_.StageErase(pages)) garbage_.Add(slot);
}

void Copies::DiscardStaging(const Copy& copy) {
  if (auto staging = stagings_.extract(copy.index())) Discard(staging.mapped().pages);
}

void Copies::MakeEmpty(Copy& copy, const Standing& standing) {
  Discard(copy.pages);
  copy.pages.slot = NewSlot();
  copy.SetStanding(standing);
  disk_.store().Put(keys::State(copy.pages.slot),
                    StateOf(copy.pages, standing).SerializeAsString());
  SaveHead(copy);
}

void Copies::DropData(Copy& copy) {
  Discard(copy.pages);
  copy.confirmed_session = 0;
  DropStaging(copy);
}

void Copies::BeginStaging(Copy& copy) {
  Staging& staging = stagings_[copy.index()];
  Discard(staging.pages);
  staging.pages.slot = NewSlot();
  staging.resume_from.clear();
}

void Copies::DropStaging(Copy& copy) {
  DiscardStaging(copy);
  SaveHead(copy);
}

// ---- Writes. ----

bool Copies::Write(Copy& copy, std::string_view rows, const Standing& standing) {
  // A first write, as in a load, has no page to read, and a snapshot of it is no larger.
  if (copy.pages.empty()) return Amend(copy, rows, standing);
  if (disk_.failed()) return false;
  last_write_at_ = executor_.Now();
  const uint64_t record =
      journal_.Append({copy.pages.slot, copy.last_record_, copy.standing(), standing, rows});
  ApplyJournalled(copy, record, rows, standing);
  if (pages_.UnfoldedBytesOf(copy.pages) > kMaxUnfoldedBytesPerCopy) Fold(copy);

  const size_t most = std::min(pages_.max_bytes() / kCacheBytesPerUnfoldedByte, kMaxUnfoldedBytes);
  // Two steps are more than one write can make due, and so also work off a surplus.
  for (int step = 0; step < 2; ++step) {
    if (pages_.unfolded_bytes() > most && !unfolded_.empty()) FoldOldest();
    if (journal_.bytes() > bounds_.bytes) ShortenJournal(Instant::max());
  }
  return !disk_.failed();
}

void Copies::ApplyJournalled(Copy& copy, uint64_t record, std::string_view rows,
                             const Standing& standing) {
  if (!copy.has_journalled_) unfolded_.push_back({record, copy.index()});
  copy.has_journalled_ = true;
  copy.last_record_ = record;
  copy.SetStanding(standing);
  pages_.Apply(copy.pages, rows);
}

bool Copies::Amend(Copy& copy, std::string_view rows, const Standing& standing) {
  if (disk_.failed()) return false;
  copy.SetStanding(standing);
  const bool is_staged = copy.pages.empty() && pages_.StageFirstRows(copy.pages, rows);
  if (is_staged && CommitPages(copy)) return true;
  pages_.Apply(copy.pages, rows);
  return !is_staged && Fold(copy);
}

bool Copies::Fold(Copy& copy) {
  pages_.StageFold(copy.pages);
  return CommitPages(copy);
}

bool Copies::CommitPages(Copy& copy) {
  wire::SlotState state = StateOf(copy.pages, copy.standing());
  state.set_folded_through(journal_.Seal());
  state.set_last_record(copy.last_record_);
  disk_.store().Put(keys::State(copy.pages.slot), state.SerializeAsString());
  if (!disk_.Commit()) return false;
  pages_.FinishFold(copy.pages);
  copy.has_journalled_ = false;
  return true;
}

bool Copies::WriteStaging(Copy& copy, std::string_view rows, const Standing& standing,
                          std::string resume_from) {
  Staging& staging = stagings_.at(copy.index());
  if (resume_from.empty()) {
    Discard(copy.pages);
    pages_.Uncache(staging.pages);
    copy.pages = staging.pages;
    stagings_.erase(copy.index());
    SaveHead(copy);
    return Amend(copy, rows, standing);
  }
  // Most snapshots are one segment, and never need a head that names their staging slot.
  if (staging.resume_from.empty()) SaveHead(copy);
  std::string covered;
  ForEachRow(rows, [&](std::string_view key, RowValue value) {
    if (key < resume_from) AppendRow(covered, key, value);
  });
  pages_.Apply(staging.pages, covered);
  pages_.StageFold(staging.pages);
  staging.standing = standing;
  staging.resume_from = std::move(resume_from);
  wire::SlotState state = StateOf(staging.pages, standing);
  state.set_resume_from(staging.resume_from);
  disk_.store().Put(keys::State(staging.pages.slot), state.SerializeAsString());
  if (!disk_.Commit()) return false;
  pages_.FinishFold(staging.pages);
  return true;
}

bool Copies::Lighten(Copy& copy, const Schema& schema) {
  if (disk_.failed() || IsDoubted(copy)) return false;
  std::string rows;
  const Stretch stretch = ReadStretch(
      RowsOf(copy), schema, {.max_bytes = kMaxLightenedBytes, .light = true, .batch = &rows});
  if (!stretch.end.empty() || !stretch.knows_all_types) return false;
  const Standing standing = Standing::At(copy.standing().last_shared, /*is_light=*/true);
  MakeEmpty(copy, standing);
  return Amend(copy, rows, standing);
}

bool Copies::TakeAsWhole(Copy& copy, Position position) {
  const std::string rows = copy.standing().is_light ? EraseTracesOfPrivateRows(RowsOf(copy)) : "";
  return Amend(copy, rows, Standing::At(position, /*is_light=*/false));
}

// ---- In the background. ----

void Copies::FoldOldest() {
  Copy& copy = table_[unfolded_.front().copy];
  unfolded_.pop_front();
  if (copy.has_journalled_ && copy.has_data() && !disk_.failed()) Fold(copy);
  copy.has_journalled_ = false;
}

bool Copies::ShortenJournal(Instant time) {
  const std::optional<uint64_t> last = journal_.OldestBefore(time);
  if (!last) return false;
  if (!unfolded_.empty() && unfolded_.front().record <= *last) {
    FoldOldest();
  } else {
    journal_.EraseOldest();
    disk_.CommitSoon();
  }
  return true;
}

bool Copies::DoChore() {
  const Instant now = executor_.Now();
  if (disk_.failed()) return false;
  if (!garbage_.empty()) {
    garbage_.CollectSome();
  } else if (!unfolded_.empty() && now >= last_write_at_ + kQuietTime) {
    FoldOldest();
  } else {
    return ShortenJournal(journal_.bytes() > bounds_.bytes ? Instant::max() : now - bounds_.time);
  }
  return true;
}

void Copies::DoChores() {
  while (DoChore() && !chores_.Yields()) continue;
}

void Copies::Report(Metrics& metrics) const {
  pages_.cache().Report(metrics);
  metrics.Gauge("kith_unfolded_bytes", "Writes that are in memory, and not yet in pages.",
                pages_.unfolded_bytes());
  metrics.Gauge("kith_journal_bytes", "The writes that the shard's journal keeps.",
                journal_.bytes());
}

}  // namespace kith
