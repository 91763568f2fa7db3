// `kith cluster`: a cluster of separate processes on this machine.
#include <absl/strings/ascii.h>
#include <algorithm>

#include "base/disk_file.h"
#include "base/limits.h"
#include "net/grpc/address.h"
#include "placement/planner.h"
#include "server/security/certificates.h"
#include "tools/kith/cluster_launcher.h"
#include "tools/kith/command_line.h"

namespace kith::command {
namespace {

using Access = ClusterDirectory::Access;

constexpr uint32_t kDefaultShards = 4;
constexpr uint32_t kMaxManagers = kShardPortOffset - kManagerPortOffset;
constexpr int64_t kUpTimeoutMillis = 60'000;

uint32_t CountOf(const ClusterDirectory& cluster, std::string_view role) {
  return std::ranges::count(cluster.members, role, &Member::role);
}

Parameters SettingParameters() {
  return ManagerParameters() +
         Parameters{{"--listen HOST:PORT", Kind::kText,
                     fmt::format("The front end; port 0 picks a free one ({})", kDefaultAddress)},
                    {"--port-base N", Kind::kCount,
                     "The front end's port, which the others follow (free ones)"},
                    {"--zones N", Kind::kCount, "Deal the shards out to this many zones (none)"},
                    {"--cache-mb N", Kind::kCount, "Each shard's memory for caches, in MiB"},
                    {"--http HOST:PORT", Kind::kText, "The front end's console and metrics (none)"},
                    {"--certs DIR", Kind::kBytes, "Use TLS and tokens, from `kith certs`"}};
}

Status MergeSettings(const Arguments& arguments, ClusterDirectory& cluster) {
  if (const uint32_t base = arguments.Count("--port-base", 1); base == 0 || base > UINT16_MAX) {
    return UsageError("--port-base must be from 1 to {}", UINT16_MAX);
  }
  auto& settings = cluster.settings;
  settings.insert({{"--listen", std::string(kDefaultAddress)},
                   {"--replicas", arguments.Count("--shards") == 1 ? "0" : "1"},
                   {"--policy", "online"},
                   {"--seed", "1"},
                   {"--zones", "0"}});
  for (const Parameter& parameter : SettingParameters() + Parameters{{"--insecure"}}) {
    const std::string flag = parameter.name();
    if (!arguments.Has(flag)) continue;
    std::error_code ignored;
    const std::string value =
        flag == "--certs" ? std::filesystem::weakly_canonical(
                                std::filesystem::absolute(arguments.Text(flag), ignored), ignored)
                                .string()
                          : arguments.Text(flag);
    const bool is_set = settings.contains(flag);
    if (is_set && settings.at(flag) == value) continue;
    const bool needs_restart = flag == "--certs" || flag == "--http" || flag == "--port-base";
    if (needs_restart && !std::ranges::all_of(cluster.members, &Daemon::gone, &Member::daemon)) {
      return FailedPrecondition("{} changes only while the cluster is down", flag);
    }
    const bool is_fixed = !needs_restart && flag != "--insecure" && flag != "--listen" &&
                          flag != "--cache-mb" && flag != "--remove-after-s";
    if (is_fixed && cluster.is_made()) {
      return FailedPrecondition(
          "{} was made {}, which cannot change", cluster.path.string(),
          is_set ? fmt::format("with {} {}", flag, settings.at(flag)) : "without " + flag);
    }
    for (Member& member : cluster.members) {
      if (flag != "--listen" || member.role != "frontend" || member.address == value) continue;
      if (!member.daemon.gone()) {
        return FailedPrecondition("the cluster is running at {}; `kith cluster down` stops it",
                                  member.address);
      }
      member.address.clear();
    }
    settings[flag] = value;
    if (flag == "--port-base" && !arguments.Has("--listen")) {
      const std::string& listen = settings.at("--listen");
      settings["--listen"] = listen.substr(0, listen.rfind(':') + 1) + value;
    }
  }
  for (const char* flag : {"--listen", "--http"}) {
    if (!settings.contains(flag)) continue;
    const StatusOr<Address> address = ParseAddress(settings.at(flag));
    KITH_RETURN_IF_ERROR(AsUsageError(WithContext(address.status(), flag)));
    if (address->IsLoopback() || settings.contains("--certs") || settings.contains("--insecure"))
      continue;
    return UsageError(
        "{} {} can be reached from other machines: give --certs for TLS, or --insecure to do "
        "without",
        flag, address->ToString());
  }
  return OkStatus();
}

Status AddMembers(const Arguments& arguments, ClusterDirectory& cluster) {
  const uint32_t old_shards = CountOf(cluster, "shard");
  const uint32_t shards = arguments.Count("--shards", old_shards > 0 ? old_shards : kDefaultShards);
  const uint32_t managers = arguments.Count("--managers", 1);
  if (managers == 0 || managers > kMaxManagers) {
    return UsageError("--managers must be from 1 to {}", kMaxManagers);
  }
  const uint32_t replicas = cluster.NumberOf("--replicas");
  KITH_RETURN_IF_ERROR(AsUsageError(placement::Validate({.shards = shards, .replicas = replicas})));
  KITH_RETURN_IF_ERROR(
      AsUsageError(placement::ParsePolicy(cluster.settings.at("--policy")).status()));
  if (arguments.Count("--min-copies") > replicas + 1) {
    return UsageError("--min-copies must be at most one more than --replicas");
  }
  if (cluster.settings.contains("--port-base") &&
      cluster.NumberOf("--port-base") + kShardPortOffset + std::max(shards, old_shards) - 1 >
          UINT16_MAX) {
    return UsageError("--port-base leaves too few ports for the shards");
  }
  if (shards < old_shards) {
    Note(fmt::format("Keeping all {} shards; `kith shard drain` empties one.", old_shards));
  }
  for (const auto& [role, count] :
       {std::pair{"etcd", 1U}, {"manager", managers}, {"shard", shards}, {"frontend", 1U}}) {
    for (uint32_t index = CountOf(cluster, role); index < count; ++index) {
      cluster.members.push_back({.role = role, .index = index, .id = index});
    }
  }
  return OkStatus();
}

// Only live processes are under "processes", so that a script never signals a stale pid.
Report Describe(const ClusterDirectory& cluster) {
  List all;
  List live;
  List dead;
  std::string address;
  for (const Member& member : cluster.members) {
    if (member.role == "frontend") address = member.DialAddress();
    const Daemon::State state = member.daemon.state();
    const bool is_live = state == Daemon::State::kRunning || state == Daemon::State::kStopped;
    Record record = {{"role", member.role}, {"id", member.id}};
    if (is_live) record.emplace_back("pid", member.daemon.pid);
    const char* live_state = state == Daemon::State::kStopped ? "stopped" : "running";
    record.emplace_back("state", is_live ? live_state : "dead");
    record.emplace_back("address", member.address);
    record.emplace_back("log", cluster.FileOf(member, ".log").string());
    if (member.role == "shard" || member.role == "etcd") {
      record.emplace_back("dir", cluster.FileOf(member).string());
    }
    all.emplace_back(record);
    (is_live ? live : dead).emplace_back(std::move(record));
  }
  return {{{"address", address}, {"processes", live}, {"dead", dead}},
          Table(all, {"role", "id", "pid", "state", "address", "log"})};
}

StatusOr<Report> Up(const Arguments& arguments) {
  KITH_ASSIGN_OR_RETURN(ClusterDirectory cluster,
                        ClusterDirectory::Open(arguments.Text("--dir"), Access::kCreate));
  KITH_RETURN_IF_ERROR(MergeSettings(arguments, cluster));
  KITH_RETURN_IF_ERROR(AddMembers(arguments, cluster));
  const std::chrono::milliseconds patience(arguments.Integer("--timeout", kUpTimeoutMillis));
  if (arguments.Has("--recover") && !cluster.is_made()) {
    return NotFound("{} holds no cluster to recover", cluster.path.string());
  }
  KITH_ASSIGN_OR_RETURN(const Launched launched,
                        StartCluster(cluster, {patience, arguments.Has("--recover")}));
  cluster.settings["--made"] = "true";
  KITH_RETURN_IF_ERROR(cluster.Save());

  for (const std::string& warning : launched.warnings) Note("warning: " + warning);
  Report report = Describe(cluster);
  const Member& front_end = *std::ranges::find(cluster.members, "frontend", &Member::role);
  report.status = launched.shortfall;
  report.footnote =
      fmt::format("{}: export KITH_ADDR={}", report.status.ok() ? "Ready" : "Partly up",
                  front_end.DialAddress());
  if (const auto certs = cluster.settings.find("--certs"); certs != cluster.settings.end()) {
    report.footnote += fmt::format(" KITH_TLS_CA={0}/{1} KITH_TOKEN_FILE={0}/{2}", certs->second,
                                   kAuthorityFile, kAdminTokenFile);
  }
  if (cluster.settings.contains("--http")) {
    // The last word that the front end has printed.
    KITH_ASSIGN_OR_RETURN(const std::string said,
                          ReadFile(cluster.FileOf(front_end, ".out"), kKiB));
    const std::string url(absl::StripTrailingAsciiWhitespace(said.substr(said.rfind(' ') + 1)));
    report.data.emplace_back("console", url);
    Note("The console is at " + url);
  }
  return report;
}

StatusOr<Report> Ps(const Arguments& arguments) {
  KITH_ASSIGN_OR_RETURN(const ClusterDirectory cluster,
                        ClusterDirectory::Open(arguments.Text("--dir"), Access::kRead));
  return Describe(cluster);
}

StatusOr<Report> Down(const Arguments& arguments) {
  KITH_ASSIGN_OR_RETURN(const ClusterDirectory cluster,
                        ClusterDirectory::Open(arguments.Text("--dir"), Access::kChange));
  KITH_RETURN_IF_ERROR(StopCluster(cluster));
  Report report = Describe(cluster);
  report.text = "stopped; the data is kept, and `kith cluster up` starts it again\n";
  return report;
}

}  // namespace

Commands ClusterCommands() {
  const Parameters directory = {
      {"--dir DIR", Kind::kBytes, "Holds the cluster's data and logs", Arity::kRequired}};
  return {{"cluster up", "Start a cluster of local processes, or restart those that have died",
           directory +
               Parameters{{"--shards N", Kind::kCount, "Shards; a higher number adds some (4)"},
                          {"--managers M", Kind::kCount, "Managers: one leads (1)"},
                          {"--recover", Kind::kFlag,
                           "Restart all, and rebuild what etcd has lost from the shards"}} +
               SettingParameters(),
           Up},
          {"cluster ps", "List a local cluster's processes", directory, Ps},
          {"cluster down", "Stop a local cluster, and keep its data", directory, Down}};
}

}  // namespace kith::command
