#include "tools/kith/cluster_launcher.h"

#include <algorithm>
#include <csignal>
#include <fstream>
#include <optional>
#include <set>
#include <thread>

#include <absl/strings/str_join.h>

#include "base/limits.h"
#include "base/random.h"
#include "calls/states.h"
#include "runtime/subprocess.h"
#include "runtime/threads.h"
#include "server/host/port_check.h"
#include "server/security/certificates.h"
#include "tools/kith/connection.h"
#include "tools/kith/report.h"

namespace kith::command {
namespace {

namespace fs = std::filesystem;
using Clock = std::chrono::steady_clock;
using Words = std::vector<std::string>;

// Below the ports that the kernel hands out, so that a restarted process finds its own still free.
constexpr uint16_t kFirstPort = 10'000;
constexpr uint16_t kEndPort = 32'768;
constexpr int kPortTries = 1000;
constexpr Millis kPause{20};
constexpr Millis kStatusTimeout{2000};
// For a cluster whose processes all serve to become healthy too.
constexpr Millis kHealthPatience{10'000};
// For a process to end, before SIGKILL and after it.
constexpr Millis kStopPatience{15'000};

bool Await(Millis patience, const std::function<bool()>& condition) {
  const Clock::time_point deadline = Clock::now() + patience;
  while (!condition()) {
    if (Clock::now() >= deadline) return false;
    std::this_thread::sleep_for(kPause);
  }
  return true;
}

Status CheckFree(const std::string& text) {
  KITH_ASSIGN_OR_RETURN(const Address address, ParseAddress(text));
  return CheckCanListen(address);
}

std::string KithdPath() {
  std::error_code ignored;
  const fs::path beside = fs::read_symlink("/proc/self/exe", ignored).parent_path() / "kithd";
  return fs::exists(beside, ignored) ? beside.string() : "kithd";
}

// etcd refuses a flag that a variable also sets, and obeys variables meant for another etcd.
Words MemberEnvironment() {
  Words variables = EnvironmentWith();
  std::erase_if(variables, [](const std::string& variable) {
    return variable.starts_with("ETCD_") && !variable.starts_with("ETCD_UNSUPPORTED_ARCH=");
  });
  return variables;
}

std::string LastLine(const fs::path& log) {
  constexpr std::streamoff kTailBytes = 4 * kKiB;
  std::ifstream file(log, std::ios::ate);
  file.seekg(std::max<std::streamoff>(0, file.tellg() - kTailBytes));
  std::string last;
  for (std::string line; std::getline(file, line);) {
    // kithd may add a line of advice after its error.
    if (!line.empty() && !line.starts_with("See `kithd")) last = line;
  }
  return last;
}

class Launcher {
 public:
  Launcher(ClusterDirectory& cluster, const LaunchOptions& options)
      : cluster_(cluster), options_(options) {}

  StatusOr<Launched> Run() {
    // Those that are running may have taken up with a cluster founded in an empty etcd.
    if (options_.recover) KITH_RETURN_IF_ERROR(StopCluster(cluster_));
    std::vector<Member*> dead;
    for (Member& member : cluster_.members) {
      Await(kStopPatience, [&] { return member.daemon.state() != Daemon::State::kDying; });
      if (member.daemon.state() == Daemon::State::kStopped) member.daemon.Signal(SIGCONT);
      if (member.daemon.gone()) dead.push_back(&member);
    }
    if (!options_.recover) KITH_RETURN_IF_ERROR(CheckEtcdIsKept());
    const bool from_cold = dead.size() == cluster_.members.size();
    for (Member* member : dead) KITH_RETURN_IF_ERROR(ChooseAddress(*member, from_cold));
    StatusOr<Launched> launched = StartAndAwait(dead);
    if (!launched.ok() && from_cold) StopCluster(cluster_).IgnoreError();
    return launched;
  }

 private:
  const Member& First(std::string_view role) const {
    return *std::ranges::find(cluster_.members, role, &Member::role);
  }

  // In an empty etcd, the managers would found a new cluster.
  Status CheckEtcdIsKept() const {
    const auto has_data = [this](const Member& member) {
      std::error_code error;
      return !fs::is_empty(cluster_.FileOf(member), error) && !error;
    };
    const auto is_used_shard = [&](const Member& member) {
      return member.role == "shard" && has_data(member);
    };
    const Member& etcd = First("etcd");
    if (!cluster_.is_made() || !etcd.daemon.gone() || has_data(etcd) ||
        std::ranges::none_of(cluster_.members, is_used_shard)) {
      return OkStatus();
    }
    return FailedPrecondition(
        "etcd's data in {} is gone; `kith cluster up --recover` rebuilds it from the shards",
        cluster_.FileOf(etcd).string());
  }

  // Empty without --port-base.
  std::optional<std::string> FixedAddress(uint32_t offset) const {
    if (!cluster_.settings.contains("--port-base")) return std::nullopt;
    return fmt::format("127.0.0.1:{}", cluster_.NumberOf("--port-base") + offset);
  }

  StatusOr<std::string> FreeAddress(const std::string& host = "127.0.0.1") {
    Status refusal;
    for (int i = 0; i < kPortTries; ++i) {
      const auto port = static_cast<uint16_t>(kFirstPort + random_.Below(kEndPort - kFirstPort));
      const Address address{host, port};
      if (std::ranges::count(cluster_.members, address.ToString(), &Member::address) > 0) continue;
      if (refusal = CheckCanListen(address); refusal.ok()) return address.ToString();
    }
    return refusal;
  }

  Status ChooseAddress(Member& member, bool from_cold) {
    std::string host = "127.0.0.1";
    if (member.role == "frontend") {
      KITH_ASSIGN_OR_RETURN(const Address listen, ParseAddress(cluster_.settings.at("--listen")));
      host = listen.host;
      if (listen.port != 0) {
        member.address = listen.ToString();
        return CheckCanListen(listen);
      }
    }
    const uint32_t offset = member.role == "etcd"      ? kEtcdPortOffset
                            : member.role == "manager" ? kManagerPortOffset + member.index
                                                       : kShardPortOffset + member.index;
    if (const auto fixed = FixedAddress(offset); fixed && member.role != "frontend") {
      member.address = *fixed;
      // A shard finds out for itself, so that the others start.
      return member.role == "shard" ? OkStatus() : WithContext(CheckFree(*fixed), member.name());
    }
    if (!member.address.empty()) {
      const Status is_free = CheckFree(member.address);
      // The processes that are running would not find an etcd that has moved.
      if (is_free.ok() || (member.role == "etcd" && !from_cold)) {
        return WithContext(is_free, member.name());
      }
    }
    KITH_ASSIGN_OR_RETURN(member.address, FreeAddress(host));
    return OkStatus();
  }

  StatusOr<Words> EtcdCommand(const Member& member) {
    // A lone member has no peers, so this port may differ from run to run.
    const std::optional<std::string> fixed = FixedAddress(kEtcdPeerPortOffset);
    if (fixed) KITH_RETURN_IF_ERROR(WithContext(CheckFree(*fixed), member.name()));
    KITH_ASSIGN_OR_RETURN(const std::string peer,
                          fixed ? StatusOr<std::string>(*fixed) : FreeAddress());
    const bool secure = !CertsFile("").empty();
    const std::string scheme = secure ? "https://" : "http://";
    Words words = {"etcd",
                   "--name=kith",
                   "--data-dir=" + cluster_.FileOf(member).string(),
                   "--listen-client-urls=" + scheme + member.address,
                   "--advertise-client-urls=" + scheme + member.address,
                   "--listen-peer-urls=" + scheme + peer,
                   "--initial-advertise-peer-urls=" + scheme + peer,
                   "--initial-cluster=kith=" + scheme + peer,
                   "--quota-backend-bytes=8589934592",  // The most that etcd's makers advise.
                   "--heartbeat-interval=20",  // It would otherwise take a second to elect itself.
                   "--election-timeout=200"};
    if (!secure) return words;
    for (const std::string side : {"--", "--peer-"}) {
      words.insert(words.end(), {side + "client-cert-auth",
                                 side + "trusted-ca-file=" + CertsFile(kAuthorityFile),
                                 side + "cert-file=" + CertsFile(kEtcdFile),
                                 side + "key-file=" + CertsFile(kEtcdKeyFile)});
    }
    return words;
  }

  // Empty if the cluster has no TLS.
  std::string CertsFile(std::string_view name) const {
    const auto certs = cluster_.settings.find("--certs");
    return certs == cluster_.settings.end() ? "" : fs::path(certs->second) / name;
  }

  StatusOr<Words> KithdCommand(const Member& member) const {
    Words words = {KithdPath(),           member.role, "--etcd",
                   First("etcd").address, "--listen",  member.address};
    const auto pass_on = [&](const std::string& flag, bool has_value) {
      if (!cluster_.settings.contains(flag)) return;
      words.push_back(flag);
      if (has_value) words.push_back(cluster_.settings.at(flag));
    };
    pass_on("--certs", true);
    pass_on("--insecure", false);
    if (member.role == "frontend") pass_on("--http", true);
    if (member.role == "manager") {
      for (const Parameter& flag : ManagerParameters()) {
        pass_on(flag.name(), flag.kind != Kind::kFlag);
      }
      if (options_.recover) words.emplace_back("--recover");
    } else if (member.role == "shard") {
      words.insert(words.end(), {"--dir", cluster_.FileOf(member).string(), "--name", member.name(),
                                 "--id", std::to_string(member.index)});
      pass_on("--cache-mb", true);
      if (const uint32_t zones = cluster_.NumberOf("--zones")) {
        words.insert(words.end(), {"--zone", fmt::format("zone-{}", member.index % zones)});
      }
    } else {
      KITH_ASSIGN_OR_RETURN(const Address listen, ParseAddress(member.address));
      if (listen.IsWildcard()) words.insert(words.end(), {"--advertise", member.DialAddress()});
    }
    return words;
  }

  Status Start(Member& member) {
    const bool is_etcd = member.role == "etcd";
    KITH_ASSIGN_OR_RETURN(const Words command,
                          is_etcd ? EtcdCommand(member) : KithdCommand(member));
    const StatusOr<Daemon> daemon =
        Daemon::Start(command, MemberEnvironment(), cluster_.FileOf(member, ".out"),
                      cluster_.FileOf(member, ".log"));
    if (is_etcd && absl::IsNotFound(daemon.status())) {
      return NotFound("etcd is not on the PATH; on Debian, `apt-get install etcd-server`");
    }
    KITH_ASSIGN_OR_RETURN(member.daemon, daemon);
    started_.insert(&member);
    return cluster_.Save();
  }

  bool HasSaidReady(const Member& member) const {
    std::error_code error;
    return member.role == "etcd" ||
           (fs::file_size(cluster_.FileOf(member, ".out"), error) > 0 && !error);
  }

  // The newest disk that has served at the member's address.
  const v1::ShardStatus* ShardOf(const Member& member) const {
    const v1::ShardStatus* newest = nullptr;
    for (const v1::ShardStatus& shard : status_.shards()) {
      if (member.role != "shard" || shard.address() != member.address) continue;
      if (newest == nullptr || shard.id() > newest->id()) newest = &shard;
    }
    return newest;
  }

  bool IsRemoved(const Member& member) const {
    return member.role == "shard" && std::ranges::any_of(status_.shards(), [&](const auto& shard) {
             return shard.id() == member.id && StateOf(shard) == ShardState::kRemoved;
           });
  }

  Status Ended(const Member& member) const {
    const fs::path log = cluster_.FileOf(member, ".log");
    return FailedPrecondition("{} ended: {} (see {})", member.name(), LastLine(log), log.string());
  }

  // OK if the member serves or is not meant to, and Unavailable if it yet may.
  Status Check(Member& member) {
    if (member.daemon.gone()) {
      if (IsRemoved(member)) return OkStatus();
      if (started_.contains(&member)) return Ended(member);
      KITH_RETURN_IF_ERROR(Start(member));
    } else if (HasSaidReady(member)) {
      if (member.role != "shard") return OkStatus();
      const v1::ShardStatus* shard = ShardOf(member);
      if (shard != nullptr && StateOf(*shard) != ShardState::kDown &&
          StateOf(*shard) != ShardState::kRemoved) {
        member.id = shard->id();
        return OkStatus();
      }
    }
    return Unavailable("{} is not ready (see {})", member.name(),
                       cluster_.FileOf(member, ".log").string());
  }

  // What stands between the cluster and serving in full.
  struct Survey {
    Status core;  // Of all but the shards, as Check gives it.
    Words ended_shards;
    Words awaited_shards;

    bool is_hopeless() const { return !core.ok() && !absl::IsUnavailable(core); }
    bool is_whole() const { return core.ok() && ended_shards.empty() && awaited_shards.empty(); }
  };

  Survey CheckAll(const Connection& connection) {
    Survey survey;
    if (HasSaidReady(First("frontend"))) {
      const StatusOr<v1::GetStatusResponse> status = connection.Call(v1::GetStatusRequest());
      if (status.ok()) status_ = *status;
      if (!status.ok()) survey.core = Unavailable("{}", MessageOf(status.status()));
    }
    for (Member& member : cluster_.members) {
      const Status one = Check(member);
      if (one.ok()) continue;
      const bool may_yet = absl::IsUnavailable(one);
      if (member.role == "shard") {
        (may_yet ? survey.awaited_shards : survey.ended_shards).emplace_back(MessageOf(one));
      } else if (!may_yet) {
        return {.core = one};
      } else {
        survey.core.Update(one);
      }
    }
    if (status_.leader().empty()) survey.core.Update(Unavailable("the front end has not answered"));
    return survey;
  }

  // Waits until the members have started or failed, and then a little for the cluster's health.
  Survey AwaitMembers(const Connection& connection) {
    Survey survey;
    std::optional<Clock::time_point> stalled_since;
    Await(options_.patience, [&] {
      survey = CheckAll(connection);
      if (survey.is_hopeless()) return true;
      const bool has_failures = !survey.ended_shards.empty();
      if (options_.recover && survey.is_whole()) return status_.healthy();
      const bool is_over = survey.core.ok() && survey.awaited_shards.empty();
      if (is_over && (has_failures || status_.healthy())) return true;
      // A recovery may hold back every shard until the one that has failed is back.
      if (!is_over && !(options_.recover && has_failures)) {
        stalled_since.reset();
        return false;
      }
      if (!stalled_since) stalled_since = Clock::now();
      return Clock::now() - *stalled_since > kHealthPatience;
    });
    return survey;
  }

  StatusOr<Launched> StartAndAwait(const std::vector<Member*>& dead) {
    ClientOptions options{.addresses = {First("frontend").DialAddress()},
                          .timeout = kStatusTimeout};
    KITH_RETURN_IF_ERROR(
        ReadCredentials(CertsFile(kAuthorityFile), CertsFile(kAdminTokenFile), options));
    for (Member* member : dead) KITH_RETURN_IF_ERROR(Start(*member));
    KITH_ASSIGN_OR_RETURN(const Connection connection, Connection::Open(std::move(options)));
    const Survey survey = AwaitMembers(connection);
    KITH_RETURN_IF_ERROR(cluster_.Save());
    if (survey.is_hopeless()) return survey.core;

    const auto too_late = [this](std::string_view what) {
      return fmt::format("after {} s, {}", options_.patience.count() / 1000.0, what);
    };
    if (!survey.core.ok() && !options_.recover) {
      return DeadlineExceeded("{}", too_late(MessageOf(survey.core)));
    }
    Words causes = survey.ended_shards;
    const size_t shards = std::ranges::count(cluster_.members, "shard", &Member::role);
    // They most likely share their cause.
    if (causes.size() == shards) return FailedPrecondition("no shard runs: {}", causes.front());
    if (!options_.recover) {
      for (const std::string& shard : survey.awaited_shards) causes.push_back(too_late(shard));
    } else if (!survey.is_whole() || !status_.healthy()) {
      causes.push_back(fmt::format("the recovery has not ended (see {})",
                                   cluster_.FileOf(First("manager"), ".log").string()));
    }
    Launched launched{.warnings = {status_.warnings().begin(), status_.warnings().end()}};
    if (causes.empty()) return launched;
    launched.shortfall = FailedPrecondition("{}; the rest is running", absl::StrJoin(causes, "; "));
    return launched;
  }

  ClusterDirectory& cluster_;
  const LaunchOptions options_;
  Random random_{RandomSeed()};
  std::set<const Member*> started_;
  v1::GetStatusResponse status_;  // The latest; empty until the front end has answered.
};

}  // namespace

Parameters ManagerParameters() {
  return {{"--replicas K", Kind::kCount, "The replicas that hold each write (1)"},
          {"--policy P", Kind::kText, "The placement policy (online)"},
          {"--no-locality", Kind::kFlag, "Keep only the K replicas"},
          {"--min-copies N", Kind::kCount, "Writes stop below this many copies (K, at least 1)"},
          {"--seed N", Kind::kSerial, "Seeds placement (1)"},
          {"--groups N", Kind::kCount, "The groups that users are put in"},
          {"--remove-after-s S", Kind::kCount, "Remove a shard that is down this long (1800)"}};
}

StatusOr<Launched> StartCluster(ClusterDirectory& cluster, const LaunchOptions& options) {
  return Launcher(cluster, options).Run();
}

Status StopCluster(const ClusterDirectory& cluster) {
  // Managers go before shards, or they would take each shard's end for a failure.
  for (const char* role : {"frontend", "manager", "shard", "etcd"}) {
    const auto end_with = [&](int signal) {
      for (const Member& member : cluster.members) {
        if (member.role != role) continue;
        member.daemon.Signal(signal);
        member.daemon.Signal(SIGCONT);
      }
      return Await(kStopPatience, [&] {
        return std::ranges::all_of(cluster.members, [&](const Member& member) {
          return member.role != role || member.daemon.gone();
        });
      });
    };
    if (!end_with(SIGTERM) && !end_with(SIGKILL)) {
      return DeadlineExceeded("a process of the role {} does not end", role);
    }
  }
  return OkStatus();
}

}  // namespace kith::command
