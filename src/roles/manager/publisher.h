#pragma once

#include <optional>

#include "base/run_queue.h"
#include "cluster/table.h"
#include "net/circuits.h"

namespace kith {

// Keeps every shard told of the cluster and of the entries that concern it. A record's entries are
// sent as it is applied. A shard that has missed some, by being away or slow or through a failover,
// is sent a *listing* of what has changed since, as fast as it takes it in.
class Publisher {
 public:
  Publisher(Executor& executor, const Table& table, Circuits& circuits);

  // Opens and closes circuits as shards come and go.
  void FollowMembership();
  // The shard is sent nothing in a new session until it has subscribed.
  void OnSession(ShardId shard) { subscribers_.erase(shard); }
  // The shard has every entry that concerns it up to `position`.
  void Subscribe(ShardId shard, uint64_t position);
  void OnRecord(const wire::LogRecord& record, const std::vector<Table::Change>& changes);
  // Sends the user's entry now, ahead of any listing.
  void Answer(ShardId shard, const std::string& user);
  // Sends every shard this Item.list_request, now or when it subscribes, unless it is 0.
  void RequestLists(uint64_t request);
  // Call this when a circuit has room, or the table may have settled.
  void Wake();
  void Tick();

  // Whether the shard has handled all that there is to tell it.
  bool IsUpToDate(ShardId shard) const;

 private:
  struct Listing {
    // The table was settled at this position when the listing began.
    uint64_t position = 0;
    // It has every entry of the shard's, and not only those that have changed.
    bool is_whole = false;
    UserIndex next = 0;
  };

  struct Subscriber {
    uint64_t position = 0;   // It has been sent everything up to this.
    bool has_missed = true;  // Some later change will reach it only by a listing yet to begin.
    std::optional<Listing> listing;
    size_t listed_since_tick = 0;
  };

  void Send(ShardId shard, wire::Item item) { circuits_.Send(ShardNode(shard), std::move(item)); }
  void SendCluster(ShardId shard);
  void SendEntry(ShardId shard, wire::Entry entry);
  void SendListRequest(ShardId shard);
  void SendProgress(ShardId shard, Subscriber& subscriber, uint64_t position);
  // Tells the shard how far the log has got. False if it has not been sent everything until there.
  bool SendHead(ShardId shard, Subscriber& subscriber);
  void BeginListing(ShardId shard, Subscriber& subscriber);
  // Takes one step. False if there is none to take now.
  bool ListSome(ShardId shard, Subscriber& subscriber);
  void ListForAll();

  const Table& table_;
  Circuits& circuits_;
  absl::btree_map<ShardId, Subscriber> subscribers_;
  uint64_t list_request_ = 0;
  QueuedJob list_;
};

}  // namespace kith
