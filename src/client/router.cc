#include "client/router.h"

#include <algorithm>

#include "base/limits.h"
#include "net/grpc/address.h"
#include "runtime/threads.h"

namespace kith::client {
namespace {

// Beyond this, the connections that no shard uses any more are dropped.
constexpr size_t kMaxConnections = 2 * kMaxShards;

Status OtherCluster() { return FailedPrecondition("it serves another cluster"); }

}  // namespace

Router::Router(Poller& poller, Connection::Owner& owner, const std::vector<std::string>& front_ends,
               size_t route_cache_entries)
    : poller_(poller),
      owner_(owner),
      remembers_routes_(route_cache_entries > 0),
      turn_(RandomSeed() % front_ends.size()),
      shard_of_(std::max<size_t>(route_cache_entries, 2)) {
  for (const std::string& address : front_ends) front_ends_.push_back(&ConnectionTo(address));
}

Router::Choice Router::Choose(std::optional<uint64_t> route_key) {
  const ShardId* shard = route_key ? shard_of_.Find(*route_key) : nullptr;
  const auto server = shard != nullptr ? server_of_.find(*shard) : server_of_.end();
  if (server == server_of_.end()) return {.connection = OpenFrontEnd()};

  Connection* direct = server->second;
  if (direct->is_open()) return {direct, *shard, IsFrontEnd(*direct)};
  // An address is dialled only on the cluster's fresh word, since it may have passed to another
  // server. A call without a shard brings that word back.
  if (direct->ShouldDial()) return {.connection = OpenFrontEnd()};
  return {.connection = OpenFrontEnd(), .shard = *shard};
}

bool Router::IsFrontEnd(const Connection& connection) const {
  return std::ranges::find(front_ends_, &connection) != front_ends_.end();
}

Status Router::Admit(Connection& connection, const std::string& cluster_id) {
  if (IsFrontEnd(connection)) {
    named_[&connection] = cluster_id;
    if (cluster_id.empty()) return OkStatus();
    const auto agrees = [&](const Connection* other) { return named_[other] == cluster_id; };
    if (cluster_id_.empty() || std::ranges::all_of(front_ends_, agrees)) cluster_id_ = cluster_id;
  }
  return !cluster_id.empty() && cluster_id == cluster_id_ ? OkStatus() : OtherCluster();
}

Status Router::Learn(const v1::Route& route, Connection& from) {
  // A front end that had only just started may have named none when it was dialled.
  if (cluster_id_.empty()) cluster_id_ = route.cluster_id();
  if (!route.cluster_id().empty() && route.cluster_id() != cluster_id_) return OtherCluster();
  if (remembers_routes_) Follow(route, from);
  return OkStatus();
}

void Router::Follow(const v1::Route& route, Connection& from) {
  shard_of_.Set(RouteKey(route.user()), route.shard());
  if (route.address().empty()) {
    server_of_[route.shard()] = &from;
    return;
  }
  // An older server names no cluster, and then its shards cannot be told from strangers.
  if (route.cluster_id().empty()) {
    server_of_.erase(route.shard());
    return;
  }
  if (!connections_.contains(route.address())) {
    if (!ParseAddress(route.address()).ok()) return;
    if (connections_.size() >= kMaxConnections) {
      server_of_.clear();
      std::erase_if(connections_, [this](const auto& entry) {
        return !entry.second.is_open() && !IsFrontEnd(entry.second);
      });
    }
  }
  Connection& direct = ConnectionTo(route.address());
  server_of_[route.shard()] = &direct;
  direct.MaybeDial();
}

void Router::TendFrontEnds() {
  for (Connection* front_end : front_ends_) front_end->MaybeDial();
  turn_ = (turn_ + 1) % front_ends_.size();
}

std::string Router::DescribeFrontEnds() const {
  std::string text;
  for (const Connection* front_end : front_ends_) {
    if (!text.empty()) text += ", ";
    text += fmt::format("{} ({})", front_end->address(), front_end->failure());
  }
  return text;
}

Connection& Router::ConnectionTo(const std::string& address) {
  return connections_.try_emplace(address, poller_, owner_, address).first->second;
}

Connection* Router::OpenFrontEnd() {
  for (size_t tried = 0; tried < front_ends_.size(); ++tried) {
    if (front_ends_[turn_]->is_open()) return front_ends_[turn_];
    turn_ = (turn_ + 1) % front_ends_.size();
  }
  return nullptr;
}

}  // namespace kith::client
