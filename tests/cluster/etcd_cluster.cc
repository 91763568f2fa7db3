#include "cluster/etcd_cluster.h"

#include <csignal>

namespace kith::test {

EtcdCluster::EtcdCluster(std::vector<Host> hosts, Command flags)
    : hosts_(std::move(hosts)), flags_(std::move(flags)), members_(hosts_.size()) {
  for (const Host& host : hosts_) {
    addresses_.push_back(host.NewAddress());
    peer_urls_.push_back("http://" + host.NewAddress());
  }
  // A lone member otherwise waits up to a second to elect itself.
  if (size() == 1) flags_ = Join({"--heartbeat-interval=20", "--election-timeout=200"}, flags_);
}

::testing::AssertionResult EtcdCluster::Start() {
  std::string peers;
  for (size_t i = 0; i < size(); ++i) {
    peers += fmt::format("{}m{}={}", i == 0 ? "" : ",", i, peer_urls_[i]);
  }
  for (size_t i = 0; i < size(); ++i) {
    if (members_[i] && members_[i]->Running()) {
      members_[i]->Signal(SIGCONT);
      continue;
    }
    const std::string name = fmt::format("m{}", i);
    const std::string url = "http://" + addresses_[i];
    const Command command =
        Join({"etcd", "--name=" + name, "--data-dir=" + (directory_.path() / name).string(),
              "--listen-client-urls=" + url, "--advertise-client-urls=" + url,
              "--listen-peer-urls=" + peer_urls_[i],
              "--initial-advertise-peer-urls=" + peer_urls_[i], "--initial-cluster=" + peers},
             flags_);
    members_[i] = std::make_unique<Process>(Join(hosts_[i].enter, command));
  }
  for (const auto& member : members_) {
    const auto serves = [&] {
      return member->err().find("ready to serve client requests") != std::string::npos;
    };
    if (!Eventually([&] { return serves() || !member->Running(); }) || !serves()) {
      return ::testing::AssertionFailure() << "etcd did not serve:\n" << Tail(member->err());
    }
  }
  return ::testing::AssertionSuccess();
}

size_t EtcdCluster::FileBytes() const {
  return std::filesystem::file_size(directory_.path() / "m0/member/snap/db");
}

}  // namespace kith::test
