#include "roles/shard/known_directory.h"

#include "calls/encoding.h"
#include "cluster/log_mark.h"
#include "graph/layout/rows.h"

namespace kith {
namespace {

constexpr int kMaxEntriesPerTestimony = 2048;

}  // namespace

wire::Cluster ReadCluster(KvStore& store) {
  return Decode<wire::Cluster>(store.Get(keys::kCluster).value_or(""));
}

wire::LogMark ReadLogMark(KvStore& store, const wire::Cluster& cluster) {
  wire::LogMark mark = MarkOf(cluster, ReadStoredNumber(store, keys::kLogPosition));
  mark.set_highest(ReadStoredNumber(store, keys::kHighestVersion));
  const uint64_t sealed_at = ReadStoredNumber(store, keys::kSealedAt);
  if (sealed_at != 0 && sealed_at >= cluster.recovered_at()) mark.set_tenure(kSealedTenure);
  return mark;
}

void SealLogMark(KvStore& store) {
  store.Put(keys::kSealedAt, EncodeCount(ReadLogMark(store, ReadCluster(store)).position()));
}

wire::Testimony ReadTestimony(KvStore& store, const std::string& after) {
  wire::Testimony page;
  if (after.empty()) *page.mutable_cluster() = ReadCluster(store);
  page.set_log_position(ReadStoredNumber(store, keys::kLogPosition));
  page.set_item_floor(ReadStoredNumber(store, keys::kItemFloor));
  store.Scan(keys::After(keys::Head(after)), keys::PrefixEnd(keys::kHeadPrefix),
             [&](std::string_view /*key*/, std::string_view value) {
               *page.add_entries() = Decode<wire::CopyHead>(value).entry();
               return page.entries_size() < kMaxEntriesPerTestimony;
             });
  page.set_last(page.entries_size() < kMaxEntriesPerTestimony);
  return page;
}

}  // namespace kith
