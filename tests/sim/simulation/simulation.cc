#include "sim/simulation/simulation.h"

#include <algorithm>

#include "sim/simulation/epilogues.h"
#include "sim/simulation/ordeals.h"

namespace kith::sim {
namespace {

constexpr Duration kConvergenceLimit = 60s;
constexpr uint64_t kSeedsPerTown = 3;

// Small limits make rare paths common.
ClusterOptions ChooseOptions(Random random) {
  const auto between = [&](uint64_t low, uint64_t high) {
    return low + random.Below(high - low + 1);
  };
  const uint32_t replicas = random.Chance(0.1) ? 0 : between(1, 2);
  ClusterOptions options;
  options.shards =
      replicas + between(replicas > 0 && random.Chance(0.1) ? 1 : 2, replicas < 2 ? 3 : 2);
  options.managers = between(1, 2);
  options.front_ends = between(1, 2);
  if (random.Chance(0.2)) options.zones = between(2, 3);
  v1::ClusterSettings& settings = options.manager.settings;
  settings = DefaultSettings(replicas);
  settings.set_seed(random.Next());
  if (random.Chance(0.25)) settings.set_min_copies(between(1, replicas + 1));
  if (random.Chance(0.2)) settings.set_policy(random.Chance(0.5) ? "paper" : "hash");
  if (random.Chance(0.4)) options.manager.snapshot_after_bytes = between(1, 2000);
  if (random.Chance(0.2)) options.manager.move_bytes_per_second = between(20'000, 200'000);
  if (random.Chance(0.5)) options.shard.snapshot_segment_bytes = between(1, 600);
  if (random.Chance(0.4)) options.shard.cache_bytes = between(0, 8000);
  // A scrub would mend what a fault in replication has broken, so most runs have none.
  options.shard.scrub_period = random.Chance(0.2) ? 100ms : 0ms;
  if (random.Chance(0.15)) options.front_end.route_cache_entries = between(2, 6);
  if (random.Chance(0.5)) options.shard.sweep_pause = between(0, 300) * 1ms;
  options.shard.journal_time = between(1, 8000) * 1ms;
  if (random.Chance(0.3)) options.shard.journal_bytes = between(0, 4000);
  if (random.Chance(0.4)) options.cold_share = 0.3;
  // Slow steps split even a small cluster's long work into many turns.
  if (random.Chance(0.3)) options.step_time = between(20, 400) * 1us;
  options.manager.repair_after = (random.Chance(0.6) ? 0 : between(1, 3000)) * 1ms;
  options.manager.repair_after_stop = between(0, 3000) * 1ms;
  if (random.Chance(0.25)) options.shard.read_step_users = 1;
  options.near_shards = random.Chance(0.3);
  return options;
}

Status Run(Cluster& cluster, Workload& workload, Tally& tally) {
  KITH_RETURN_IF_ERROR(WithContext(cluster.AwaitHealthy(), "at the start"));
  KITH_RETURN_IF_ERROR(WithContext(workload.Prepare(), "at the start"));
  Random& random = cluster.scheduler().random();
  Nemesis nemesis(cluster, workload, tally);
  Ordeals ordeals(cluster, workload, nemesis);
  workload.SetActive(true);
  for (int i = 0; i < 3; ++i) {
    workload.Burst();
    cluster.scheduler().RunFor(20ms);
  }
  for (uint64_t round = 2 + random.Below(6); round > 0; --round) {
    ordeals.MaybeTakeImages();
    nemesis.Strike();
    if (random.Chance(0.06)) {
      KITH_RETURN_IF_ERROR(WithContext(nemesis.EraseDisks(), "erasing"));
      ordeals.ForgetDiskImages();
    }
    if (random.Chance(0.06))
      KITH_RETURN_IF_ERROR(WithContext(ordeals.RollBackDisks(), "rolling back"));
    if (random.Chance(0.02)) KITH_RETURN_IF_ERROR(WithContext(ordeals.StartTwin(), "with a twin"));
    if (random.Chance(0.03))
      KITH_RETURN_IF_ERROR(WithContext(ordeals.LoseMetadata(), "recovering"));
    if (random.Chance(0.03))
      KITH_RETURN_IF_ERROR(WithContext(ordeals.Endure(), "in a lasting fault"));
    if (random.Chance(0.05)) KITH_RETURN_IF_ERROR(nemesis.StopControlPath());
  }
  workload.SetActive(false);
  KITH_RETURN_IF_ERROR(WithContext(nemesis.Retire(), "after the faults"));
  KITH_RETURN_IF_ERROR(workload.Drain(kConvergenceLimit));
  // A cluster also settles around a shard that is briefly down, and has more to do when it returns.
  for (int round = 0; round < 2; ++round) {
    KITH_RETURN_IF_ERROR(cluster.Settle(kConvergenceLimit));
    KITH_RETURN_IF_ERROR(WithContext(cluster.AwaitHealthy(), "once settled"));
  }
  KITH_RETURN_IF_ERROR(WithContext(cluster.Verify(), "verify"));
  return workload.ReadBack();
}

Status RunEpilogue(Cluster& cluster, const Workload& workload, Tally& tally) {
  Random& random = cluster.scheduler().random();
  const std::string& user = Pick(random, workload.history().residents);
  // Reading back claims names, which may make buckets, and so move masters.
  KITH_RETURN_IF_ERROR(cluster.Settle());
  if (cluster.options().shard.scrub_period > 0ms && random.Chance(0.5)) {
    ++tally["damaged rows"];
    return WithContext(DamageMastersRow(cluster, user), "with a damaged row");
  }
  if (cluster.options().manager.settings.replicas() > 0 || random.Chance(0.5)) return OkStatus();
  ++tally["accepted losses"];
  return WithContext(LoseOnlyCopy(cluster, user), "with the only copy damaged");
}

Status CheckConduct(Cluster& cluster) {
  if (!cluster.misconduct().empty()) return Internal("{}", cluster.misconduct().front());
  for (const Machine* machine : cluster.machines()) {
    KITH_RETURN_IF_ERROR(WithContext(machine->fatal(), machine->address() + " gave up"));
  }
  return OkStatus();
}

}  // namespace

Outcome Simulate(uint64_t seed, Tally& tally) {
  Cluster cluster(seed, ChooseOptions(Random(~seed)));
  const ClusterOptions& options = cluster.options();
  cluster.scheduler().Log(options.manager.settings.ShortDebugString());
  const bool has_town = seed % kSeedsPerTown == 0;
  if (has_town) ++tally["towns"];
  Workload workload(cluster, 3 + cluster.scheduler().random().Below(6), has_town);
  Status run = Run(cluster, workload, tally);
  if (run.ok()) run = RunEpilogue(cluster, workload, tally);

  // A broken promise says more than the failure to converge that may follow from it.
  Outcome outcome{workload.Check(), cluster.scheduler().trace()};
  outcome.status.Update(run);
  outcome.status.Update(CheckConduct(cluster));
  const auto& calls = workload.history().calls;
  tally["calls"] += calls.size();
  tally["calls answered"] +=
      std::ranges::count_if(calls, [](const Call& call) { return call.span.ended(); });
  tally["virtual seconds"] += (cluster.scheduler().Now() + 500ms) / 1s;
  return outcome;
}

}  // namespace kith::sim
