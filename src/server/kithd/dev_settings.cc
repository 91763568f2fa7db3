#include "server/kithd/dev_settings.h"

#include <algorithm>

#include <absl/strings/numbers.h>

namespace kith::kithd {
namespace {

constexpr uint32_t kDefaultShards = 4;
constexpr uint32_t kDefaultReplicas = 1;

std::optional<DevSettings> FromTable(TomlTable table) {
  DevSettings settings;
  uint32_t replicas = 0;
  uint32_t min_copies = 0;
  bool no_locality = false;
  uint64_t seed = 0;
  double master_cap = 0;
  double work_cap = 0;
  uint32_t groups = 0;
  double load_threshold = 0;
  const bool whole = absl::SimpleAtoi(table["shards"], &settings.shards) &&
                     absl::SimpleAtoi(table["replicas"], &replicas) &&
                     absl::SimpleAtoi(table["min-copies"], &min_copies) &&
                     absl::SimpleAtob(table["no-locality"], &no_locality) &&
                     absl::SimpleAtoi(table["seed"], &seed) &&
                     absl::SimpleAtod(table["master-cap"], &master_cap) &&
                     absl::SimpleAtod(table["work-cap"], &work_cap) &&
                     absl::SimpleAtoi(table["groups"], &groups) &&
                     absl::SimpleAtod(table["load-threshold"], &load_threshold);
  settings.cluster.set_replicas(replicas);
  settings.cluster.set_min_copies(min_copies);
  settings.cluster.set_policy(table["policy"]);
  settings.cluster.set_locality(!no_locality);
  settings.cluster.set_seed(seed);
  settings.cluster.set_master_cap(master_cap);
  settings.cluster.set_work_cap(work_cap);
  settings.cluster.set_groups(groups);
  settings.cluster.set_load_threshold(load_threshold);
  if (!whole || settings.shards > kMaxShards || !ValidateSettings(settings.cluster).ok()) {
    return std::nullopt;
  }
  return settings;
}

Status CheckUnchanged(const DevSettings& made_with, const DevSettings& asked_for,
                      const DataDirectory& directory) {
  const TomlTable asked = asked_for.ToTable();
  std::string differences;
  for (const auto& [flag, value] : made_with.ToTable()) {
    if (asked.at(flag) == value) continue;
    differences += fmt::format("{}--{} {}, not {}", differences.empty() ? "" : "; ", flag, value,
                               Printable(asked.at(flag)));
  }
  if (differences.empty()) return OkStatus();
  return FailedPrecondition(
      "the directory {} was made with other settings ({}): leave those flags out, or use another "
      "--dir",
      Quote(directory.path()), differences);
}

}  // namespace

TomlTable DevSettings::ToTable() const {
  const auto text = [](auto value) { return fmt::format("{}", value); };
  return {{"shards", text(shards)},
          {"replicas", text(cluster.replicas())},
          {"min-copies", text(cluster.min_copies())},
          {"policy", cluster.policy()},
          {"no-locality", text(!cluster.locality())},
          {"seed", text(cluster.seed())},
          {"master-cap", text(cluster.master_cap())},
          {"work-cap", text(cluster.work_cap())},
          {"groups", text(cluster.groups())},
          {"load-threshold", text(cluster.load_threshold())}};
}

StatusOr<DevSettings> ResolveDevSettings(const SettingsFlags& flags,
                                         const DataDirectory& directory) {
  DevSettings base;
  if (directory.remembered()) {
    std::optional<DevSettings> stored = FromTable(*directory.remembered());
    if (!stored) {
      return FailedPrecondition("{} is damaged: a setting is missing or malformed",
                                Quote(directory.PathOf(DataDirectory::kLabelFile)));
    }
    base = *std::move(stored);
  } else {
    base.shards = flags.shards.value_or(kDefaultShards);
    base.cluster =
        DefaultSettings(flags.replicas.value_or(std::min(kDefaultReplicas, base.shards - 1)));
  }
  DevSettings settings{flags.shards.value_or(base.shards), flags.Over(base.cluster)};
  if (directory.remembered()) KITH_RETURN_IF_ERROR(CheckUnchanged(base, settings, directory));
  if (settings.cluster.replicas() >= settings.shards) {
    return FailedPrecondition(
        "--replicas {} must be below --shards {}: a user's master and each of its replicas need a "
        "shard of their own",
        settings.cluster.replicas(), settings.shards);
  }
  KITH_RETURN_IF_ERROR(ValidateSettings(settings.cluster));
  return settings;
}

}  // namespace kith::kithd
