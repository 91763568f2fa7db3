// The metadata store of a cluster: etcd 3.4 or later.
#pragma once

#include <memory>
#include <string>
#include <vector>

#include "base/tls.h"
#include "cluster/meta_store.h"

namespace kith {

struct EtcdOptions {
  // The members' client addresses, each HOST:PORT, https://HOST:PORT or http://HOST:PORT.
  std::vector<std::string> endpoints;
  // If it is enabled, it is used with every member but those that say http.
  Tls tls;
  // Clusters with different names share an etcd without meeting: each keeps its keys under
  // "/kith/NAME/". 1 to 64 letters, digits, '_', '-' or '.'.
  std::string cluster_name = "default";
  // How often the leading manager discards etcd's history, up to where it stood one period before.
  // That is the history of the whole etcd, other programs' keys included. 0: never.
  Duration compact_period = std::chrono::seconds(10);
  // For an etcd that asks for a login: both, or neither. The file is read at each login.
  std::string user;
  std::string password_file;
};

// A handle for the node that runs on `executor`, which outlives it. InvalidArgument for malformed
// options. It does not wait for etcd: calls fail with Unavailable while no member answers, with
// Unauthenticated or PermissionDenied while it refuses the user, and with ResourceExhausted if they
// write while it is full. GetRoster does that too, if no manager has been able to join.
//
// Destroying a handle that has campaigned gives up its place on the roster, and the lead, and
// blocks for up to a second to do so.
StatusOr<std::unique_ptr<MetaStore>> ConnectToEtcd(Executor& executor, const EtcdOptions& options);

}  // namespace kith
