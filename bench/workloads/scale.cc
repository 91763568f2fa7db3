#include "bench/workloads/scale.h"

#include <algorithm>
#include <fstream>
#include <future>
#include <thread>

#include <fmt/ranges.h>

#include "bench/harness/measure.h"
#include "bench/harness/progress.h"
#include "bench/systems/kith_calls.h"
#include "bench/systems/kith_cluster.h"
#include "bench/workloads/overload.h"
#include "bench/workloads/rebalance.h"

namespace kith::bench {
namespace {

using namespace std::chrono_literals;
using Member = KithCluster::Member;

constexpr Duration kStatusPoll = 100ms;
constexpr Duration kPatience = 60min;
// The load runs for this long before each event, and after it.
constexpr Duration kMargin = 1s;
// The allocator returns freed memory within this time.
constexpr Duration kMemoryDecay = 4s;
constexpr uint64_t kCallsPerPost = 5;
constexpr uint32_t kFeedLimit = 20;
constexpr size_t kPostBytes = 140;
constexpr uint32_t kFeedsInFlight = 256;
enum Kind : size_t { kFeed, kPost };

class Trial {
 public:
  Trial(const ScaleOptions& options, Graph graph, KithCluster& cluster)
      : options_(options), graph_(std::move(graph)), cluster_(cluster), random_(options.seed) {}

  StatusOr<Report> Run() {
    KITH_RETURN_IF_ERROR(Import());
    using Part = Status (Trial::*)();
    const std::pair<std::string_view, Part> parts[] = {
        {"restart", &Trial::Restart}, {"feeds", &Trial::ReadFeeds},
        {"shard", &Trial::KillShard}, {"leader", &Trial::KillLeader},
        {"rolling", &Trial::Roll},    {"rebalance", &Trial::Rebalance}};
    for (const auto& [name, part] : parts) {
      if (!Wants(name)) continue;
      // A shard that has returned guards few users, so a second kill would have less to repair.
      const bool runs_once = name == "shard" || name == "rebalance";
      for (uint32_t left = runs_once ? 1 : options_.repeat; left > 0; --left) {
        KITH_RETURN_IF_ERROR((this->*part)());
        KITH_RETURN_IF_ERROR(Settle(cluster_.client()));
      }
    }
    // This goes last, since it leaves a shard killed.
    if (Wants("overload"))
      KITH_RETURN_IF_ERROR(MeasureOverloadOf(cluster_, graph_.users, {}, report_));
    KeepMedians(events_, {"seconds", "longest_post_ms", "longest_feed_ms", "shards_marked_down",
                          "elections"});
    report_.figures.emplace_back("peak_memory_mib", Mebibytes(peak_memory_bytes_));
    report_.figures.emplace_back("peak_etcd_mib", Mebibytes(cluster_.EtcdBytes()));
    report_.tables.push_back(std::move(events_));
    KeepMedians(feeds_, {"ops_per_second"});
    if (!feeds_.rows.empty()) report_.tables.push_back(std::move(feeds_));
    return std::move(report_);
  }

 private:
  // ---- The parts. ----

  Status Import() {
    std::map<pid_t, uint64_t> empty;
    for (const Member& member : cluster_.members()) empty[member.pid] = ResidentBytes(member.pid);
    KITH_RETURN_IF_ERROR(Time("import", /*with_load=*/false, [&] {
      KITH_RETURN_IF_ERROR(cluster_.Import(graph_));
      return Settle(cluster_.client());
    }));
    std::this_thread::sleep_for(kMemoryDecay);
    const uint64_t users = graph_.users.size();
    uint64_t id_bytes = 0;
    for (const std::string& user : graph_.users) id_bytes += user.size();
    const auto beyond_id = [&](const Member& member) {
      const auto grown = static_cast<double>(ResidentBytes(member.pid)) - empty[member.pid];
      return Ratio(grown - id_bytes, users);
    };
    KITH_ASSIGN_OR_RETURN(const std::vector<Member> managers, ManagersLeaderLast());
    KITH_ASSIGN_OR_RETURN(const Footprint footprint, cluster_.MeasureFootprint());
    report_.figures = {{"users", users},
                       {"directed_edges", graph_.edges.size() * (graph_.directed ? 1 : 2)},
                       {"id_bytes", Ratio(id_bytes, users)},
                       {"standby_bytes_per_user", beyond_id(managers.front())},
                       {"leader_bytes_per_user", beyond_id(managers.back())},
                       {"etcd_mib", Mebibytes(cluster_.EtcdBytes())}};
    Append(report_.figures, footprint.ToFigures());
    graph_.edges = {};
    return OkStatus();
  }

  Status Restart() {
    KITH_RETURN_IF_ERROR(cluster_.StopProcesses());
    return Time("whole restart", /*with_load=*/false, [&] { return StartAndAwaitHealth(); });
  }

  Status ReadFeeds() {
    const Step step("feeds");
    const Timing timing{.seconds = options_.feed_seconds, .seed = options_.seed};
    Figures& row = feeds_.rows.emplace_back(Figures{{"name", std::string("feeds")}});
    const Operation feed = [this](uint64_t /*index*/, Done done) { Call(kFeed, done); };
    Append(row,
           WarmUpAndMeasure(timing, {kFeedsInFlight}, cluster_.Processes(), feed, report_).figures);
    return OkStatus();
  }

  Status KillShard() {
    const Member shard = MembersOf("shard").back();
    KITH_RETURN_IF_ERROR(Time("killed shard, until all have guards", /*with_load=*/true, [&] {
      KITH_RETURN_IF_ERROR(KithCluster::End(shard, SIGKILL));
      // The shard's being down is then the only thing that is wrong.
      return AwaitStatus([](const v1::GetStatusResponse& status) {
        return status.warnings_size() == 1 && status.warnings(0).ends_with("is down");
      });
    }));
    return Time("its return, until all is back in place", /*with_load=*/true, [&] {
      KITH_RETURN_IF_ERROR(StartAndAwaitHealth());
      return AwaitStatus([](const auto& status) { return status.pending_moves() == 0; });
    });
  }

  Status KillLeader() {
    KITH_ASSIGN_OR_RETURN(const std::vector<Member> managers, ManagersLeaderLast());
    KITH_RETURN_IF_ERROR(Time("killed leader, until healthy", /*with_load=*/true, [&] {
      KITH_RETURN_IF_ERROR(KithCluster::End(managers.back(), SIGKILL));
      return AwaitStatus(&v1::GetStatusResponse::healthy);
    }));
    return StartAndAwaitHealth();
  }

  Status Roll() {
    return Time("rolling restart", /*with_load=*/true, [&]() -> Status {
      KITH_ASSIGN_OR_RETURN(const std::vector<Member> managers, ManagersLeaderLast());
      for (const auto& members : {MembersOf("frontend"), MembersOf("shard"), managers}) {
        for (const Member& member : members) {
          KITH_RETURN_IF_ERROR(KithCluster::End(member, SIGTERM));
          KITH_RETURN_IF_ERROR(StartAndAwaitHealth());
        }
      }
      return OkStatus();
    });
  }

  Status Rebalance() {
    KITH_RETURN_IF_ERROR(cluster_.AddShard());
    return Time("rebalance onto a new shard", /*with_load=*/true,
                [&] { return RebalanceAndWait(cluster_.client()).status(); });
  }

  // ---- What they share. ----

  bool Wants(std::string_view part) const { return std::ranges::count(options_.parts, part) > 0; }

  void Call(Kind kind, Done done) {
    std::string user = graph_.users[random_.Below(graph_.users.size())];
    auto finish = [done, kind](const Status& status) { done(status, kind); };
    if (kind == kFeed) return CallForStatus(cluster_.client(), FeedOf(user, kFeedLimit), finish);
    CallForStatus(cluster_.client(),
                  NewObject(user, kPostTypeName, WallMillisNow(), RandomText(random_, kPostBytes)),
                  finish);
  }

  // Runs the event, and adds its row.
  Status Time(const std::string& name, bool with_load, const std::function<Status()>& event) {
    const uint64_t downs = CountInManagersLogs("is down");
    const uint64_t elections = CountInManagersLogs("this manager leads");
    std::atomic<bool> is_over = !with_load;
    LoopOptions arrivals =
        Pace{.rate = options_.rate}.For(ToSeconds(LoopOptions().time), options_.seed);
    arrivals.stop = &is_over;
    std::future<LoopResult> load = std::async(std::launch::async, [&] {
      return RunLoop(arrivals, [this](uint64_t index, Done done) {
        Call(index % kCallsPerPost == 0 ? kPost : kFeed, done);
      });
    });
    if (with_load) std::this_thread::sleep_for(kMargin);
    const Instant start = MonotonicNow();
    const Status status = event();
    const double seconds = ToSeconds(MonotonicNow() - start);
    if (with_load) std::this_thread::sleep_for(kMargin);
    is_over = true;
    LoopResult calls = load.get();
    KITH_RETURN_IF_ERROR(WithContext(status, name));
    report_.status.Update(WithContext(calls.first_error, name));
    NoteMemory();
    calls.kinds.resize(kPost + 1);
    events_.rows.push_back({{"name", name},
                            {"seconds", seconds},
                            {"longest_post_ms", calls.kinds[kPost].PercentileMillis(1)},
                            {"longest_feed_ms", calls.kinds[kFeed].PercentileMillis(1)},
                            {"errors", calls.errors},
                            {"shards_marked_down", CountInManagersLogs("is down") - downs},
                            {"elections", CountInManagersLogs("this manager leads") - elections}});
    fmt::print(stderr, "{}: {:.1f} s; the longest call took {:.0f} ms\n", name, seconds,
               calls.AllLatencies().PercentileMillis(1));
    return OkStatus();
  }

  // Counts every process's own peak, so it errs on the high side.
  void NoteMemory() {
    uint64_t bytes = 0;
    for (const pid_t process : cluster_.Processes()) bytes += PeakResidentBytes(process);
    peak_memory_bytes_ = std::max(peak_memory_bytes_, bytes);
  }

  Status AwaitStatus(const std::function<bool(const v1::GetStatusResponse&)>& is_wanted) {
    for (const Instant start = MonotonicNow();; std::this_thread::sleep_for(kStatusPoll)) {
      const StatusOr<v1::GetStatusResponse> status = cluster_.client().Call(v1::GetStatusRequest());
      if (status.ok() && is_wanted(*status)) return OkStatus();
      if (MonotonicNow() < start + kPatience) continue;
      KITH_RETURN_IF_ERROR(status.status());
      return DeadlineExceeded("the cluster does not recover: {}",
                              fmt::join(status->warnings(), "; "));
    }
  }

  Status StartAndAwaitHealth() {
    KITH_RETURN_IF_ERROR(cluster_.StartProcesses());
    return AwaitStatus(&v1::GetStatusResponse::healthy);
  }

  std::vector<Member> MembersOf(std::string_view role) const {
    std::vector<Member> members = cluster_.members();
    std::erase_if(members, [&](const Member& member) { return member.role != role; });
    return members;
  }

  StatusOr<std::vector<Member>> ManagersLeaderLast() {
    KITH_ASSIGN_OR_RETURN(const auto status, cluster_.client().Call(v1::GetStatusRequest()));
    std::vector<Member> managers = MembersOf("manager");
    std::ranges::partition(managers,
                           [&](const Member& member) { return member.address != status.leader(); });
    return managers;
  }

  // The logs outlast the processes, which metrics do not.
  uint64_t CountInManagersLogs(std::string_view text) const {
    uint64_t lines = 0;
    for (const Member& manager : MembersOf("manager")) {
      std::ifstream log(manager.log);
      for (std::string line; std::getline(log, line);)
        lines += line.find(text) != std::string::npos ? 1 : 0;
    }
    return lines;
  }

  const ScaleOptions& options_;
  Graph graph_;
  KithCluster& cluster_;
  Random random_;
  Report report_;
  Table events_{"events", /*labels=*/1, {"seconds", "longest_post_ms"}};
  Table feeds_{"feeds", /*labels=*/1, {"ops_per_second"}};
  uint64_t peak_memory_bytes_ = 0;
};

}  // namespace

StatusOr<Report> MeasureScale(SystemOptions servers, const ScaleOptions& options) {
  if (servers.replicas == 0) return InvalidArgument("a failover needs --replicas 1 or more");
  KITH_ASSIGN_OR_RETURN(Graph graph, MakeGraph(options.graph, options.seed));
  if (options.uuids) RenameToUuids(graph, options.seed);
  servers.managers = 2;
  KITH_ASSIGN_OR_RETURN(const auto cluster, KithCluster::Start(servers));
  KITH_RETURN_IF_ERROR(cluster->ConnectToEveryServer());
  return Trial(options, std::move(graph), *cluster).Run();
}

}  // namespace kith::bench
