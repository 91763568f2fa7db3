#include "bench/harness/measure.h"

#include <unistd.h>

#include <cmath>
#include <thread>

#include "base/limits.h"
#include "bench/harness/progress.h"

namespace kith::bench {

LoopOptions Pace::For(double seconds, uint64_t seed) const {
  return {.in_flight = in_flight,
          .schedule = PoissonArrivals(rate, seed),
          .time = FromSeconds(seconds),
          .stop_on_error = false};
}

std::vector<Pace> PacesOf(const Timing& timing) {
  std::vector<Pace> paces;
  for (uint32_t round = 0; round < timing.repeat; ++round) {
    for (const double rate : timing.rates) paces.push_back({.rate = rate});
    if (!timing.rates.empty()) continue;
    for (const uint32_t in_flight : timing.in_flight) paces.push_back({.in_flight = in_flight});
  }
  return paces;
}

Meter::Meter(Pids servers) : Meter(std::move(servers), {getpid()}) {}
Meter::Meter(Pids servers, Pids clients)
    : servers_(std::move(servers)), clients_(std::move(clients)) {}

Meter::Sample Meter::Take() const {
  Sample sample{ToSeconds(MonotonicNow()), MachineCpuSeconds(), NAN, CpuSeconds(clients_), {}};
  if (servers_.empty()) return sample;
  const Pids all = WithDescendants(servers_);
  sample.server_seconds = CpuSeconds(all);
  sample.bytes_between = BytesBetween(all);
  return sample;
}

Figures Meter::Read(uint64_t operations) const {
  const auto used = [&](double Sample::* total) { return last_.*total - first_.*total; };
  const auto each = [&](double Sample::* total) { return Ratio(used(total), operations); };
  // The counters tick apart, so the difference can come out just below 0.
  const double others = std::max(used(&Sample::machine_seconds) - used(&Sample::server_seconds) -
                                     used(&Sample::client_seconds),
                                 0.0);
  const double bytes =
      first_.bytes_between && last_.bytes_between
          ? static_cast<double>(BytesSince(*first_.bytes_between, *last_.bytes_between))
          : NAN;
  return {
      {"server_cpu_us_per_op", 1e6 * each(&Sample::server_seconds)},
      {"ops_per_server_cpu_second", Ratio(operations, used(&Sample::server_seconds))},
      {"client_cpu_us_per_op", 1e6 * each(&Sample::client_seconds)},
      {"other_cores", Ratio(others, used(&Sample::wall_seconds))},
      {"bytes_between_per_op", Ratio(bytes, operations)},
      {"memory_mib", servers_.empty() ? NAN : Mebibytes(MemoryBytes(WithDescendants(servers_)))}};
}

void AwaitIdle(const Pids& servers) {
  constexpr double kSampleSeconds = 0.5, kMaxSeconds = 300, kIdleCores = 0.4;
  const Step step("waiting for the servers to be idle");
  const Pids all = WithDescendants(servers);
  while (step.seconds() < kMaxSeconds) {
    const double before = CpuSeconds(all);
    std::this_thread::sleep_for(FromSeconds(kSampleSeconds));
    if (CpuSeconds(all) - before < kIdleCores * kSampleSeconds) return;
  }
}

Measured Measure(const LoopOptions& options, const Pids& servers, const Operation& operation,
                 Report& report) {
  const Step step("measuring");
  Meter meter(servers);
  Measured measured{RunLoop(options, operation)};
  meter.Stop();
  const LoopResult& loop = measured.loop;
  measured.figures = {{"ops_per_second", loop.ops_per_second()}};
  Append(measured.figures, LatencyFigures(loop.AllLatencies()));
  Append(measured.figures,
         {{"operations", loop.succeeded}, {"errors", loop.errors}, {"seconds", loop.seconds}});
  Append(measured.figures, meter.Read(loop.succeeded));
  report.status.Update(
      WithContext(loop.first_error, fmt::format("{} operations failed; the first", loop.errors)));
  return measured;
}

Measured WarmUpAndMeasure(const Timing& timing, Pace pace, const Pids& servers,
                          const Operation& operation, Report& report, Task on_start) {
  const LoopResult warm_up = RunLoop(pace.For(timing.warm_up_seconds, timing.seed), operation);
  report.status.Update(WithContext(warm_up.first_error, "while warming up"));
  on_start();
  return Measure(pace.For(timing.seconds, timing.seed), servers, operation, report);
}

Figures LatencyFigures(const Histogram& latencies) {
  return {{"p50_ms", latencies.PercentileMillis(0.5)},
          {"p95_ms", latencies.PercentileMillis(0.95)},
          {"p99_ms", latencies.PercentileMillis(0.99)},
          {"p999_ms", latencies.PercentileMillis(0.999)},
          {"max_ms", latencies.PercentileMillis(1)}};
}

void AddKindRows(const Figures& labels, const std::vector<Histogram>& kinds,
                 const std::vector<std::string>& names, Table& table) {
  table.labels = labels.size() + 1;
  table.charted = {"p99_ms"};
  for (size_t kind = 0; kind < kinds.size(); ++kind) {
    if (kinds[kind].count() == 0) continue;
    Figures& row = table.rows.emplace_back(labels);
    Append(row, {{"operation", names[kind]}, {"count", kinds[kind].count()}});
    Append(row, LatencyFigures(kinds[kind]));
  }
}

void KeepMedianRates(Report& report) {
  for (Table& table : report.tables) KeepMedians(table, {"ops_per_second"});
}

std::vector<std::string> UsualCharts() {
  return {"ops_per_second",       "p50_ms",    "p99_ms", "server_cpu_us_per_op",
          "bytes_between_per_op", "memory_mib"};
}

double Ratio(double dividend, double divisor) { return divisor == 0 ? NAN : dividend / divisor; }
double Mebibytes(uint64_t bytes) { return static_cast<double>(bytes) / kMiB; }

}  // namespace kith::bench
