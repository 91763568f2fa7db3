#include "replication/host/garbage.h"

namespace kith {
namespace {

constexpr size_t kPagesErasedAtOnce = 64;

}  // namespace

Garbage::Garbage(GroupCommit& disk) : disk_(disk) {
  disk.store().Scan(keys::kGarbagePrefix, keys::PrefixEnd(keys::kGarbagePrefix),
                    [&](std::string_view key, std::string_view /*value*/) {
                      slots_.emplace(keys::ParseStoreNumber(key), "");
                      return true;
                    });
}

void Garbage::Add(Slot slot) {
  disk_.store().Put(keys::Garbage(slot), "");
  slots_.emplace(slot, "");
}

void Garbage::CollectSome() {
  KvStore& store = disk_.store();
  const Slot slot = slots_.begin()->first;
  std::string& resume_from = slots_.begin()->second;
  size_t erased = 0;
  store.Scan(keys::InSlot(slot, resume_from), keys::PrefixEnd(keys::InSlot(slot, "")),
             [&](std::string_view key, std::string_view /*value*/) {
               store.Erase(key);
               resume_from = keys::After(key.substr(keys::kSlotPrefixBytes));
               return ++erased < kPagesErasedAtOnce;
             });
  if (erased < kPagesErasedAtOnce) {
    store.Erase(keys::Garbage(slot));
    slots_.erase(slots_.begin());
  }
  disk_.Commit();
}

}  // namespace kith
