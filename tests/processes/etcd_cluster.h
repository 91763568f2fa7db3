// A real etcd.
#pragma once

#include <memory>
#include <string>
#include <vector>

#include "processes/process.h"

namespace kith::test {

// Members keep their data and their addresses across restarts.
class EtcdCluster {
 public:
  // One member on each of `hosts`.
  explicit EtcdCluster(std::vector<Host> hosts = {Host()}, Command flags = {});

  // Starts the members that are not running and wakes those stopped, and returns when all serve.
  [[nodiscard]] ::testing::AssertionResult Start();

  // Kills every member, and deletes its data.
  void Erase();
  // With etcdctl, as an operator would. Restore erases the members first, and does not start them.
  [[nodiscard]] ::testing::AssertionResult SaveSnapshot();
  [[nodiscard]] ::testing::AssertionResult RestoreSnapshot();

  size_t size() const { return members_.size(); }
  // The client addresses, as HOST:PORT.
  const std::vector<std::string>& addresses() const { return addresses_; }
  Process& member(size_t index) { return *members_.at(index); }
  // Of the first member's database, which is what etcd's quota limits.
  size_t FileBytes() const;

 private:
  std::filesystem::path DirectoryOf(size_t index) const;
  // The flags that say who a member is, which etcd and etcdctl share.
  Command IdentityOf(size_t index) const;

  const TempDir directory_;
  const std::vector<Host> hosts_;
  Command flags_;
  std::vector<std::string> addresses_;
  std::vector<std::string> peer_urls_;
  std::vector<std::unique_ptr<Process>> members_;
};

}  // namespace kith::test
