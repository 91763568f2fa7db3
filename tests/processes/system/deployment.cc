#include "processes/system/deployment.h"

#include <algorithm>
#include <csignal>
#include <fstream>
#include <iostream>

namespace kith::test {

Server::Server(std::string name, Host host, Command arguments, std::string directory)
    : name_(std::move(name)),
      host_(std::move(host)),
      arguments_(std::move(arguments)),
      directory_(std::move(directory)) {}

Server::~Server() { Kill(); }

void Server::Launch() {
  if (process_) return process_->Signal(SIGCONT);
  Command command = Join(Join(host_.enter, {Program("kithd")}), arguments_);
  if (!directory_.empty()) command = Join(command, {"--dir", directory_});
  if (!host_.enter.empty()) command.emplace_back("--insecure");
  process_ = std::make_unique<Process>(Join(Join(command, flags_), {"--listen", address_}),
                                       ProcessOptions{.environment = environment_});
}

AssertionResult Server::AwaitReady() {
  const std::optional<std::string> line = process_->FirstLine();
  if (line && line->ends_with(address_) && process_->Running()) {
    return ::testing::AssertionSuccess();
  }
  return ::testing::AssertionFailure() << name_ << " does not serve:\n" << Tail(process_->err());
}

AssertionResult Server::Start() {
  Launch();
  return AwaitReady();
}

Outcome Server::Stop(int signal) {
  EXPECT_TRUE(process_->Running()) << name_ << " ended by itself: " << process_->Wait();
  process_->Signal(signal);
  return AwaitEnd();
}

Outcome Server::AwaitEnd() {
  Outcome outcome = std::exchange(process_, nullptr)->Wait();
  old_log_ += fmt::format("{}--- ended with status {}\n", outcome.err, outcome.status);
  return outcome;
}

void Server::Kill() {
  if (process_) Stop(SIGKILL);
}

void Server::Destroy() {
  Kill();
  std::filesystem::remove_all(directory_);
}

void Server::Freeze() {
  if (process_) process_->Signal(SIGSTOP);
}

Deployment::Deployment(DeploymentOptions options)
    : options_(std::move(options)), etcd_(NewHosts(options_.etcd_members)) {
  for (size_t i = 0; i < options_.managers; ++i) {
    managers_.emplace_back(fmt::format("manager-{}", i), network_.NewHost(),
                           Join({"manager", "--etcd", EtcdAddresses(), "--replicas",
                                 std::to_string(options_.replicas)},
                                options_.manager_flags));
  }
  while (shards_.size() < options_.shards) AddShard();
  std::string addresses;
  for (size_t i = 0; i < options_.front_ends; ++i) {
    front_ends_.emplace_back(fmt::format("frontend-{}", i), network_.NewHost(),
                             Command{"frontend", "--etcd", EtcdAddresses()});
    addresses += (i == 0 ? "" : ",") + front_ends_.back().address();
  }
  checker_ = std::make_unique<Checker>(addresses);
}

Deployment::~Deployment() {
  for (Server* server : Servers()) server->Kill();
  if (::testing::Test::HasFailure()) KeepLogs();
}

void Deployment::KeepLogs() {
  const std::filesystem::path kept = directory_.path().string() + "-logs";
  std::filesystem::create_directory(kept);
  for (const Server* server : Servers()) std::ofstream(kept / server->name()) << server->log();
  std::cerr << "The servers' logs are in " << kept.string() << '\n';
}

std::vector<Host> Deployment::NewHosts(size_t count) {
  std::vector<Host> hosts(count);
  for (Host& host : hosts) host = network_.NewHost();
  return hosts;
}

std::string Deployment::EtcdAddresses() const {
  std::string joined;
  for (const std::string& address : etcd_.addresses()) {
    joined += (joined.empty() ? "" : ",") + address;
  }
  return joined;
}

Server& Deployment::AddShard(const std::filesystem::path& parent) {
  const size_t index = shards_.size();
  const std::string name = fmt::format("shard-{}", index);
  Command arguments = {"shard", "--etcd", EtcdAddresses(),      "--name",
                       name,    "--id",   std::to_string(index)};
  if (options_.zones > 0) {
    arguments = Join(arguments, {"--zone", fmt::format("zone-{}", index % options_.zones)});
  }
  return shards_.emplace_back(name, network_.NewHost(), arguments,
                              (parent.empty() ? directory_.path() : parent) / name);
}

void Deployment::Retire(size_t index) {
  shards_.at(index).Destroy();
  retired_.insert(&shards_.at(index));
}

std::vector<Server*> Deployment::Servers() {
  std::vector<Server*> servers;
  for (auto* role : {&managers_, &shards_, &front_ends_}) {
    for (Server& server : *role) servers.push_back(&server);
  }
  return servers;
}

AssertionResult Deployment::Start() {
  std::vector<Server*> servers = Servers();
  std::erase_if(servers, [this](const Server* server) { return retired_.contains(server); });
  AssertionResult result = etcd_.Start();
  for (Server* server : servers) server->Launch();
  for (Server* server : servers) {
    if (result) result = server->AwaitReady();
  }
  return result;
}

void Deployment::Stop(int signal) {
  for (Server* server : Servers()) {
    if (server->Running()) server->Stop(signal);
  }
}

AssertionResult Deployment::StartWith(const GraphFile& graph) {
  AssertionResult result = Start();
  if (result) result = checker_->AwaitHealthy();
  if (result) result = checker_->Import(graph);
  if (result) result = checker_->AddPosts(1);
  return result ? checker_->Settle() : result;
}

Server& Deployment::Leader() {
  Server* leader = &managers_.front();
  EXPECT_TRUE(checker_->Await([&](const v1::GetStatusResponse& status) {
    const auto found = std::ranges::find(managers_, status.leader(), &Server::address);
    if (found != managers_.end()) leader = &*found;
    return found != managers_.end();
  }));
  return *leader;
}

}  // namespace kith::test
