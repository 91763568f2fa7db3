#include "sim/world/stored_copies.h"

#include "calls/encoding.h"
#include "graph/layout/page_store.h"
#include "replication/host/slot_state.h"
#include "support/map_store.h"

namespace kith::sim {
namespace {

wire::SlotState StateOn(Disk& disk, Slot slot) {
  const auto state = disk.rows().find(keys::State(slot));
  return Decode<wire::SlotState>(state == disk.rows().end() ? "" : state->second);
}

}  // namespace

std::vector<std::string> UsersOn(Disk& disk) {
  std::vector<std::string> users;
  for (const auto& [key, value] : disk.rows()) {
    if (key.starts_with(keys::kHeadPrefix)) users.push_back(key.substr(keys::kHeadPrefix.size()));
  }
  return users;
}

Slot SlotOn(Disk& disk, const std::string& user) {
  const auto head = disk.rows().find(keys::Head(user));
  return head == disk.rows().end() ? 0 : Decode<wire::CopyHead>(head->second).slot();
}

CopyRows ReadCopy(Disk& disk, const std::string& user) {
  test::MapStore store(disk.rows());
  const Slot slot = SlotOn(disk, user);
  CopyRows rows;
  PageStore(store, 0).Scan(PagesOf(slot, StateOn(disk, slot)), keys::kFirstRow, keys::kEndOfRows,
                           Caching::kBypass, [&](std::string_view key, std::string_view value) {
                             rows.emplace(key, value);
                             return true;
                           });
  return rows;
}

void EditCopy(Disk& disk, const std::string& user, absl::FunctionRef<void(CopyRows&)> edit) {
  CopyRows rows = ReadCopy(disk, user);
  std::string batch;
  for (const auto& [key, value] : rows) AppendRow(batch, key, std::nullopt);
  edit(rows);
  for (const auto& [key, value] : rows) AppendRow(batch, key, value);

  test::MapStore store(disk.rows());
  PageStore pages(store, 0);
  const Slot slot = SlotOn(disk, user);
  wire::SlotState state = StateOn(disk, slot);
  SlotPages edited = PagesOf(slot, state);
  pages.Apply(edited, batch);
  pages.StageFold(edited);
  state.set_sections(edited.sections);
  store.Put(keys::State(slot), state.SerializeAsString());
  store.Commit();
}

}  // namespace kith::sim
