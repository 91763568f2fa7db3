#include "roles/manager/publisher.h"

#include "roles/manager/pacer.h"

#include <absl/container/btree_set.h>

namespace kith {
namespace {

// A listing waits for a shard that has this much to handle. Answers queue behind it.
constexpr size_t kMaxListingBacklogBytes = 64 * kKiB;
// A shard that is further behind than this misses records, and is sent a listing later.
constexpr size_t kMaxRecordBacklogBytes = 16 * kMiB;
constexpr UserIndex kUsersListedPerStep = 64;

// Never 0, since what holds the shard up may be waiting for one of these entries.
size_t MostListedPerTick(const wire::Pressure& pressure) {
  constexpr size_t kWhenCrowded = 16;
  constexpr size_t kWhenStrained = 256;
  if (pressure.urgent_copies() > kMaxQueuedCopies) return kWhenCrowded;
  return pressure.strained() ? kWhenStrained : SIZE_MAX;
}

}  // namespace

Publisher::Publisher(Executor& executor, const Table& table, Circuits& circuits)
    : table_(table),
      circuits_(circuits),
      list_(executor, RunQueue::Class::kChores, [this] { ListForAll(); }) {}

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

void Publisher::Subscribe(ShardId shard, uint64_t position) {
  subscribers_[shard] = {.position = position};
  SendCluster(shard);
  wire::Item item;
  item.mutable_progress()->set_starts(true);
  item.mutable_progress()->set_log_position(table_.position());
  Send(shard, std::move(item));
  SendListRequest(shard);
  list_.Request();
}

void Publisher::OnRecord(const wire::LogRecord& record, const std::vector<Table::Change>& changes) {
  if (record.has_cluster()) FollowMembership();
  absl::btree_set<ShardId> keeping_up;
  for (auto& [shard, subscriber] : subscribers_) {
    if (record.has_cluster()) SendCluster(shard);
    const bool keeps_up = circuits_.Backlog(ShardNode(shard)) < kMaxRecordBacklogBytes;
    if (keeps_up) keeping_up.insert(shard);
    subscriber.has_missed |= !keeps_up || (record.has_cluster() && !table_.is_settled());
  }
  absl::btree_set<ShardId> told;
  for (const Table::Change& change : changes) {
    ShardList shards = HoldersOf(change.after);
    for (const ShardId shard : change.before ? HoldersOf(*change.before) : ShardList()) {
      if (!Contains(shards, shard)) shards.push_back(shard);
    }
    // A shard may have a copy that it has yet to hear it has lost, and a listing that is under way
    // will no longer find the user.
    if (change.after.erased()) {
      for (const auto& [shard, subscriber] : subscribers_) {
        if (subscriber.listing && !Contains(shards, shard)) shards.push_back(shard);
      }
    }
    for (const ShardId shard : shards) {
      if (keeping_up.contains(shard)) SendEntry(shard, change.after);
    }
    told.insert(shards.begin(), shards.end());
  }
  // An audience that is set after a deletion must bear a position that shows it.
  const bool deletes =
      std::ranges::any_of(changes, [](const auto& change) { return change.after.deleting(); });
  for (auto& [shard, subscriber] : subscribers_) {
    if ((!deletes && !told.contains(shard)) || SendHead(shard, subscriber) || !deletes) continue;
    wire::Item item;
    item.set_log_head(table_.position());
    Send(shard, std::move(item));
  }
  Wake();
}

void Publisher::Answer(ShardId shard, const std::string& user) {
  std::optional<wire::Entry> entry = table_.Find(user);
  if (!entry) return;
  wire::Item item;
  *item.mutable_inquired() = *std::move(entry);
  Send(shard, std::move(item));
}

void Publisher::RequestLists(uint64_t request) {
  if (std::exchange(list_request_, request) == request) return;
  for (const auto& [shard, subscriber] : subscribers_) SendListRequest(shard);
}

void Publisher::Wake() {
  const auto has_work = [&](const auto& one) {
    return one.second.listing || (one.second.has_missed && table_.is_settled());
  };
  if (std::ranges::any_of(subscribers_, has_work)) list_.Request();
}

void Publisher::Tick() {
  for (auto& [shard, subscriber] : subscribers_) {
    SendHead(shard, subscriber);
    subscriber.listed_since_tick = 0;
  }
  Wake();
}

bool Publisher::IsUpToDate(ShardId shard) const {
  const auto found = subscribers_.find(shard);
  return found != subscribers_.end() && !found->second.has_missed && !found->second.listing &&
         found->second.position >= table_.cluster().version() &&
         circuits_.Session(ShardNode(shard)) != 0 && circuits_.Backlog(ShardNode(shard)) == 0;
}

// ---- Items. ----

void Publisher::SendCluster(ShardId shard) {
  wire::Item item;
  *item.mutable_cluster() = table_.cluster();
  Send(shard, std::move(item));
}

void Publisher::SendEntry(ShardId shard, wire::Entry entry) {
  wire::Item item;
  *item.mutable_entry() = std::move(entry);
  Send(shard, std::move(item));
}

void Publisher::SendListRequest(ShardId shard) {
  if (list_request_ == 0) return;
  wire::Item item;
  item.set_list_request(list_request_);
  Send(shard, std::move(item));
}

void Publisher::SendProgress(ShardId shard, Subscriber& subscriber, uint64_t position) {
  subscriber.position = position;
  wire::Item item;
  item.mutable_progress()->set_log_position(position);
  item.mutable_progress()->set_item_floor(table_.item_floor());
  Send(shard, std::move(item));
}

bool Publisher::SendHead(ShardId shard, Subscriber& subscriber) {
  if (subscriber.has_missed || subscriber.listing) return false;
  if (subscriber.position != table_.position()) SendProgress(shard, subscriber, table_.position());
  return true;
}

// ---- Listings. ----

void Publisher::BeginListing(ShardId shard, Subscriber& subscriber) {
  subscriber.has_missed = false;
  subscriber.listing = {table_.position(),
                        /*is_whole=*/subscriber.position < table_.history_start()};
  if (subscriber.listing->is_whole) {
    wire::Item item;
    item.mutable_progress()->set_lists_all(true);
    return Send(shard, std::move(item));
  }
  for (const wire::Entry& erased : table_.erasures()) {
    if (erased.version() > subscriber.position) SendEntry(shard, erased);
  }
}

// Records go out meanwhile wherever they fall, so at the end the shard has them too.
bool Publisher::ListSome(ShardId shard, Subscriber& subscriber) {
  const NodeId node = ShardNode(shard);
  if (circuits_.Session(node) == 0 || circuits_.Backlog(node) >= kMaxListingBacklogBytes)
    return false;
  if (subscriber.listed_since_tick >= MostListedPerTick(circuits_.PressureOn(node))) return false;
  if (!subscriber.listing) {
    if (!subscriber.has_missed || !table_.is_settled()) return false;
    BeginListing(shard, subscriber);
  }
  Listing& listing = subscriber.listing.value();
  const EntryStore& users = table_.users();
  for (const UserIndex end = std::min(listing.next + kUsersListedPerStep, users.limit());
       listing.next < end; ++listing.next) {
    if ((users.EverHeld(listing.next) & HolderMaskOf(shard)) == 0 ||
        (!listing.is_whole && users.Version(listing.next) <= subscriber.position)) {
      continue;
    }
    SendEntry(shard, table_.At(listing.next).value());
    ++subscriber.listed_since_tick;
  }
  if (listing.next < users.limit()) return true;
  SendProgress(shard, subscriber, subscriber.has_missed ? listing.position : table_.position());
  subscriber.listing.reset();
  return true;
}

void Publisher::ListForAll() {
  for (bool has_more = true; has_more && !list_.Yields();) {
    has_more = false;
    for (auto& [shard, subscriber] : subscribers_) has_more |= ListSome(shard, subscriber);
  }
}

}  // namespace kith
