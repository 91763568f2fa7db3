#include "replication/host/copies.h"

#include "base/bytes.h"
#include "base/check.h"
#include "kith/internal/stored.pb.h"

namespace kith {
namespace {

constexpr size_t kRowsErasedPerTurn = 512;
// Nobody waits for garbage, so it gets at most a quarter of the shard's time.
constexpr int kRestPerCollectionTime = 3;
constexpr Duration kMinCollectionRest = std::chrono::milliseconds(1);

}  // namespace

std::string SlotState::Encode() const {
  std::string value;
  AppendVarint(value, position.epoch);
  AppendVarint(value, position.number);
  return value.append(resume_from);
}

SlotState SlotState::Decode(std::string_view value) {
  SlotState state;
  state.position.epoch = TakeVarint(value);
  state.position.number = TakeVarint(value);
  state.resume_from = value;
  return state;
}

Copies::Copies(Executor& executor, GroupCommit& disk, RowCache& cache)
    : executor_(executor), disk_(disk), cache_(cache) {
  KvStore& store = disk.store();
  last_slot_ = ReadStoredNumber(store, keys::kLastSlot);
  last_doubted_slot_ = ReadStoredNumber(store, keys::kLastDoubtedSlot);
  // A slot without a position counts as absent, and so is never a source.
  const auto read_state = [&](Slot listed, Slot& slot) {
    if (listed == 0) return SlotState();
    const std::optional<std::string> value = SlotRows(store, listed).Get(keys::kPosition);
    if (value) {
      slot = listed;
    } else {
      garbage_.emplace(listed, "");
    }
    return SlotState::Decode(value.value_or(""));
  };
  store.Scan(keys::kHeadPrefix, keys::PrefixEnd(keys::kHeadPrefix),
             [&](std::string_view /*key*/, std::string_view value) {
               wire::CopyHead head;
               KITH_CHECK(head.ParseFromArray(value.data(), static_cast<int>(value.size())));
               Copy& copy = Add(head.entry().user());
               SetEntry(copy, std::move(*head.mutable_entry()));
               copy.position = read_state(head.slot(), copy.slot).position;
               copy.staging = read_state(head.staging_slot(), copy.staging_slot);
               if (copy.staging_slot != 0 && copy.staging_slot <= last_doubted_slot_)
                 garbage_.emplace(std::exchange(copy.staging_slot, 0), "");
               return true;
             });
  store.Scan(keys::kGarbagePrefix, keys::PrefixEnd(keys::kGarbagePrefix),
             [&](std::string_view key, std::string_view /*value*/) {
               key.remove_prefix(keys::kGarbagePrefix.size());
               garbage_.emplace(TakeFixed(key, 8), "");
               return true;
             });
  ScheduleCollection();
}

void Copies::DoubtAll(KvStore& store) {
  store.Put(keys::kLastDoubtedSlot, store.Get(keys::kLastSlot).value_or(""));
}

Copy* Copies::Find(std::string_view user) const {
  const auto found = by_user_.find(ToAbsl(user));
  return found == by_user_.end() ? nullptr : found->second.get();
}

Copy& Copies::Add(const std::string& user) {
  auto owned = std::make_unique<Copy>();
  Copy& copy = *owned;
  copy.user = user;
  by_user_.emplace(copy.user, std::move(owned));
  ordered_.emplace(copy.user, &copy);
  return copy;
}

wire::Entry Copies::SetEntry(Copy& copy, wire::Entry entry) {
  const auto counts = [](const wire::Entry& some) { return some.load() != 0 && !some.erased(); };
  if (counts(entry)) ++by_load_[entry.load()];
  if (counts(copy.entry) && --by_load_[copy.entry.load()] == 0) by_load_.erase(copy.entry.load());
  return std::exchange(copy.entry, std::move(entry));
}

void Copies::Erase(Copy& copy) {
  SetEntry(copy, {});
  Discard(copy.slot);
  Discard(copy.staging_slot);
  disk_.store().Erase(keys::Head(copy.user));
  ordered_.erase(copy.user);
  by_user_.erase(by_user_.find(copy.user));
}

void Copies::SaveHead(const Copy& copy) {
  wire::CopyHead head;
  *head.mutable_entry() = copy.entry;
  head.set_slot(copy.slot);
  head.set_staging_slot(copy.staging_slot);
  disk_.store().Put(keys::Head(copy.user), head.SerializeAsString());
}

void Copies::MakeEmpty(Copy& copy, Position position) {
  Discard(copy.slot);
  copy.slot = NewSlot();
  copy.uncommitted_writes = 0;
  copy.position = position;
  disk_.store().Put(keys::InSlot(copy.slot, keys::kPosition), SlotState{position}.Encode());
  SaveHead(copy);
}

void Copies::DropData(Copy& copy) {
  Discard(copy.slot);
  copy.confirmed_session = 0;
  DropStaging(copy);
}

void Copies::BeginStaging(Copy& copy) {
  Discard(copy.staging_slot);
  copy.staging_slot = NewSlot();
  SaveHead(copy);
}

void Copies::DropStaging(Copy& copy) {
  Discard(copy.staging_slot);
  copy.staging = {};
  SaveHead(copy);
}

void Copies::SwapInStaging(Copy& copy) {
  Discard(copy.slot);
  copy.slot = std::exchange(copy.staging_slot, 0);
  copy.uncommitted_writes = 0;
  copy.position = std::exchange(copy.staging, {}).position;
  SaveHead(copy);
}

bool Copies::Write(Copy& copy, std::string_view rows, Position position) {
  RowsOf(copy).Stage(rows);
  disk_.store().Put(keys::InSlot(copy.slot, keys::kPosition), SlotState{position}.Encode());
  if (!disk_.Commit()) return false;
  copy.position = position;
  copy.uncommitted_writes = 0;
  cache_.Apply(copy.slot, rows);
  return true;
}

void Copies::WriteStaging(Copy& copy, std::string_view rows, SlotState state) {
  SlotRows(disk_.store(), copy.staging_slot)
      .Stage(rows, state.resume_from.empty() ? keys::kEndOfRows : state.resume_from);
  disk_.store().Put(keys::InSlot(copy.staging_slot, keys::kPosition), state.Encode());
  copy.staging = std::move(state);
}

Slot Copies::NewSlot() {
  disk_.store().Put(keys::kLastSlot, EncodeCount(++last_slot_));
  return last_slot_;
}

void Copies::Discard(Slot& slot) {
  if (slot == 0) return;
  cache_.Forget(slot);
  disk_.store().Put(keys::Garbage(slot), "");
  garbage_.emplace(std::exchange(slot, 0), "");
  ScheduleCollection();
}

void Copies::ScheduleCollection(Duration rest) {
  if (garbage_.empty() || disk_.failed() || std::exchange(collection_scheduled_, true)) return;
  executor_.After(std::max(rest, kMinCollectionRest),
                  lifetime_.IfAlive([this] { CollectGarbage(); }));
}

void Copies::CollectGarbage() {
  collection_scheduled_ = false;
  const Instant start = executor_.Now();
  KvStore& store = disk_.store();
  size_t erased = 0;
  while (!garbage_.empty() && erased < kRowsErasedPerTurn) {
    auto& [slot, resume_from] = *garbage_.begin();
    bool finished = true;
    store.Scan(keys::InSlot(slot, resume_from), keys::PrefixEnd(keys::InSlot(slot, "")),
               [&, &resume_from = resume_from](std::string_view key, std::string_view /*value*/) {
                 finished = erased++ < kRowsErasedPerTurn;
                 if (finished) {
                   store.Erase(key);
                 } else {
                   resume_from = key.substr(keys::kSlotPrefixBytes);
                 }
                 return finished;
               });
    if (!finished) break;
    store.Erase(keys::Garbage(slot));
    garbage_.erase(garbage_.begin());
    ++erased;
  }
  disk_.Commit();
  ScheduleCollection(kRestPerCollectionTime * (executor_.Now() - start));
}

}  // namespace kith
