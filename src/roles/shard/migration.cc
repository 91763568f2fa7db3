#include "roles/shard/migration.h"

#include <spdlog/spdlog.h>

#include "calls/encoding.h"
#include "graph/layout/object_rows.h"
#include "replication/host/slot_state.h"

namespace kith {
namespace {

// Where format 1 differs. Its rows were under keys::InSlot, where they sort after all pages. An
// object row was a whole v1::Object, and a timeline row only said that it was there.
constexpr std::string_view kOldPositionRow = "#";
constexpr char kOldTimelineRow = 't';
constexpr std::string_view kOldUserRow = "u";

constexpr size_t kMaxBytesPerCommit = 512 * kKiB;
constexpr size_t kMaxBytesPerSync = 2 * kMiB;
constexpr size_t kBytesChargedPerCopy = 256;
constexpr Duration kReportPeriod = std::chrono::seconds(2);

std::string WithKind(char kind, std::string_view key) {
  return std::string(1, kind).append(key.substr(1));
}

}  // namespace

Migration::Migration(Executor& executor, GroupCommit& disk, ShardId shard, Task on_done)
    : executor_(executor),
      disk_(disk),
      shard_(shard),
      on_done_(std::move(on_done)),
      pages_(disk.store(), 0),
      last_head_(keys::kHeadPrefix) {
  disk.store().Scan(keys::kHeadPrefix, keys::PrefixEnd(keys::kHeadPrefix),
                    [&](std::string_view /*key*/, std::string_view /*value*/) {
                      ++copies_;
                      return true;
                    });
  executor_.Post(lifetime_.IfAlive([this] { TakeTurn(); }));
}

void Migration::TakeTurn() {
  if (const Instant now = executor_.Now(); now >= next_report_) {
    next_report_ = now + kReportPeriod;
    spdlog::warn("shard {} is migrating its data to format {}: {} of {} copies", shard_,
                 keys::kFormat, copies_begun_, copies_);
  }
  for (size_t bytes = 0; bytes < kMaxBytesPerSync && !disk_.failed();) {
    if (slot_ == 0 && !FindNextCopy()) {
      spdlog::warn("shard {} has migrated all its {} copies", shard_, copies_);
      return disk_.WhenDurable(std::move(on_done_));
    }
    bytes += kBytesChargedPerCopy + (slot_ == 0 ? 0 : MoveSomeRows());
  }
  disk_.WhenDurable(lifetime_.IfAlive([this] { TakeTurn(); }));
}

// A snapshot that was being received is left without a state, and so becomes garbage.
bool Migration::FindNextCopy() {
  bool found = false;
  disk_.store().Scan(keys::After(last_head_), keys::PrefixEnd(keys::kHeadPrefix),
                     [&](std::string_view key, std::string_view value) {
                       last_head_ = key;
                       slot_ = Decode<wire::CopyHead>(value).slot();
                       found = true;
                       return false;
                     });
  resume_from_ = keys::kFirstRow;
  copies_begun_ += found ? 1 : 0;
  return found;
}

// The position row goes last, and so marks a copy that is not done.
size_t Migration::MoveSomeRows() {
  KvStore& store = disk_.store();
  const std::string position_key = keys::InSlot(slot_, kOldPositionRow);
  const std::optional<std::string> position = store.Get(position_key);
  if (!position) {
    slot_ = 0;
    return 0;
  }
  std::string_view numbers = *position;
  Standing standing = Standing::At({TakeVarint(numbers), TakeVarint(numbers)}, /*is_light=*/false);
  SlotPages pages{.slot = slot_};
  if (const std::optional<std::string> begun = store.Get(keys::State(slot_))) {
    const auto state = Decode<wire::SlotState>(*begun);
    standing = FromWire(state.standing());
    pages = PagesOf(slot_, state);
  }

  std::string batch;
  size_t bytes = 0;
  bool is_done = true;
  store.Scan(keys::InSlot(slot_, resume_from_), keys::InSlot(slot_, keys::kEndOfRows),
             [&](std::string_view key, std::string_view value) {
               const std::string_view row_key = key.substr(keys::kSlotPrefixBytes);
               is_done = bytes < kMaxBytesPerCommit;
               if (!is_done) {
                 resume_from_ = row_key;
                 return false;
               }
               bytes += key.size() + value.size();
               // A spoilt copy is made again from the others.
               if (!Convert(row_key, value, batch)) standing = standing.Spoilt();
               store.Erase(key);
               return true;
             });
  pages_.Apply(pages, batch);
  pages_.StageFold(pages);
  store.Put(keys::State(slot_), StateOf(pages, standing).SerializeAsString());
  if (is_done) store.Erase(position_key);
  disk_.Commit();
  pages_.FinishFold(pages);
  if (is_done) slot_ = 0;
  return bytes;
}

bool Migration::Convert(std::string_view key, std::string_view value, std::string& batch) {
  if (key.starts_with(keys::kObjectRow)) {
    v1::Object object;
    if (!object.ParseFromArray(value.data(), static_cast<int>(value.size()))) return false;
    object.mutable_id()->set_item(keys::ParseNumber(key));
    const std::optional<TypeNumber> type = FindTypeNumber(object);
    if (!type) return false;
    AddObjectRows(object, *type,
                  [&](const std::string& row, const std::optional<std::string>& bytes) {
                    AppendRow(batch, row, bytes);
                  });
  } else if (key.starts_with(kOldTimelineRow)) {
    const std::string new_key = WithKind(keys::kTimelineRow, key);
    if (keys::ListOf(new_key) == new_key) AppendRow(batch, new_key, value);
  } else {
    AppendRow(batch, key == kOldUserRow ? keys::kUser : key, value);
  }
  return true;
}

// The shard may have stored an object before it heard of its type, so the number is taken from the
// timeline rows, which are moved later.
std::optional<TypeNumber> Migration::FindTypeNumber(const v1::Object& object) {
  if (object.id().item() == kProfileItem) return 0;
  const auto known = type_numbers_.find(object.type());
  if (known != type_numbers_.end()) return known->second;
  for (TypeNumber type = 0; type < kMaxSchemaTypes; ++type) {
    const std::string row = keys::InTimeline({type, object.time(), object.id().item()});
    if (disk_.store().Get(keys::InSlot(slot_, WithKind(kOldTimelineRow, row))))
      return type_numbers_[object.type()] = type;
  }
  return std::nullopt;
}

}  // namespace kith
