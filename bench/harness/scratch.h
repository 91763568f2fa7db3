// What a server of the benchmark's own needs: a directory, a port and a password.
#pragma once

#include <cstdint>
#include <filesystem>
#include <memory>
#include <string>
#include <string_view>

#include "bench/harness/child.h"

namespace kith::bench {

// A new directory. When this is destroyed, or the process ends in any way, the cluster in
// cluster_path() is stopped and the directory removed.
class Scratch {
 public:
  // Makes it inside `parent`, or in the place for temporary files if that is empty. If
  // `unprivileged`, it and the files written belong to UnprivilegedUser.
  static StatusOr<Scratch> Make(const std::string& parent, bool unprivileged = false);

  std::string PathOf(std::string_view name) const { return path_ / name; }
  std::string cluster_path() const { return PathOf("cluster"); }

  // Returns the file's path.
  StatusOr<std::string> Write(std::string_view name, std::string_view contents) const;
  void Remove(std::string_view name) const;
  // The size of its files, without PostgreSQL's and etcd's logs, whose size says nothing about the
  // data.
  uint64_t DataBytes() const;

 private:
  std::filesystem::path path_;
  std::optional<SystemUser> owner_;
  std::unique_ptr<Child> janitor_;
};

// A port of 127.0.0.1 that is free now.
StatusOr<uint16_t> FreePort();

// Keeps the machine's other users out of a peer server.
std::string RandomPassword();

}  // namespace kith::bench
