#include "bench/systems/systems.h"

#include <algorithm>
#include <array>
#include <cmath>

#include "base/ids.h"
#include "bench/harness/measure.h"
#include "bench/systems/kith_cluster.h"
#include "bench/systems/postgres.h"
#include "bench/systems/redis.h"

namespace kith::bench {
namespace {

enum class Engine { kKith, kPostgres, kRedis };

struct SystemKind {
  std::string_view name;
  Engine engine;
  KithPolicy policy = KithPolicy::kOnline;
  // The peer gives up something that Kith offers, and may be faster for it.
  bool specialised = false;
};

constexpr std::array kSystemKinds = {
    SystemKind{"kith", Engine::kKith},
    SystemKind{"kith-hash", Engine::kKith, KithPolicy::kHash},
    SystemKind{"kith-full", Engine::kKith, KithPolicy::kFull},
    SystemKind{"kith-social-hash", Engine::kKith, KithPolicy::kSocialHash},
    SystemKind{"postgres", Engine::kPostgres},
    SystemKind{.name = "postgres-grouped", .engine = Engine::kPostgres, .specialised = true},
    SystemKind{"redis", Engine::kRedis},
    SystemKind{.name = "redis-inline", .engine = Engine::kRedis, .specialised = true}};

StatusOr<SystemKind> KindNamed(const std::string& name) {
  const auto* kind = std::ranges::find(kSystemKinds, name, &SystemKind::name);
  if (kind == kSystemKinds.end()) return InvalidArgument("there is no system {}", Quote(name));
  return *kind;
}

Status CheckInstalled(Engine engine, const SystemOptions& options) {
  if (engine == Engine::kPostgres) return FindPostgres().status();
  if (engine == Engine::kRedis) return FindRedis().status();
  return options.dev ? OkStatus() : FindProgram("etcd").status();
}

StatusOr<std::unique_ptr<System>> StartSystem(const SystemKind& kind,
                                              const SystemOptions& options) {
  if (kind.engine == Engine::kPostgres) return StartPostgres(options, kind.specialised);
  if (kind.engine == Engine::kRedis) return StartRedis(options, kind.specialised);
  return KithCluster::Start(options, kind.policy);
}

}  // namespace

Figures Footprint::ToFigures() const {
  return {
      {"synced_copies", uint64_t{synced_copies}},
      {"copies_per_user", copies_per_user},
      {"disk_mib", Mebibytes(disk_bytes)},
      {"peak_store_mib", Mebibytes(peak_store_bytes)},
      {"largest_shard_mib", largest_shard ? Mebibytes(largest_shard->resident_bytes) : NAN},
      {"largest_shard_copies", largest_shard ? static_cast<double>(largest_shard->copies) : NAN}};
}

std::vector<std::string> SystemNames() {
  std::vector<std::string> names;
  names.reserve(kSystemKinds.size());
  for (const SystemKind& kind : kSystemKinds) names.emplace_back(kind.name);
  return names;
}

std::vector<std::string> KithNames() {
  std::vector<std::string> names = SystemNames();
  std::erase_if(names, [](const auto& name) { return KindNamed(name)->engine != Engine::kKith; });
  return names;
}

Status ForEachSystem(const std::vector<std::string>& names, const SystemOptions& options,
                     const std::function<Status(const std::string& name, System&)>& measure) {
  for (const std::string& name : names) {
    KITH_ASSIGN_OR_RETURN(const SystemKind kind, KindNamed(name));
    KITH_RETURN_IF_ERROR(CheckInstalled(kind.engine, options));
  }
  for (const std::string& name : names) {
    fmt::print(stderr, "{}:\n", name);
    const auto system = StartSystem(*KindNamed(name), options);
    KITH_RETURN_IF_ERROR(
        WithContext(system.ok() ? measure(name, **system) : system.status(), name));
  }
  return OkStatus();
}

StatusOr<std::unique_ptr<bg::Store>> OpenBgStore(const std::string& name, const Endpoint& endpoint,
                                                 const SystemOptions& options,
                                                 const bg::Society& society) {
  KITH_ASSIGN_OR_RETURN(const SystemKind kind, KindNamed(name));
  if (kind.engine == Engine::kPostgres) return OpenPostgresBg(endpoint, options, society);
  if (kind.engine == Engine::kRedis) return OpenRedisBg(endpoint, options, society);
  return OpenKithBg(endpoint, society);
}

}  // namespace kith::bench
