#include "cluster/directory_client.h"

#include <spdlog/spdlog.h>

#include "cluster/incoming.h"
#include "cluster/log_mark.h"
#include "cluster/placement_log.h"

namespace kith {
namespace {

using namespace std::chrono_literals;

constexpr size_t kMaxUsersPerLookup = 2048;
constexpr size_t kMaxDoubtedUsers = 2 * kMaxUsersPerLookup;
constexpr size_t kMaxDoubtedInOverload = 32;
constexpr size_t kMaxUsersAskedOfShard = 4 * kMaxUsersPerLookup;
constexpr Duration kLookupTimeout = 1000ms;
// After a call has timed out, the cluster is read this often, this many times. The next attempt is
// then abandoned as soon as its shard counts as down.
constexpr Duration kFailoverPollPeriod = 100ms;
constexpr int kFailoverPolls = 20;
constexpr Duration kRosterRefreshGap = 50ms;

void AskAllShards(DirectoryClient& directory, const std::vector<std::string>& users) {
  for (const wire::ShardInfo& shard : directory.cluster().shards()) {
    if (IsLive(shard)) directory.AskShard(shard.id(), users);
  }
}

}  // namespace

DirectoryClient::DirectoryClient(const NodeEnv& env, Messenger& messenger, size_t max_routes,
                                 Task on_cluster)
    : env_(env),
      messenger_(messenger),
      max_routes_(std::max<size_t>(max_routes, 1)),
      on_cluster_(std::move(on_cluster)),
      flush_(env.executor, [this] { Flush(); }) {}

void DirectoryClient::Adopt(const wire::Cluster& cluster) {
  if (cluster.version() <= cluster_.version() || (filter_ && !filter_(cluster))) return;
  // A cluster without shards may have been founded on an erased store, and yet be replaced.
  if (cluster_.shards().empty() && !cluster.shards().empty()) messenger_.SetClusterId(cluster.id());
  for (const wire::ShardInfo& shard : cluster.shards()) {
    const NodeId node = ShardNode(shard.id());
    const wire::ShardInfo* known = FindShard(cluster_, shard.id());
    const bool moved = known == nullptr || known->address() != shard.address();
    if (moved && !shard.address().empty() && node != messenger_.self()) {
      env_.transport.Introduce(node, shard.address());
    }
    if (known != nullptr && (moved || (IsLive(*known) && !IsLive(shard)))) messenger_.Abandon(node);
  }
  cluster_ = cluster;
  const v1::Schema& types = cluster.schema();
  if (std::cmp_not_equal(types.object_types_size() + types.association_types_size(),
                         schema_.size())) {
    schema_ = Schema(types);
  }
  if (on_cluster_) on_cluster_();
}

std::optional<Route> DirectoryClient::CachedRoute(const std::string& user) const {
  const auto found = routes_.find(user);
  return found == routes_.end() ? std::nullopt : std::optional(found->second);
}

bool DirectoryClient::Learn(const std::string& user, const Route& route) {
  latest_route_ = std::max(latest_route_, route.version);
  const auto [known, added] = routes_.try_emplace(user, route);
  if (!added) {
    if (route.version <= known->second.version) return false;
    known->second = route;
    return true;
  }
  routes_by_age_.push_back(user);
  if (routes_by_age_.size() > max_routes_) {
    if (routes_by_age_.front() != user) routes_.erase(routes_by_age_.front());
    routes_by_age_.pop_front();
  }
  return true;
}

void DirectoryClient::Lookup(const std::string& user, bool at_head, EntryCallback done) {
  unsent_[at_head].users[user].push_back(std::move(done));
  if (unsent_[at_head].users.size() == kMaxUsersPerLookup) {
    Ask(std::exchange(unsent_[at_head], {}), at_head);
  }
  flush_.Request();
}

void DirectoryClient::Doubt(const std::string& user, ShardId shard, const Status& cause) {
  if (cause.code() == StatusCode::kDeadlineExceeded && IsLive(cluster_, shard) &&
      std::exchange(failover_polls_left_, kFailoverPolls) == 0) {
    WatchForFailover();
  }
  const bool may_be_overload =
      IsLive(cluster_, shard) && (cause.code() == StatusCode::kDeadlineExceeded ||
                                  cause.code() == StatusCode::kResourceExhausted);
  if (doubted_.size() >= (may_be_overload ? kMaxDoubtedInOverload : kMaxDoubtedUsers)) return;
  if (!doubted_.insert(user).second) return;
  Lookup(user, false, [this, user, shard](const StatusOr<const wire::Entry*>& entry) {
    doubted_.erase(user);
    // While the store is away, a manager that missed the last records never learns of them.
    if (!roster_error_.ok() && entry.ok() && *entry != nullptr && (*entry)->master() == shard)
      AskAllShards(*this, {user});
  });
}

void DirectoryClient::WatchForFailover() {
  env_.executor.After(kFailoverPollPeriod, lifetime_.IfAlive([this] {
    RefreshCluster(/*at_head=*/false, [this](const Status& /*status*/) {
      if (--failover_polls_left_ > 0) WatchForFailover();
    });
  }));
}

void DirectoryClient::RefreshCluster(bool at_head, Callback<Status> done) {
  unsent_[at_head].cluster.push_back(std::move(done));
  flush_.Request();
}

void DirectoryClient::Flush() {
  for (const bool at_head : {false, true}) {
    if (unsent_[at_head].users.empty() && unsent_[at_head].cluster.empty()) continue;
    Ask(std::exchange(unsent_[at_head], {}), at_head);
  }
}

void DirectoryClient::Ask(Questions questions, bool at_head) {
  wire::Call call;
  wire::Lookup& lookup = *call.mutable_lookup();
  lookup.set_cluster_version(cluster_.version());
  lookup.set_at_head(at_head);
  if (!cluster_.shards().empty()) *lookup.mutable_log() = MarkOf(cluster_, 0);
  for (const auto& [user, waiting] : questions.users) lookup.add_users(user);
  CallManager(Whom::kAnyManager, std::move(call), kLookupTimeout,
              [this, questions = std::move(questions)](const wire::Reply& reply) mutable {
                Answer(questions, reply);
              });
}

void DirectoryClient::AskShard(ShardId shard, const std::vector<std::string>& users) {
  if (users_asked_of_[shard] >= kMaxUsersAskedOfShard) return;
  const size_t asked = std::max<size_t>(users.size(), 1);
  users_asked_of_[shard] += asked;
  wire::Call call;
  call.mutable_lookup()->set_cluster_version(cluster_.version());
  call.mutable_lookup()->mutable_users()->Add(users.begin(), users.end());
  messenger_.Call(ShardNode(shard), std::move(call), kLookupTimeout,
                  [this, shard, asked](const wire::Reply& reply) {
                    users_asked_of_[shard] -= asked;
                    if (reply.lookup().has_cluster()) Adopt(reply.lookup().cluster());
                    for (const wire::Entry& entry : reply.lookup().entries())
                      Learn(entry.user(), RouteOf(entry));
                  });
}

void DirectoryClient::Answer(Questions& questions, const wire::Reply& reply) {
  const Status status = StatusOfReply(reply);
  const wire::LookupReply& found = reply.lookup();
  managers_answer_ = status.ok();
  if (found.has_cluster()) Adopt(found.cluster());
  for (Callback<Status>& done : questions.cluster) done(status);

  if (!status.ok() && !questions.users.empty()) {
    std::vector<std::string> users;
    users.reserve(questions.users.size());
    for (const auto& [user, waiting] : questions.users) users.push_back(user);
    AskAllShards(*this, users);
  }

  // Both lists are in the order of the question.
  auto entry = found.entries().begin();
  auto unknown = found.unknown().begin();
  uint32_t index = 0;
  for (auto& [user, waiting] : questions.users) {
    StatusOr<const wire::Entry*> result = nullptr;
    if (!status.ok()) {
      result = status;
    } else if (entry != found.entries().end() && entry->user() == user) {
      Learn(user, RouteOf(*entry));
      result = &*entry++;
    } else if (unknown != found.unknown().end() && *unknown == index) {
      ++unknown;
      result = Unavailable("cannot tell whether user {} exists: the metadata store is unreachable",
                           Quote(user));
    }
    if (result.ok() && (*result == nullptr || IsLoadOpen(cluster_))) routes_.erase(user);
    for (EntryCallback& done : waiting) done(result);
    ++index;
  }
}

void DirectoryClient::CallManager(Whom whom, wire::Call call, Duration timeout,
                                  Callback<const wire::Reply&> done) {
  // A manager that is cut off from the log still answers, but it drops off the roster.
  if (env_.executor.Now() > next_roster_refresh_ + kMaxRosterAge) RefreshRoster();
  if ((whom == Whom::kLeader ? roster_.leader : preferred_manager_) != 0) {
    return Send(whom, std::move(call), timeout, std::move(done));
  }
  awaiting_roster_.emplace_back([this, whom, call = std::move(call), timeout,
                                 done = std::move(done),
                                 expiry = env_.executor.Now() + timeout]() mutable {
    // Its caller may have given up, and would not expect it to take effect now.
    if (env_.executor.Now() > expiry && roster_error_.ok())
      return done(RetryReply(DeadlineExceeded("the metadata store was slow to name a manager")));
    Send(whom, std::move(call), timeout, std::move(done));
  });
  RefreshRoster();
}

void DirectoryClient::Send(Whom whom, wire::Call call, Duration timeout,
                           Callback<const wire::Reply&> done) {
  const NodeId manager = whom == Whom::kLeader ? roster_.leader : preferred_manager_;
  if (manager == 0) {
    return done(RetryReply(roster_error_.ok() ? Unavailable("no manager is leading the cluster")
                                              : roster_error_));
  }
  messenger_.Call(
      manager, std::move(call), timeout,
      [this, whom, manager, done = std::move(done)](const wire::Reply& reply) mutable {
        if (reply.retry() && !IsNotYet(reply)) {
          const auto& managers = roster_.managers;
          const auto failed = std::ranges::find(managers, manager, &ManagerContact::node);
          if (manager == preferred_manager_ && failed != managers.end()) {
            preferred_manager_ = managers[(failed - managers.begin() + 1) % managers.size()].node;
          }
          RefreshRoster();
          if (store_refuses_ && whom == Whom::kLeader) return done(RetryReply(roster_error_));
        }
        done(reply);
      });
}

void DirectoryClient::NoteRosterStatus(const Status& status) {
  store_refuses_ = !status.ok() && !absl::IsUnavailable(status);
  Status error = DescribeStoreError(status);
  if (store_refuses_) {
    // The store answers, and says what is wrong. That is no fault of the caller's own token.
    if (!absl::IsResourceExhausted(status)) error = Unavailable("{}", MessageOf(status));
    if (error != roster_error_) spdlog::error("cannot find a manager: {}", MessageOf(error));
  }
  roster_error_ = std::move(error);
}

void DirectoryClient::RefreshRoster() {
  if (std::exchange(refreshing_roster_, true)) return;
  auto on_roster = lifetime_.IfAlive([this](const StatusOr<Roster>& roster) {
    refreshing_roster_ = false;
    next_roster_refresh_ = env_.executor.Now() + kRosterRefreshGap;
    NoteRosterStatus(roster.status());
    // If no manager is listed, the old roster stays: their leases ran out, but they may still run.
    if (roster.ok() && !roster->managers.empty()) {
      const auto is_listed = [&](NodeId node) {
        return std::ranges::count(roster->managers, node, &ManagerContact::node) > 0;
      };
      for (const ManagerContact& manager : roster_.managers) {
        if (!is_listed(manager.node)) messenger_.Abandon(manager.node);
      }
      if (roster->leader != roster_.leader || !is_listed(preferred_manager_)) {
        preferred_manager_ = roster->leader != 0 ? roster->leader : roster->managers[0].node;
      }
      roster_ = *roster;
      for (const ManagerContact& manager : roster_.managers) {
        if (!manager.address.empty()) env_.transport.Introduce(manager.node, manager.address);
      }
    }
    for (Task& task : std::exchange(awaiting_roster_, {})) task();
  });
  const Duration wait = std::max(next_roster_refresh_ - env_.executor.Now(), Duration::zero());
  env_.executor.After(wait, lifetime_.IfAlive([this, on_roster = std::move(on_roster)]() mutable {
    env_.meta.GetRoster(std::move(on_roster));
  }));
}

}  // namespace kith
