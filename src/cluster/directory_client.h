// What a front end or a shard knows of the directory: the cluster, the managers, and a bounded
// cache of routes, which are only hints.
#pragma once

#include <deque>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include <absl/container/btree_map.h>
#include <absl/container/flat_hash_map.h>
#include <absl/container/flat_hash_set.h>

#include "calls/schema.h"
#include "cluster/entry.h"
#include "cluster/node_env.h"
#include "net/messenger.h"

namespace kith {

// A node reads the roster again before it relies on one that is older than this.
inline constexpr Duration kMaxRosterAge = std::chrono::seconds(1);

struct Route {
  ShardId master = 0;
  // These two are copied from the entry that the route comes from. Both are 0 for a caller's guess.
  uint64_t version = 0;
  uint64_t created = 0;
};

inline Route RouteOf(const wire::Entry& entry) {
  return {entry.master(), entry.version(), entry.created()};
}

class DirectoryClient {
 public:
  // It is given null if the user does not exist. The entry lasts only while it runs.
  using EntryCallback = Callback<const StatusOr<const wire::Entry*>&>;

  // `on_cluster`, if set, runs after each change of cluster().
  DirectoryClient(const NodeEnv& env, Messenger& messenger, size_t max_routes, Task on_cluster);

  // The cluster's version is 0 until one is known.
  const wire::Cluster& cluster() const { return cluster_; }
  const Schema& schema() const { return schema_; }
  // Makes `cluster` the known one, if it is newer and passes the filter.
  void Adopt(const wire::Cluster& cluster);
  void SetFilter(absl::AnyInvocable<bool(const wire::Cluster&)> filter) {
    filter_ = std::move(filter);
  }

  std::optional<Route> CachedRoute(const std::string& user) const;
  // Whether a look-up is likely to be quicker than trying the route: its master is down.
  bool IsOutdated(const Route& route) const {
    return managers_answer_ && route.version != 0 && route.version < cluster_.version() &&
           !IsLive(cluster_, route.master);
  }
  // Caches the route unless a later one is known. Returns whether it was news.
  bool Learn(const std::string& user, const Route& route);
  // The greatest position of the placement log that a route or the cluster has shown.
  uint64_t latest_position() const { return std::max(latest_route_, cluster_.version()); }

  // The calls below make one attempt, and `done` never runs inside them.

  // Asks a manager, and updates the cache. An absent user was absent from the head of the log at
  // some time after this call, and a user of an open load is returned like any other. With
  // `at_head` the entry, too, is from the head.
  void Lookup(const std::string& user, bool at_head, EntryCallback done);
  // A call along the user's route to `shard` has failed with `cause`. The route is looked up,
  // unless that is under way or many others are. A shard that is merely overloaded fails every
  // call, and asking for all their routes would add to the load, so for that only a few are.
  void Doubt(const std::string& user, ShardId shard, const Status& cause);
  // Reads the cluster, from the head of the log if `at_head`.
  void RefreshCluster(bool at_head, Callback<Status> done);

  // Learns the cluster from a shard, and the routes of those `users` that it has copies of.
  // Look-ups do this with every shard while no manager answers.
  void AskShard(ShardId shard, const std::vector<std::string>& users);

  enum class Whom { kLeader, kAnyManager };
  void CallManager(Whom whom, wire::Call call, Duration timeout, Callback<const wire::Reply&> done);

 private:
  struct Questions {
    absl::btree_map<std::string, std::vector<EntryCallback>> users;
    std::vector<Callback<Status>> cluster;
  };

  void WatchForFailover();
  void Flush();
  void Ask(Questions questions, bool at_head);
  void Answer(Questions& questions, const wire::Reply& reply);
  void Send(Whom whom, wire::Call call, Duration timeout, Callback<const wire::Reply&> done);
  void RefreshRoster();
  void NoteRosterStatus(const Status& status);

  const NodeEnv env_;
  Messenger& messenger_;
  const size_t max_routes_;
  Task on_cluster_;
  absl::AnyInvocable<bool(const wire::Cluster&)> filter_;
  wire::Cluster cluster_;
  Schema schema_;

  absl::flat_hash_map<std::string, Route> routes_;
  std::deque<std::string> routes_by_age_;
  uint64_t latest_route_ = 0;

  Roster roster_;
  NodeId preferred_manager_ = 0;  // The manager that look-ups go to.
  bool managers_answer_ = true;   // The last look-up was answered.
  Status roster_error_;
  // The store answers with `roster_error_`, which then says more than a manager's error would.
  bool store_refuses_ = false;
  bool refreshing_roster_ = false;
  Instant next_roster_refresh_{};
  int failover_polls_left_ = 0;
  absl::flat_hash_set<std::string> doubted_;
  absl::flat_hash_map<ShardId, size_t> users_asked_of_;
  std::vector<Task> awaiting_roster_;

  Questions unsent_[2];  // Indexed by `at_head`.
  Deferred flush_;
  Lifetime lifetime_;
};

}  // namespace kith
