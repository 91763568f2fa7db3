#include "dev_cluster.h"

#include <sys/wait.h>

#include <csignal>
#include <cstdlib>
#include <cstring>

#include "base/ids.h"
#include "kith_store.h"

namespace kith::bench {

Status Import(const std::string& address, const GraphFile& graph) {
  KITH_ASSIGN_OR_RETURN(const auto import, Child::Start({SiblingProgram("kith"), "--addr", address,
                                                         "import", graph.path, "--type",
                                                         graph.directed ? "follows" : "friend"}));
  return WithContext(import->Wait(), "cannot import " + Quote(graph.path));
}

StatusOr<std::unique_ptr<DevCluster>> DevCluster::Start(const ClusterOptions& options) {
  std::error_code ignored;
  const std::filesystem::path parent = options.scratch.empty()
                                           ? std::filesystem::temp_directory_path(ignored)
                                           : std::filesystem::path(options.scratch);
  std::string directory = parent / "kith-bench-XXXXXX";
  if (mkdtemp(directory.data()) == nullptr) {
    return FailedPrecondition("cannot make a directory in {}: {}", Quote(parent.native()),
                              std::strerror(errno));
  }
  std::unique_ptr<DevCluster> cluster(new DevCluster(directory));
  KITH_RETURN_IF_ERROR(cluster->StartServer(options));
  return cluster;
}

Status DevCluster::StartServer(const ClusterOptions& options) {
  std::vector<std::string> command = {SiblingProgram("kithd"),
                                      "dev",
                                      "--listen=127.0.0.1:0",
                                      "--log-level=warn",
                                      "--dir=" + (directory_ / "data").native(),
                                      fmt::format("--shards={}", options.shards),
                                      fmt::format("--replicas={}", options.replicas),
                                      fmt::format("--cache-mb={}", options.cache_mb)};
  if (options.hashed) command.insert(command.end(), {"--policy=hash", "--no-locality"});
  KITH_ASSIGN_OR_RETURN(server_, Child::Start(command));

  signals_ = EventLoop::Start("kith-signals");
  signals_->OnStopSignal([this] {
    // The main thread may be using `server_`, so only its process is ended.
    kill(server_->pid(), SIGKILL);
    waitpid(server_->pid(), nullptr, 0);
    Remove();
    std::_Exit(EXIT_FAILURE);
  });

  KITH_ASSIGN_OR_RETURN(const std::string ready, server_->ReadLine());
  address_ = ready.substr(ready.rfind(' ') + 1);
  KITH_ASSIGN_OR_RETURN(client_, Connect(address_));
  return OkStatus();
}

DevCluster::~DevCluster() {
  client_.reset();
  if (signals_ != nullptr) signals_->Stop();
  server_.reset();
  Remove();
}

void DevCluster::Remove() {
  std::error_code ignored;
  std::filesystem::remove_all(directory_, ignored);
}

}  // namespace kith::bench
