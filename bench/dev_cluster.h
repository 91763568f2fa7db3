#pragma once

#include <filesystem>
#include <memory>
#include <string>
#include <vector>

#include "child.h"
#include "kith/client.h"
#include "runtime/event_loop.h"

namespace kith::bench {

struct GraphFile {
  std::string path;
  bool directed = false;  // Its edges are `follows`, and not `friend`.
};

// Runs `kith import`.
Status Import(const std::string& address, const GraphFile& graph);

struct ClusterOptions {
  uint32_t shards = 16;
  uint32_t replicas = 2;
  size_t cache_mb = 2048;
  // Where its directory is made. The system's place for temporary files if empty.
  std::string scratch;
  // Users are placed by a hash of their id, and no copies are kept beside their readers.
  bool hashed = false;
};

// A `kithd dev` of the benchmark's own, on loopback. Its directory is removed when this is
// destroyed, and on SIGINT or SIGTERM, which end the process.
class DevCluster {
 public:
  static StatusOr<std::unique_ptr<DevCluster>> Start(const ClusterOptions& options);
  ~DevCluster();

  const std::string& address() const { return address_; }
  Client& client() { return *client_; }
  // A place for the benchmark's files.
  const std::filesystem::path& directory() const { return directory_; }
  size_t ResidentBytes() const { return server_->ResidentBytes(); }

 private:
  explicit DevCluster(std::filesystem::path directory) : directory_(std::move(directory)) {}

  Status StartServer(const ClusterOptions& options);
  void Remove();

  const std::filesystem::path directory_;
  std::unique_ptr<Child> server_;
  std::string address_;
  std::unique_ptr<Client> client_;
  std::unique_ptr<EventLoop> signals_;
};

}  // namespace kith::bench
