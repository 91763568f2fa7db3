#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include <absl/container/flat_hash_map.h>

#include "base/ids.h"
#include "client/connection.h"
#include "kith/v1/stream.pb.h"
#include "net/grpc/recent_map.h"

namespace kith::client {

// Routes are kept under a hash of the user's id: two users that share one cost only time.
inline uint64_t RouteKey(std::string_view user) { return StableHash(user); }

// Owns the connections, and chooses among them. It keeps them all to one cluster: the first that a
// front end names, until every front end names the same other one. Used on the poller.
class Router {
 public:
  struct Choice {
    Connection* connection = nullptr;  // An open connection, or null if no suitable one is open.
    std::optional<ShardId> shard;      // What the call puts in Call.shard.
    bool is_front_end = true;
  };

  Router(Poller& poller, Connection::Owner& owner, const std::vector<std::string>& front_ends,
         size_t route_cache_entries);

  // The user's shard if that is known and connected, else a front end.
  Choice Choose(std::optional<uint64_t> route_key);

  // See Connection::Owner. A front end that names no cluster is trusted, since the user gave its
  // address. Any other server must name ours.
  Status Admit(Connection& connection, const std::string& cluster_id);
  // The cluster that the client keeps to. Empty until a front end has named one.
  const std::string& cluster_id() const { return cluster_id_; }
  bool IsFrontEnd(const Connection& connection) const;

  // An error if the route shows that `from` serves another cluster.
  Status Learn(const v1::Route& route, Connection& from);
  // Sends the calls of all the shard's users to front ends, until a route names the shard again.
  void Avoid(ShardId shard) { server_of_.erase(shard); }

  // Dials the front ends that are due, and gives the next one its turn.
  void TendFrontEnds();
  // Each front end's address, and why it is not open.
  std::string DescribeFrontEnds() const;

  std::map<std::string, Connection>& connections() { return connections_; }

 private:
  Connection& ConnectionTo(const std::string& address);
  Connection* OpenFrontEnd();
  void Follow(const v1::Route& route, Connection& from);

  Poller& poller_;
  Connection::Owner& owner_;
  const bool remembers_routes_;
  std::map<std::string, Connection> connections_;
  std::vector<Connection*> front_ends_;
  size_t turn_;
  std::string cluster_id_;
  // The cluster that each front end named last.
  absl::flat_hash_map<const Connection*, std::string> named_;
  RecentMap<uint64_t, ShardId> shard_of_;
  absl::flat_hash_map<ShardId, Connection*> server_of_;
};

}  // namespace kith::client
