#include "replication/host/copy_loader.h"

#include "base/work.h"
#include "calls/encoding.h"
#include "replication/host/slot_state.h"

namespace kith {
namespace {

// Each step begins with a seek, which costs as much as some tens of rows.
constexpr int kRowsPerStep = 128;
constexpr int kRecordsPerStep = 32;
constexpr Slot kSlotsPerBucket = 2048;
constexpr int kLookAhead = 4;

}  // namespace

bool CopyLoader::Step() {
  if (stage_ != Stage::kDone && !StepInStage()) {
    stage_ = static_cast<Stage>(static_cast<int>(stage_) + 1);
    from_.clear();
  }
  return stage_ != Stage::kDone;
}

bool CopyLoader::StepInStage() {
  using std::string_view;
  switch (stage_) {
    case Stage::kHeads:
      return ScanSome(keys::kHeadPrefix, kRowsPerStep,
                      [&](string_view /*key*/, string_view value) { ReadHead(value); });
    case Stage::kIndex:
      return IndexSome();
    case Stage::kStates:
      return ScanSome(keys::kStatePrefix, kRowsPerStep, [&](string_view key, string_view value) {
        ReadState(keys::ParseStoreNumber(key), value);
      });
    case Stage::kStatelessSlots:
      return DiscardSomeStatelessSlots();
    case Stage::kJournal:
      copies_.journal_.NumberAbove(last_folded_);
      return ScanSome(
          keys::kJournalPrefix, kRecordsPerStep, [&](string_view key, string_view value) {
            copies_.journal_.Replay(
                keys::ParseStoreNumber(key), value,
                [&](uint64_t record, const JournalEntry& entry) { Replay(record, entry); });
          });
    case Stage::kDone:
      break;
  }
  return false;
}

bool CopyLoader::ScanSome(
    std::string_view prefix, int rows,
    absl::FunctionRef<void(std::string_view key, std::string_view value)> visit) {
  const std::string from = from_.empty() ? std::string(prefix) : from_;
  copies_.disk_.store().Scan(from, keys::PrefixEnd(prefix),
                             [&](std::string_view key, std::string_view value) {
                               CountWork();
                               visit(key, value);
                               if (--rows == 0) from_ = keys::After(key);
                               return rows > 0;
                             });
  return rows == 0;
}

void CopyLoader::ReadHead(std::string_view value) {
  DecodeInto(head_, value);
  copies_.CountLoad(head_.entry(), 1);
  const CopyIndex index = copies_.table_.Append(head_.entry()).index();
  for (const bool is_staging : {false, true}) {
    const Slot slot = is_staging ? head_.staging_slot() : head_.slot();
    if (slot != 0) buckets_[slot / kSlotsPerBucket].owners.push_back({slot, index, is_staging});
  }
}

bool CopyLoader::IndexSome() {
  CopyTable& table = copies_.table_;
  for (int left = kRowsPerStep; left > 0 && next_to_index_ < table.limit(); --left)
    table.Index(next_to_index_++);
  return next_to_index_ < table.limit();
}

CopyLoader::Owner* CopyLoader::FindOwner(Slot slot) {
  const auto bucket = buckets_.find(slot / kSlotsPerBucket);
  if (bucket == buckets_.end()) return nullptr;
  std::vector<Owner>& owners = bucket->second.owners;
  if (!std::exchange(bucket->second.is_sorted, true)) std::ranges::sort(owners, {}, &Owner::slot);
  const auto owner = std::ranges::lower_bound(owners, slot, {}, &Owner::slot);
  // States come in order of slot.
  if (owners.end() - owner > kLookAhead)
    Prefetch(&copies_.table_[owner[kLookAhead].copy], sizeof(Copy));
  return owner != owners.end() && owner->slot == slot ? &*owner : nullptr;
}

void CopyLoader::ReadState(Slot slot, std::string_view value) {
  Owner* const found = FindOwner(slot);
  if (found == nullptr) return;
  Owner& owner = *found;
  if (owner.is_staging && slot <= copies_.last_doubted_slot_) return;
  DecodeInto(state_, value);
  owner.has_state = true;
  owner.folded_through = state_.folded_through();
  last_folded_ = std::max(last_folded_, state_.folded_through());
  if (owner.is_staging) {
    copies_.stagings_[owner.copy] = {PagesOf(slot, state_), FromWire(state_.standing()),
                                     state_.resume_from()};
    return;
  }
  Copy& copy = copies_.table_[owner.copy];
  copy.pages = PagesOf(slot, state_);
  copy.SetStanding(FromWire(state_.standing()));
  copy.last_record_ = state_.last_record();
}

// A slot without a state counts as absent, and so is never a source.
bool CopyLoader::DiscardSomeStatelessSlots() {
  const auto bucket = buckets_.lower_bound(next_bucket_);
  if (bucket == buckets_.end()) return false;
  next_bucket_ = bucket->first + 1;
  for (const Owner& owner : bucket->second.owners) {
    if (owner.has_state) continue;
    copies_.disk_.store().Erase(keys::State(owner.slot));
    copies_.garbage_.Add(owner.slot);
  }
  return true;
}

void CopyLoader::Replay(uint64_t record, const JournalEntry& entry) {
  const Owner* const owner = FindOwner(entry.slot);
  if (owner == nullptr || !owner->has_state || record <= owner->folded_through) return;
  Copy& copy = copies_.table_[owner->copy];
  // After a gap the copy stays as it was, which is an earlier state of it.
  if (entry.before.last != copy.standing().last) return;
  copies_.ApplyJournalled(copy, record, entry.rows,
                          {entry.after.last, entry.after.last_shared, copy.standing().is_light});
}

}  // namespace kith
