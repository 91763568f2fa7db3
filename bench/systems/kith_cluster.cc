#include "bench/systems/kith_cluster.h"

#include <algorithm>
#include <limits>
#include <thread>

#include "base/ids.h"
#include "base/limits.h"
#include "bench/harness/progress.h"
#include "bench/systems/kith_calls.h"
#include "graphfile/tsv_writer.h"
#include "ops/load_job.h"
#include "report/json.h"

namespace kith::bench {
namespace {

constexpr Duration kSettlePatience = std::chrono::minutes(30);
constexpr Duration kEndPatience = std::chrono::minutes(1);
constexpr Duration kSettlePoll = std::chrono::milliseconds(50);

StatusOr<std::map<std::string, std::string>> RunForJson(Command command) {
  command.emplace_back("--json");
  KITH_ASSIGN_OR_RETURN(const std::string output, RunProgram(command));
  return report::FlattenJson(output);
}

}  // namespace

KithCluster::KithCluster(SystemOptions options, KithPolicy policy, Scratch scratch)
    : options_(std::move(options)),
      policy_(policy),
      shard_cache_mb_(std::max(1U, options_.cache_mb / options_.shards)),
      scratch_(std::move(scratch)) {}

KithCluster::~KithCluster() = default;

StatusOr<std::unique_ptr<KithCluster>> KithCluster::Start(const SystemOptions& options,
                                                          KithPolicy policy) {
  const Step step("starting");
  KITH_ASSIGN_OR_RETURN(Scratch scratch, Scratch::Make(options.scratch));
  std::unique_ptr<KithCluster> cluster(new KithCluster(options, policy, std::move(scratch)));
  KITH_RETURN_IF_ERROR(options.dev ? cluster->StartDev() : cluster->StartProcesses());
  KITH_ASSIGN_OR_RETURN(cluster->client_, ConnectToKith(cluster->address_));
  return cluster;
}

Command KithCluster::WithPlacementFlags(Command command) const {
  command.insert(command.end(), {fmt::format("--shards={}", options_.shards),
                                 fmt::format("--replicas={}", options_.replicas)});
  if (policy_ == KithPolicy::kFull) command.emplace_back("--policy=full");
  if (policy_ == KithPolicy::kSocialHash) command.emplace_back("--policy=social-hash");
  if (policy_ == KithPolicy::kHash) {
    command.insert(command.end(), {"--policy=hash", "--no-locality"});
  }
  return command;
}

Status KithCluster::StartDev() {
  KITH_ASSIGN_OR_RETURN(
      dev_, Child::Start(WithPlacementFlags({SiblingProgram("kithd"), "dev", "--listen=127.0.0.1:0",
                                             "--log-level=warn", "--dir=" + scratch_.PathOf("dev"),
                                             fmt::format("--cache-mb={}", options_.cache_mb)})));
  KITH_ASSIGN_OR_RETURN(const std::string ready, dev_->ReadLine());
  address_ = ready.substr(ready.rfind(' ') + 1);
  processes_ = {dev_->pid()};
  for (uint32_t shard = 0; shard < options_.shards; ++shard) shards_[shard] = dev_->pid();
  return OkStatus();
}

Status KithCluster::StartProcesses() {
  KITH_ASSIGN_OR_RETURN(
      auto up,
      RunForJson(WithPlacementFlags({SiblingProgram("kith"), "cluster", "up",
                                     "--listen=127.0.0.1:0", "--dir=" + scratch_.cluster_path(),
                                     fmt::format("--managers={}", options_.managers),
                                     fmt::format("--timeout={}", ToSeconds(kSettlePatience)),
                                     fmt::format("--cache-mb={}", shard_cache_mb_)})));
  address_ = up["/address"];
  processes_.clear();
  shards_.clear();
  members_.clear();
  for (size_t i = 0; up.contains(fmt::format("/processes/{}/pid", i)); ++i) {
    processes_.push_back(std::stoi(up[fmt::format("/processes/{}/pid", i)]));
    const auto field = [&](const char* key) { return up[fmt::format("/processes/{}/{}", i, key)]; };
    members_.push_back({field("role"), processes_.back(), field("address"), field("log")});
    if (field("role") != "shard") continue;
    shards_[std::stoul(field("id"))] = processes_.back();
  }
  return OkStatus();
}

Status KithCluster::StopProcesses() {
  return RunProgram({SiblingProgram("kith"), "cluster", "down", "--dir=" + scratch_.cluster_path()})
      .status();
}

Status KithCluster::End(const Member& member, int signal) {
  kill(member.pid, signal);
  // It is not this process's child, so it cannot be waited for.
  for (const Instant start = MonotonicNow(); ResidentBytes(member.pid) > 0;) {
    if (MonotonicNow() - start > kEndPatience)
      return DeadlineExceeded("the {} at {} does not end", member.role, member.address);
    std::this_thread::sleep_for(kSettlePoll);
  }
  return OkStatus();
}

Status KithCluster::ConnectToEveryServer() {
  std::string addresses = address_;
  for (const Member& member : members_) {
    if (member.role == "shard") addresses += "," + member.address;
  }
  KITH_ASSIGN_OR_RETURN(client_, ConnectToKith(addresses));
  return OkStatus();
}

Pids KithCluster::ShardProcesses() const {
  if (options_.dev) return processes_;
  Pids processes;
  for (const auto& [shard, process] : shards_) processes.push_back(process);
  return processes;
}

Status KithCluster::AddShard() {
  if (options_.dev) return FailedPrecondition("`kithd dev` cannot add a shard");
  ++options_.shards;
  return StartProcesses();
}

StatusOr<Footprint> KithCluster::MeasureFootprint() {
  KITH_ASSIGN_OR_RETURN(const auto status, client_->Call(v1::GetStatusRequest()));
  Footprint footprint{options_.replicas + 1, 1 + status.replication_overhead(),
                      scratch_.DataBytes()};
  std::map<pid_t, uint64_t> copies;
  for (const v1::ShardStatus& shard : status.shards()) {
    copies[shards_[shard.id()]] += shard.masters() + shard.replicas();
  }
  for (const pid_t process : ShardProcesses()) {
    footprint.peak_store_bytes = std::max(footprint.peak_store_bytes, PeakResidentBytes(process));
    const ShardMemory shard{ResidentBytes(process), copies[process]};
    if (footprint.largest_shard.value_or(ShardMemory()).resident_bytes < shard.resident_bytes) {
      footprint.largest_shard = shard;
    }
  }
  return footprint;
}

uint64_t KithCluster::EtcdBytes() const {
  std::error_code error;
  const uint64_t bytes =
      std::filesystem::file_size(scratch_.cluster_path() + "/etcd-0/member/snap/db", error);
  return error ? 0 : bytes;
}

Status KithCluster::Import(const Graph& graph) {
  const Step step("importing");
  KITH_ASSIGN_OR_RETURN(const std::string path, WriteGraphFile(scratch_, graph));
  KITH_RETURN_IF_ERROR(ImportFile(address_, path, graph.directed));
  scratch_.Remove(path);
  return OkStatus();
}

StatusOr<std::unique_ptr<FeedStore>> KithCluster::LoadFeeds(const FeedData& data) {
  KITH_RETURN_IF_ERROR(Import(data.graph()));
  return LoadKithPosts(*client_, data);
}

// The import does not say how long it planned, so the same plan is made once more by itself.
StatusOr<ImportTime> KithCluster::TimeImport(const Graph& graph) {
  KITH_ASSIGN_OR_RETURN(const std::string path, WriteGraphFile(scratch_, graph));
  ImportTime time;
  {
    const Step step("planning alone");
    Command command = WithPlacementFlags({SiblingProgram("kith"), "plan", path});
    // An import into a cluster of the default policy plans with this one.
    if (policy_ == KithPolicy::kOnline) command.emplace_back("--policy=refined");
    if (policy_ == KithPolicy::kOnline || policy_ == KithPolicy::kSocialHash) {
      command.push_back(fmt::format("--effort={}", ops::kImportEffort));
    }
    if (graph.directed) command.emplace_back("--directed");
    KITH_ASSIGN_OR_RETURN(auto plan, RunForJson(std::move(command)));
    time.planning_seconds = std::strtod(plan["/seconds"].c_str(), nullptr);
  }
  const Step step("importing");
  KITH_RETURN_IF_ERROR(ImportFile(address_, path, graph.directed));
  KITH_RETURN_IF_ERROR(Settle(*client_));
  time.seconds = step.seconds();
  scratch_.Remove(path);
  return time;
}

StatusOr<std::unique_ptr<Client>> ConnectToKith(const std::string& addresses) {
  constexpr size_t kUnlimited = std::numeric_limits<size_t>::max();
  return Client::Connect(
      {.addresses = {addresses}, .max_calls = kUnlimited, .max_call_bytes = kUnlimited});
}

StatusOr<std::string> WriteGraphFile(const Scratch& scratch, const Graph& graph) {
  std::string rows;
  std::vector<bool> has_edge(graph.users.size());
  for (size_t edge = 0; edge < graph.edges.size(); ++edge) {
    const auto [from, to] = graph.edges[edge];
    has_edge[from] = has_edge[to] = true;
    const bool timed = edge < graph.times.size() && graph.times[edge] != graphfile::kNoTime;
    graphfile::AppendTsvEdge(graph.users[from], graph.users[to], timed ? graph.times[edge] : 0,
                             rows);
  }
  // A self-loop is skipped, but makes its user.
  for (size_t user = 0; user < graph.users.size(); ++user) {
    if (!has_edge[user]) graphfile::AppendTsvEdge(graph.users[user], graph.users[user], 0, rows);
  }
  return scratch.Write("graph.tsv", rows);
}

Status ImportFile(const std::string& address, const std::string& path, bool directed) {
  return WithContext(RunProgram({SiblingProgram("kith"), "--addr", address, "import", path,
                                 "--type", directed ? kFollowsTypeName : kFriendTypeName})
                         .status(),
                     "cannot import " + Quote(path));
}

Status Settle(Client& client) {
  for (const Instant start = MonotonicNow();; std::this_thread::sleep_for(kSettlePoll)) {
    KITH_ASSIGN_OR_RETURN(const auto state, client.Call(v1::CheckSettledRequest()));
    if (state.settled()) return OkStatus();
    if (MonotonicNow() - start > kSettlePatience) {
      return DeadlineExceeded("the cluster does not settle: {}", state.waiting_for());
    }
  }
}

StatusOr<std::vector<std::string>> ListUsers(Client& client) {
  std::vector<std::string> users;
  v1::ListUsersRequest request;
  request.set_limit(kMaxPageRows);
  do {
    KITH_ASSIGN_OR_RETURN(const v1::ListUsersResponse page, client.Call(request));
    users.insert(users.end(), page.users().begin(), page.users().end());
    request.set_cursor(page.cursor());
  } while (!request.cursor().empty());
  return users;
}

void WriteInBatches(Client& client, v1::WriteBatchRequest writes, Callback<const Status&> done) {
  if (writes.writes().empty()) return done(OkStatus());
  v1::WriteBatchRequest batch;
  batch.set_user(writes.user());
  for (size_t bytes = 0; batch.writes_size() < writes.writes_size() && bytes < kMaxObjectBytes &&
                         std::cmp_less(batch.writes_size(), kMaxBatchWrites);) {
    v1::WriteBatchRequest::Write* next = writes.mutable_writes(batch.writes_size());
    bytes += next->ByteSizeLong();
    batch.add_writes()->Swap(next);
  }
  writes.mutable_writes()->DeleteSubrange(0, batch.writes_size());
  CallForStatus(
      client, std::move(batch),
      [&client, rest = std::move(writes), done = std::move(done)](const Status& status) mutable {
        status.ok() ? WriteInBatches(client, std::move(rest), std::move(done)) : done(status);
      });
}

}  // namespace kith::bench
