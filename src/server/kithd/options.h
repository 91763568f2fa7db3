// kithd's command line and configuration file.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "base/status.h"
#include "cluster/meta/etcd_meta_store.h"
#include "kith/v1/admin.pb.h"
#include "net/grpc/address.h"
#include "roles/manager/manager.h"
#include "roles/shard/shard.h"
#include "server/security/certificates.h"

namespace kith::kithd {

enum class Role { kDev, kFrontEnd, kShard, kManager };

// The flags that are fixed when a cluster is made. Those not given are empty.
struct SettingsFlags {
  std::optional<uint32_t> shards;  // Only `kithd dev` has this flag.
  std::optional<uint32_t> replicas;
  std::optional<uint32_t> min_copies;
  std::optional<std::string> policy;
  bool no_locality = false;
  std::optional<uint64_t> seed;
  std::optional<double> master_cap;
  std::optional<double> work_cap;
  std::optional<uint32_t> groups;
  std::optional<double> load_threshold;

  // `settings`, with the flags that were given in place of its own values.
  v1::ClusterSettings Over(v1::ClusterSettings settings) const;
};

// The flags for TLS and tokens. A path is empty if its flag is not given.
struct SecurityFlags {
  std::string authority;
  std::string certificate;
  std::string key;
  std::string tokens;
  std::string peer_name = kServerCertificateName;
  bool insecure = false;
};

struct Options {
  Role role = Role::kDev;
  Address listen;
  std::optional<Address> advertise;
  std::string log_level = "info";
  std::string log_format = "text";
  uint32_t slow_millis = 1000;
  std::optional<Address> http;
  SecurityFlags security;
  EtcdOptions etcd;
  std::string directory;
  // The memory for the caches and write buffers of all the shards of the process.
  size_t cache_mb = 512;
  // How many threads the shards of `kithd dev` share. With 0, it goes by the number of cores.
  size_t threads = 0;
  SettingsFlags settings;
  ShardOptions shard;
  ManagerOptions manager;  // Its `settings` are not filled in here.
};

// `arguments` leaves out the program's name. Empty if they asked for the help or the version, which
// has been printed. InvalidArgument for wrong usage.
StatusOr<std::optional<Options>> ParseCommandLine(std::vector<std::string> arguments,
                                                  const std::string& version);

}  // namespace kith::kithd
