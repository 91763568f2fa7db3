#include "processes/etcd_cluster.h"

#include <csignal>

namespace kith::test {
namespace {

constexpr const char* kSnapshotName = "snapshot.db";

::testing::AssertionResult Etcdctl(const Command& arguments) {
  const Outcome outcome = RunProgram(Join({"etcdctl"}, arguments));
  if (outcome.status == 0) return ::testing::AssertionSuccess();
  return ::testing::AssertionFailure() << "etcdctl: " << outcome;
}

}  // namespace

EtcdCluster::EtcdCluster(std::vector<Host> hosts, Command flags)
    : hosts_(std::move(hosts)), flags_(std::move(flags)), members_(hosts_.size()) {
  for (const Host& host : hosts_) {
    addresses_.push_back(host.NewAddress());
    peer_urls_.push_back("http://" + host.NewAddress());
  }
  // A lone member otherwise waits up to a second to elect itself.
  if (size() == 1) flags_ = Join({"--heartbeat-interval=20", "--election-timeout=200"}, flags_);
}

std::filesystem::path EtcdCluster::DirectoryOf(size_t index) const {
  return directory_.path() / fmt::format("m{}", index);
}

Command EtcdCluster::IdentityOf(size_t index) const {
  std::string peers;
  for (size_t i = 0; i < size(); ++i) {
    peers += fmt::format("{}m{}={}", i == 0 ? "" : ",", i, peer_urls_[i]);
  }
  return {fmt::format("--name=m{}", index), "--data-dir=" + DirectoryOf(index).string(),
          "--initial-advertise-peer-urls=" + peer_urls_[index], "--initial-cluster=" + peers};
}

::testing::AssertionResult EtcdCluster::Start() {
  for (size_t i = 0; i < size(); ++i) {
    if (members_[i] && members_[i]->Running()) {
      members_[i]->Signal(SIGCONT);
      continue;
    }
    const std::string url = "http://" + addresses_[i];
    const Command command =
        Join({"etcd", "--listen-client-urls=" + url, "--advertise-client-urls=" + url,
              "--listen-peer-urls=" + peer_urls_[i]},
             Join(IdentityOf(i), flags_));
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

void EtcdCluster::Erase() {
  for (size_t i = 0; i < size(); ++i) {
    members_[i].reset();
    std::filesystem::remove_all(DirectoryOf(i));
  }
}

::testing::AssertionResult EtcdCluster::SaveSnapshot() {
  return Etcdctl(
      {"--endpoints=" + addresses_[0], "snapshot", "save", directory_.path() / kSnapshotName});
}

::testing::AssertionResult EtcdCluster::RestoreSnapshot() {
  Erase();
  ::testing::AssertionResult result = ::testing::AssertionSuccess();
  for (size_t i = 0; i < size() && result; ++i) {
    result =
        Etcdctl(Join({"snapshot", "restore", directory_.path() / kSnapshotName}, IdentityOf(i)));
  }
  return result;
}

size_t EtcdCluster::FileBytes() const {
  return std::filesystem::file_size(DirectoryOf(0) / "member/snap/db");
}

}  // namespace kith::test
