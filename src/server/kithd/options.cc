#include "server/kithd/options.h"

#include <algorithm>
#include <charconv>
#include <cmath>
#include <iostream>
#include <limits>

#include <CLI/CLI.hpp>
#include <filesystem>

#include "placement/social_hash.h"
#include "server/kithd/security.h"
#include "server/kithd/toml_file.h"

namespace kith::kithd {
namespace {

constexpr char kPublicAddress[] = "127.0.0.1:7440";
constexpr char kAnyLoopbackPort[] = "127.0.0.1:0";
constexpr size_t kMaxLabelBytes = 128;

constexpr char kFooter[] = R"(Examples:
  kithd dev --dir data --shards 4 --replicas 1 --http 127.0.0.1:7480
  kithd manager --certs certs --etcd 10.0.0.1:2379 --listen 10.0.0.2:7441 --replicas 2
  kithd shard --certs certs --etcd 10.0.0.1:2379 --listen 10.0.0.3:7442 --dir /var/lib/kith
  kithd frontend --certs certs --etcd 10.0.0.1:2379 --listen 10.0.0.4:7440

`kithd ROLE --help` lists a role's flags. When it is ready, kithd prints one line that ends in its
HOST:PORT. It logs to standard error, and SIGTERM or SIGINT stops it cleanly.
Exit status: 0 stopped, 1 failed, 2 wrong usage.)";

// The flags that need more than a conversion.
struct RawFlags {
  std::string listen;
  std::string advertise;
  std::vector<std::string> etcd;
  std::string config;
  std::string http;
  std::string certs;
};

// Adds a flag that gives `set` a decimal number within [min, max]. CLI11's own conversions would
// take "010" for 8, "-1" for a huge number and "nan" for one in any range.
template <typename Number, typename Setter>
CLI::Option* AddNumber(CLI::App& app, const std::string& flag, Number min, Number max, Setter set,
                       const std::string& help) {
  const auto convert = [=](const std::string& text) {
    Number value{};
    const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), value);
    const bool in_range = value >= min && value <= max;
    if (error != std::errc() || end != text.data() + text.size() || !in_range) {
      throw CLI::ValidationError(
          fmt::format("{} takes a number from {} to {}, not {}", flag, min, max, Quote(text)));
    }
    set(value);
  };
  return app.add_option_function<std::string>(flag, convert, help)->type_name("N");
}

template <typename Target>
auto Into(Target& target) {
  return [&target](const auto& value) { target = value; };
}

void AddSecurityFlags(CLI::App& app, SecurityFlags& flags, RawFlags& raw) {
  const auto add = [&](const char* flag, std::string& value, const char* type, const char* help) {
    app.add_option(flag, value, help)->type_name(type)->group("Security");
  };
  add("--certs", raw.certs, "DIR", "What `kith certs` has made; it stands for the next four flags");
  add("--tls-ca", flags.authority, "FILE", "The authority of the other servers and of etcd");
  add("--tls-cert", flags.certificate, "FILE", "This server's certificate");
  add("--tls-key", flags.key, "FILE", "Its key");
  add("--tokens", flags.tokens, "FILE", "Who may call; changes to it take effect within seconds");
  add("--tls-peer-name", flags.peer_name, "NAME",
      "What every server's certificate names [kith-server]");
  app.add_flag("--insecure", flags.insecure, "Allow addresses other than loopback without TLS")
      ->group("Security");
}

void AddCommonFlags(CLI::App& app, Options& options, RawFlags& raw, const char* default_listen) {
  app.add_option("--listen", raw.listen,
                 fmt::format("Where to listen; port 0 picks a free one [{}]", default_listen))
      ->type_name("HOST:PORT");
  app.add_option("--config", raw.config,
                 "A TOML file of flags, such as listen = \"...\"; the command line overrides it")
      ->type_name("FILE");
  app.add_option("--log-level", options.log_level, "How much to log [info]")
      ->check(CLI::IsMember({"debug", "info", "warn", "error", "off"}))
      ->type_name("LEVEL");
  app.add_option("--log-format", options.log_format,
                 "A line of text or of JSON for each entry [text]")
      ->check(CLI::IsMember({"text", "json"}))
      ->type_name("FORMAT");
  AddNumber<uint32_t>(app, "--slow-ms", 0, 86'400'000, Into(options.slow_millis),
                      "Log the calls that take this long; 0: none [1000]");
  app.add_option("--http", raw.http,
                 "Where to serve health checks, metrics and the console [nowhere]")
      ->type_name("HOST:PORT");
  AddSecurityFlags(app, options.security, raw);
}

void AddClusterFlags(CLI::App& app, Options& options, RawFlags& raw) {
  app.add_option("--etcd", raw.etcd, "The members of etcd, separated by commas")
      ->required()
      ->allow_extra_args(false)
      ->type_name("ADDRS");
  app.add_option("--etcd-user", options.etcd.user, "Who logs in to etcd, if it asks for that")
      ->type_name("NAME");
  app.add_option("--etcd-password-file", options.etcd.password_file, "Holds that user's password")
      ->type_name("FILE");
  app.add_option("--cluster", options.etcd.cluster_name,
                 "Tells apart clusters that share an etcd [default]")
      ->type_name("NAME");
  app.add_option("--advertise", raw.advertise,
                 "Where others reach this process, if not at --listen; port 0 is the bound one")
      ->type_name("HOST:PORT");
}

void AddStorageFlags(CLI::App& app, Options& options) {
  app.add_option("--dir", options.directory, "The data directory, made if need be")
      ->required()
      ->type_name("DIR");
  AddNumber<size_t>(app, "--cache-mb", 1, size_t{1} << 24, Into(options.cache_mb),
                    "Memory for caches and write buffers, in MiB [512]");
}

// Returns --replicas, whose default depends on the role.
CLI::Option* AddSettingsFlags(CLI::App& app, SettingsFlags& flags) {
  const std::string group = "Fixed when the cluster is made";
  CLI::Option* replicas =
      AddNumber<uint32_t>(app, "--replicas", 0, kMaxShards, Into(flags.replicas),
                          "K: the replicas that hold a write before it is acknowledged")
          ->group(group);
  AddNumber<uint32_t>(app, "--min-copies", 1, kMaxShards, Into(flags.min_copies),
                      "Writes stop while a user has fewer copies up [K, at least 1]")
      ->group(group);
  app.add_option_function<std::string>(
         "--policy", Into(flags.policy),
         "online, paper, refined, metis, modularity, social-hash, hash or full [online]")
      ->type_name("NAME")
      ->group(group);
  app.add_flag("--no-locality", flags.no_locality,
               "Keep only the K replicas, and no copies beside a user's readers")
      ->group(group);
  AddNumber<uint64_t>(app, "--seed", 0, std::numeric_limits<uint64_t>::max(), Into(flags.seed),
                      "Seeds placement [1]")
      ->group(group);
  AddNumber<double>(app, "--master-cap", 1, 1000, Into(flags.master_cap),
                    "The fullest shard over the mean, in users [1.03]")
      ->group(group);
  AddNumber<double>(app, "--work-cap", 1, 1000, Into(flags.work_cap),
                    "The same in local edges [1.10]")
      ->group(group);
  AddNumber<uint32_t>(
      app, "--groups", 1, placement::kMaxGroups, Into(flags.groups),
      fmt::format("The groups that users are put in [{}]", placement::kDefaultGroups))
      ->group(group);
  AddNumber<double>(app, "--load-threshold", 1, 1000, Into(flags.load_threshold),
                    "Under social-hash, groups move once a shard has this times its share [1.2]")
      ->group(group);
  return replicas;
}

void AddMoveRateFlag(CLI::App& app, ManagerOptions& manager) {
  AddNumber<double>(
      app, "--move-mb-per-s", 0, 1e6,
      [&manager](double rate) { manager.move_bytes_per_second = std::ceil(rate * kMiB); },
      "In a new cluster, how fast each shard sends copies, in MiB a second; 0: no limit [64]");
}

void AddRecoverFlag(CLI::App& app, ManagerOptions& manager) {
  app.add_flag("--recover", manager.recover,
               "Rebuild the directory from the shards if the metadata store has lost any of it");
}

void AddDev(CLI::App& root, Options& options, RawFlags& raw) {
  CLI::App& app = *root.add_subcommand("dev", "A whole cluster in one process and one directory");
  app.footer("The fixed flags are remembered in the directory, and may be left out later.");
  AddStorageFlags(app, options);
  AddCommonFlags(app, options, raw, kPublicAddress);
  AddNumber<size_t>(app, "--threads", 1, kMaxShards, Into(options.threads),
                    "The threads that the shards share [one less than the cores]");
  AddMoveRateFlag(app, options.manager);
  AddRecoverFlag(app, options.manager);
  CLI::Option* shards = AddNumber<uint32_t>(app, "--shards", 1, kMaxShards,
                                            Into(options.settings.shards), "How many shards [4]");
  CLI::Option* replicas = AddSettingsFlags(app, options.settings);
  replicas->description(replicas->get_description() + " [1]");
  shards->group(replicas->get_group());
}

void AddFrontEnd(CLI::App& root, Options& options, RawFlags& raw) {
  CLI::App& app = *root.add_subcommand("frontend", "Takes a cluster's calls, and routes them");
  AddClusterFlags(app, options, raw);
  AddCommonFlags(app, options, raw, kPublicAddress);
}

void AddShard(CLI::App& root, Options& options, RawFlags& raw) {
  CLI::App& app = *root.add_subcommand("shard", "Stores a part of a cluster's graph");
  AddClusterFlags(app, options, raw);
  AddStorageFlags(app, options);
  AddCommonFlags(app, options, raw, kAnyLoopbackPort);
  app.add_option("--name", options.shard.name,
                 "The place that this disk fills: a new disk of the same name replaces it "
                 "[the advertised address]")
      ->type_name("NAME");
  AddNumber<ShardId>(app, "--id", 0, kMaxShards - 1, Into(options.shard.preferred_id),
                     "For a new disk, the shard number to take if it was never used");
  app.add_option("--zone", options.shard.zone, "The failure domain; guards span zones")
      ->type_name("NAME");
  AddNumber<double>(app, "--weight", 0.001, 1000, Into(options.shard.weight),
                    "This shard's share of the users, against the others' [1]");
}

void AddManager(CLI::App& root, Options& options, RawFlags& raw) {
  CLI::App& app = *root.add_subcommand(
      "manager", "Serves a cluster's directory and, if it leads, places users and moves them");
  AddClusterFlags(app, options, raw);
  AddCommonFlags(app, options, raw, kAnyLoopbackPort);
  ManagerOptions& manager = options.manager;
  AddNumber<uint32_t>(
      app, "--down-after-ms", 100, 86'400'000,
      [&manager](uint32_t millis) { manager.down_after = std::chrono::milliseconds(millis); },
      "Silence after which a shard's guards take over [1500]");
  AddNumber<uint32_t>(
      app, "--repair-after-s", 0, 86'400,
      [&manager](uint32_t seconds) { manager.repair_after = std::chrono::seconds(seconds); },
      "Time down after which a shard's users get new guards [5]");
  AddNumber<uint32_t>(
      app, "--repair-after-stop-s", 0, 86'400,
      [&manager](uint32_t seconds) { manager.repair_after_stop = std::chrono::seconds(seconds); },
      "The same for a shard that was stopped with SIGTERM [60]");
  AddNumber<uint32_t>(
      app, "--remove-after-s", 0, 1'000'000'000,
      [&manager](uint32_t seconds) { manager.remove_after = std::chrono::seconds(seconds); },
      "Time down after which a shard's copies are made again elsewhere; 0: never [1800]");
  AddNumber<uint32_t>(
      app, "--etcd-compact-s", 0, 86'400,
      [&options](uint32_t seconds) { options.etcd.compact_period = std::chrono::seconds(seconds); },
      "How often the leader discards the history of the whole etcd; 0: never [10]");
  AddMoveRateFlag(app, manager);
  AddRecoverFlag(app, manager);
  AddSettingsFlags(app, options.settings)->required();
}

// The flag's value if it is on the command line; empty for one that has none.
std::optional<std::string> FindFlag(const std::vector<std::string>& arguments,
                                    const std::string& flag) {
  for (size_t i = 0; i < arguments.size(); ++i) {
    if (arguments[i] == flag) return i + 1 < arguments.size() ? arguments[i + 1] : "";
    if (arguments[i].starts_with(flag + "=")) return arguments[i].substr(flag.size() + 1);
  }
  return std::nullopt;
}

// Returns the subcommand of the role with that name, or null.
CLI::App* FindRole(CLI::App& root, const std::string& name) {
  const auto roles = root.get_subcommands([&](CLI::App* app) { return app->get_name() == name; });
  return roles.empty() ? nullptr : roles.front();
}

// Adds the flags of the --config file that the command line does not have. Those in the role's own
// table, such as [shard], override those at the top.
Status AddConfigFile(CLI::App& root, std::vector<std::string>& arguments) {
  const std::optional<std::string> path = FindFlag(arguments, "--config");
  const CLI::App* role = arguments.empty() ? nullptr : FindRole(root, arguments.front());
  if (!path || path->empty() || role == nullptr) return OkStatus();
  const StatusOr<TomlFile> file = ReadTomlFile(*path);
  if (!file.ok()) return InvalidArgument("{}", MessageOf(file.status()));

  for (const auto& [name, table] : *file) {
    if (!name.empty() && FindRole(root, name) == nullptr) {
      return InvalidArgument("{}: the table {} names no role", Quote(*path), Quote(name));
    }
  }
  for (const std::string& name : {role->get_name(), std::string()}) {
    if (!file->contains(name)) continue;
    for (const auto& [key, value] : file->at(name)) {
      std::string flag = "--" + key;
      std::ranges::replace(flag, '_', '-');
      const CLI::Option* option = role->get_option_no_throw(flag);
      if (option == nullptr || flag == "--config" || flag == "--help") {
        return InvalidArgument("{}: `kithd {}` has no setting {}", Quote(*path), role->get_name(),
                               Quote(key));
      }
      if (value.empty() || FindFlag(arguments, flag)) continue;
      arguments.insert(arguments.begin() + 1, fmt::format("{}={}", flag, value));
    }
  }
  return OkStatus();
}

Status CheckLabel(std::string_view flag, const std::string& label) {
  if (label.size() <= kMaxLabelBytes && Printable(label) == label) return OkStatus();
  return InvalidArgument("{} takes up to {} bytes of printable UTF-8", flag, kMaxLabelBytes);
}

Status Complete(const RawFlags& raw, Options& options) {
  const bool is_public = options.role == Role::kDev || options.role == Role::kFrontEnd;
  const char* default_listen = is_public ? kPublicAddress : kAnyLoopbackPort;
  const auto listen = ParseAddress(raw.listen.empty() ? default_listen : raw.listen);
  KITH_RETURN_IF_ERROR(WithContext(listen.status(), "--listen"));
  options.listen = *listen;
  if (!raw.advertise.empty()) {
    const auto advertise = ParseAddress(raw.advertise);
    KITH_RETURN_IF_ERROR(WithContext(advertise.status(), "--advertise"));
    options.advertise = *advertise;
  }
  if (const Address& dialled = options.advertise.value_or(options.listen);
      options.role != Role::kDev && dialled.IsWildcard()) {
    return InvalidArgument("other processes cannot dial {}: say with --advertise where they can",
                           dialled.ToString());
  }
  for (const std::string& list : raw.etcd) {
    std::ranges::move(SplitAddresses(list), std::back_inserter(options.etcd.endpoints));
  }
  if (options.directory.empty() && (options.role == Role::kDev || options.role == Role::kShard)) {
    return InvalidArgument("--dir is empty");
  }
  if (!raw.http.empty()) {
    const auto http = ParseAddress(raw.http);
    KITH_RETURN_IF_ERROR(WithContext(http.status(), "--http"));
    options.http = *http;
  }
  SecurityFlags& security = options.security;
  for (const auto& [path, name] : {std::pair{&security.authority, +kAuthorityFile},
                                   {&security.certificate, kServerFile},
                                   {&security.key, kServerKeyFile},
                                   {&security.tokens, kTokensFile}}) {
    if (path->empty() && !raw.certs.empty()) *path = std::filesystem::path(raw.certs) / name;
  }
  KITH_RETURN_IF_ERROR(CheckExposure(options));
  KITH_RETURN_IF_ERROR(CheckLabel("--name", options.shard.name));
  return CheckLabel("--zone", options.shard.zone);
}

}  // namespace

v1::ClusterSettings SettingsFlags::Over(v1::ClusterSettings settings) const {
  if (replicas) settings.set_replicas(*replicas);
  if (min_copies) settings.set_min_copies(*min_copies);
  if (policy) settings.set_policy(*policy);
  if (no_locality || policy == "social-hash") settings.set_locality(false);
  if (seed) settings.set_seed(*seed);
  if (master_cap) settings.set_master_cap(*master_cap);
  if (work_cap) settings.set_work_cap(*work_cap);
  if (groups) settings.set_groups(*groups);
  if (load_threshold) settings.set_load_threshold(*load_threshold);
  return settings;
}

StatusOr<std::optional<Options>> ParseCommandLine(std::vector<std::string> arguments,
                                                  const std::string& version) {
  Options options;
  RawFlags raw;
  CLI::App root("The server of Kith, a sharded social-graph store.", "kithd");
  root.set_version_flag("--version", "kithd " + version, "Print the version and exit");
  root.require_subcommand(1);
  root.get_formatter()->label("SUBCOMMAND", "ROLE");
  root.get_formatter()->column_width(32);
  // The subcommands are added in the order of the enum Role.
  for (const auto add : {AddDev, AddFrontEnd, AddShard, AddManager}) add(root, options, raw);
  for (CLI::App* role : root.get_subcommands({})) role->group("Roles");
  root.footer(kFooter);

  if (arguments.empty() || (!arguments[0].starts_with('-') && !FindRole(root, arguments[0]))) {
    return InvalidArgument("the first word is a role: dev, frontend, shard or manager");
  }
  KITH_RETURN_IF_ERROR(AddConfigFile(root, arguments));
  std::ranges::reverse(arguments);  // CLI11 takes them from the back.
  try {
    root.parse(arguments);
  } catch (const CLI::Success& request) {
    root.exit(request, std::cout, std::cerr);
    return std::nullopt;
  } catch (const CLI::Error& error) {
    return InvalidArgument("{}", Printable(error.what()));
  }
  const std::vector<CLI::App*> roles = root.get_subcommands({});
  options.role = static_cast<Role>(std::ranges::find_if(roles, &CLI::App::parsed) - roles.begin());
  KITH_RETURN_IF_ERROR(Complete(raw, options));
  return options;
}

}  // namespace kith::kithd
