// A cluster of real processes: etcd, managers, shards and front ends.
#pragma once

#include <deque>
#include <memory>
#include <string>
#include <vector>

#include "processes/etcd_cluster.h"
#include "processes/system/checker.h"
#include "processes/system/network.h"

namespace kith::test {

// One kithd, which keeps its address and its directory across restarts. The test fails if it ends
// by itself, unless that is awaited.
class Server {
 public:
  // `arguments` are the role and its flags, but for --listen.
  Server(std::string name, Host host, Command arguments, std::string directory = "");
  ~Server();

  // For its later runs: flags beyond its own, and variables as NAME=VALUE.
  void set_flags(Command flags) { flags_ = std::move(flags); }
  void set_environment(std::vector<std::string> added) { environment_ = std::move(added); }

  // Starts it unless it is running, and wakes it if it is stopped.
  void Launch();
  AssertionResult AwaitReady();
  // Both of the above.
  AssertionResult Start();
  // Sends a signal, and waits for the end.
  Outcome Stop(int signal);
  // Waits for it to end by itself.
  Outcome AwaitEnd();
  // SIGKILL, if it is running.
  void Kill();
  // SIGKILL, and its disk is lost.
  void Destroy();
  // SIGSTOP, if it is running.
  void Freeze();

  const std::string& name() const { return name_; }
  const Host& host() const { return host_; }
  const std::string& address() const { return address_; }
  const std::string& directory() const { return directory_; }
  bool Running() { return process_ && process_->Running(); }
  pid_t pid() const { return process_->pid(); }
  // Of all its runs.
  std::string log() const { return old_log_ + (process_ ? process_->err() : ""); }

 private:
  const std::string name_;
  const Host host_;
  const Command arguments_;
  const std::string directory_;
  const std::string address_ = host_.NewAddress();
  Command flags_;
  std::vector<std::string> environment_;
  std::unique_ptr<Process> process_;  // Null while it is meant to be dead.
  std::string old_log_;
};

// Flags of a manager that never counts a silent shard as down, however slow the machine.
inline const Command kNoFailover = {"--down-after-ms", "600000"};

struct DeploymentOptions {
  size_t shards = 3;
  size_t replicas = 1;
  size_t managers = 1;
  size_t front_ends = 1;
  size_t etcd_members = 1;
  // If not 0, shard i is in the zone "zone-" i % zones.
  size_t zones = 0;
  Command manager_flags;
};

// If the test has failed, it leaves every server's log in a directory whose name it prints.
class Deployment {
 public:
  explicit Deployment(DeploymentOptions options = {});
  ~Deployment();

  // Starts what is not running and wakes what is stopped, and returns when all are ready.
  AssertionResult Start();
  // Sends a signal to every kithd that is running, and waits for their ends.
  void Stop(int signal);
  // Start, then an import and a post for each user, and returns when that has settled.
  AssertionResult StartWith(const GraphFile& graph);

  // Not yet started. Its data is under `parent`, or else in a temporary directory. The first disk
  // of the shard at index i asks for the number i.
  Server& AddShard(const std::filesystem::path& parent = {});
  // Stops a shard for good: Start leaves it alone.
  void Retire(size_t index);

  EtcdCluster& etcd() { return etcd_; }
  std::string EtcdAddresses() const;
  Network& network() { return network_; }
  std::deque<Server>& managers() { return managers_; }
  std::deque<Server>& shards() { return shards_; }
  std::deque<Server>& front_ends() { return front_ends_; }
  std::vector<Server*> Servers();
  Checker& checker() { return *checker_; }

  // Waits until the cluster names one.
  Server& Leader();

 private:
  std::vector<Host> NewHosts(size_t count);
  void KeepLogs();

  const DeploymentOptions options_;
  const TempDir directory_;
  Network network_;
  EtcdCluster etcd_;
  std::deque<Server> managers_;
  std::deque<Server> shards_;
  std::deque<Server> front_ends_;
  std::set<const Server*> retired_;
  std::unique_ptr<Checker> checker_;
};

}  // namespace kith::test
