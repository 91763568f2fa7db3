// Kith as the benchmarks use it: through its programs and its C++ client.
#pragma once

#include <map>
#include <memory>
#include <string>
#include <vector>

#include "bench/harness/scratch.h"
#include "bench/systems/systems.h"

namespace kith {
class Client;
}

namespace kith::bench {

// kHash keeps no copies beside their readers: the usual randomly sharded store.
enum class KithPolicy { kOnline, kHash, kFull, kSocialHash };

// A cluster made by `kith cluster up`, or one `kithd dev`.
class KithCluster final : public System {
 public:
  // One process of a cluster that is not `kithd dev`.
  struct Member {
    std::string role;
    pid_t pid = 0;
    std::string address;
    std::string log;
  };

  static StatusOr<std::unique_ptr<KithCluster>> Start(const SystemOptions& options,
                                                      KithPolicy policy = KithPolicy::kOnline);
  ~KithCluster() override;

  Endpoint endpoint() const override { return {address_}; }
  Pids Processes() const override { return processes_; }
  StatusOr<Footprint> MeasureFootprint() override;
  StatusOr<std::unique_ptr<FeedStore>> LoadFeeds(const FeedData& data) override;
  StatusOr<std::unique_ptr<HomePages>> LoadPages(const PageData& data) override;
  Status LoadSociety(const bg::Society& society) override;
  StatusOr<ImportTime> TimeImport(const Graph& graph) override;

  Client& client() { return *client_; }
  const Scratch& scratch() const { return scratch_; }
  Pids ShardProcesses() const;

  // Runs `kith import` on the graph.
  Status Import(const Graph& graph);

  // The calls below are not for `kithd dev`.

  // The size of the file that etcd's quota bounds. It never shrinks.
  uint64_t EtcdBytes() const;
  // Starts one more shard, empty.
  Status AddShard();
  // Replaces client() by one that can go on while any one process is away.
  Status ConnectToEveryServer();
  // As they were when last started.
  const std::vector<Member>& members() const { return members_; }
  // Sends the signal, and waits for the process to end.
  static Status End(const Member& member, int signal);
  Status StopProcesses();
  // Starts those that are not running.
  Status StartProcesses();

 private:
  KithCluster(SystemOptions options, KithPolicy policy, Scratch scratch);

  Command WithPlacementFlags(Command command) const;
  Status StartDev();

  SystemOptions options_;
  const KithPolicy policy_;
  const uint32_t shard_cache_mb_;
  const Scratch scratch_;
  std::unique_ptr<Child> dev_;
  Pids processes_;
  std::vector<Member> members_;
  std::map<uint32_t, pid_t> shards_;  // By shard. In `kithd dev` all have one process.
  std::string address_;
  std::unique_ptr<Client> client_;
};

// A client whose window never makes a benchmark wait.
StatusOr<std::unique_ptr<Client>> ConnectToKith(const std::string& addresses);

// Writes the graph where `kith import` can read it, and returns the path.
StatusOr<std::string> WriteGraphFile(const Scratch& scratch, const Graph& graph);
Status ImportFile(const std::string& address, const std::string& path, bool directed);

// Waits until moves, outboxes and replication are idle.
Status Settle(Client& client);

StatusOr<std::vector<std::string>> ListUsers(Client& client);

// Gives each user those of its posts that it lacks by count, and settles. The users exist. Both
// arguments outlive the store.
StatusOr<std::unique_ptr<FeedStore>> LoadKithPosts(Client& client, const FeedData& data);

StatusOr<std::unique_ptr<bg::Store>> OpenKithBg(const Endpoint& endpoint,
                                                const bg::Society& society);

}  // namespace kith::bench
