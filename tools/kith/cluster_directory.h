// What `kith cluster` keeps in its directory: the file `cluster`, which lists the settings and the
// processes, and for each process NAME a log NAME.log and perhaps a data directory NAME.
#pragma once

#include <cstdint>
#include <filesystem>
#include <map>
#include <string>
#include <vector>

#include "base/status.h"
#include "runtime/daemon.h"
#include "tools/kith/files.h"

namespace kith::command {

struct Member {
  std::string role;    // "etcd", "manager", "shard" or "frontend".
  uint32_t index = 0;  // Among those of its role.
  // The same, unless it is a shard whose disk was replaced: then the number that the new one got.
  uint32_t id = 0;
  std::string address;  // Empty until it is first started.
  Daemon daemon;        // Its latest run.

  std::string name() const { return fmt::format("{}-{}", role, index); }
  // Where to reach it from this machine, if it listens on every interface.
  std::string DialAddress() const;
};

struct ClusterDirectory {
  enum class Access {
    kRead,
    kChange,  // Excludes other changers for as long as the result lasts.
    kCreate,  // The same, and a directory that holds no cluster gives an empty one.
  };
  static StatusOr<ClusterDirectory> Open(const std::string& path, Access access);

  Status Save() const;

  // Whether the settings have taken hold. They have not if the first start failed.
  bool is_made() const { return settings.contains("--made"); }
  // Of a setting that is there.
  uint32_t NumberOf(const std::string& flag) const;

  std::filesystem::path FileOf(const Member& member, std::string_view suffix = "") const {
    return path / (member.name() + std::string(suffix));
  }

  std::filesystem::path path;
  // The flags that `kith cluster up` was given, by name.
  std::map<std::string, std::string> settings;
  std::vector<Member> members;
  File lock;
};

}  // namespace kith::command
