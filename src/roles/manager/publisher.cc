#include "roles/manager/publisher.h"

#include <absl/container/btree_set.h>

namespace kith {
namespace {

constexpr size_t kMaxBacklogBytes = 512 * kKiB;
constexpr size_t kMaxEntriesScannedPerTurn = 16'384;

}  // namespace

Publisher::Publisher(Executor& executor, const Table& table, Circuits& circuits)
    : table_(table), circuits_(circuits), list_(executor, [this] { ListSome(); }) {}

void Publisher::FollowMembership() {
  for (const wire::ShardInfo& shard : table_.cluster().shards()) {
    if (IsRemoved(shard)) {
      circuits_.Close(ShardNode(shard.id()));
      subscribers_.erase(shard.id());
    } else {
      circuits_.Open(ShardNode(shard.id()));
    }
  }
}

void Publisher::OnSession(ShardId shard) {
  subscribers_[shard] = {.listed_through = ""};
  SendCluster(shard);
  wire::Item item;
  item.mutable_progress()->set_starts(true);
  item.mutable_progress()->set_log_position(table_.position());
  circuits_.Send(ShardNode(shard), std::move(item));
  list_.Request();
}

void Publisher::OnRecord(const wire::LogRecord& record, const std::vector<Table::Change>& changes) {
  if (record.has_cluster()) {
    FollowMembership();
    for (const auto& [shard, subscriber] : subscribers_) SendCluster(shard);
  }
  absl::btree_set<ShardId> told;
  for (const Table::Change& change : changes) {
    ShardList shards = HoldersOf(change.after);
    for (const ShardId shard : change.before ? HoldersOf(*change.before) : ShardList()) {
      if (!Contains(shards, shard)) shards.push_back(shard);
    }
    for (const ShardId shard : shards) SendEntry(shard, change.after);
    told.insert(shards.begin(), shards.end());
  }
  // An audience that is set after a deletion must bear a position that shows it.
  const bool deletes =
      std::ranges::any_of(changes, [](const auto& change) { return change.after.deleting(); });
  for (auto& [shard, subscriber] : subscribers_) {
    if (deletes || told.contains(shard)) SendProgress(shard, subscriber);
  }
}

void Publisher::Tick() {
  for (auto& [shard, subscriber] : subscribers_) SendProgress(shard, subscriber);
}

bool Publisher::IsUpToDate(ShardId shard) const {
  const auto found = subscribers_.find(shard);
  return found != subscribers_.end() && !found->second.listed_through &&
         circuits_.Session(ShardNode(shard)) != 0 && circuits_.Backlog(ShardNode(shard)) == 0;
}

void Publisher::SendCluster(ShardId shard) {
  wire::Item item;
  *item.mutable_cluster() = table_.cluster();
  circuits_.Send(ShardNode(shard), std::move(item));
}

void Publisher::SendEntry(ShardId shard, const wire::Entry& entry) {
  wire::Item item;
  *item.mutable_entry() = entry;
  circuits_.Send(ShardNode(shard), std::move(item));
}

void Publisher::SendProgress(ShardId shard, Subscriber& subscriber) {
  if (subscriber.listed_through || subscriber.position == table_.position()) return;
  subscriber.position = table_.position();
  wire::Item item;
  item.mutable_progress()->set_log_position(table_.position());
  item.mutable_progress()->set_item_floor(table_.item_floor());
  circuits_.Send(ShardNode(shard), std::move(item));
}

// Changes go out meanwhile wherever they fall, so at the end the shard has them all.
void Publisher::ListSome() {
  for (auto& [shard, subscriber] : subscribers_) {
    const NodeId node = ShardNode(shard);
    if (!subscriber.listed_through || circuits_.Session(node) == 0) continue;
    auto next = table_.entries().upper_bound(*subscriber.listed_through);
    size_t scanned = 0;
    for (; next != table_.entries().end() && circuits_.Backlog(node) < kMaxBacklogBytes; ++next) {
      if (scanned++ == kMaxEntriesScannedPerTurn) {
        list_.Request();
        break;
      }
      if (Holds(next->second, shard)) SendEntry(shard, next->second);
    }
    if (next == table_.entries().end()) {
      subscriber.listed_through.reset();
      SendProgress(shard, subscriber);
    } else if (scanned > 0) {
      subscriber.listed_through = std::prev(next)->first;
    }
  }
}

}  // namespace kith
