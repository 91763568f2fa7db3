// A timed run, and the figures that every workload reports about one.
#pragma once

#include <string>
#include <vector>

#include "bench/harness/loop.h"
#include "bench/harness/medians.h"
#include "bench/harness/report.h"
#include "bench/harness/usage.h"

namespace kith::bench {

struct Timing {
  double seconds = 10;
  // The same load runs for this long before each timed run.
  double warm_up_seconds = 1;
  // There is a closed-loop run for each of these numbers of operations in flight.
  std::vector<uint32_t> in_flight = {512};
  // If not empty, an open-loop run at each of these rates instead.
  std::vector<double> rates;
  uint64_t seed = 1;
  uint32_t repeat = kDefaultRepeats;
};

// The load of one run. Either `in_flight` or `rate` is 0.
struct Pace {
  uint32_t in_flight = 0;
  double rate = 0;

  Figures Labels() const { return {{"in_flight", uint64_t{in_flight}}, {"rate", rate}}; }
  // Errors are counted, and do not end the run.
  LoopOptions For(double seconds, uint64_t seed) const;
};

// The pace of every run. Repeats take turns, so that a slow spell does not fall on one pace alone.
std::vector<Pace> PacesOf(const Timing& timing);

// Measures what servers and clients consume, from its construction until Stop.
class Meter {
 public:
  // The servers' descendants count too. With no servers, their figures are NaN.
  explicit Meter(Pids servers);
  Meter(Pids servers, Pids clients);

  void Stop() { last_ = Take(); }
  // The figures for that many operations. Call Stop first.
  Figures Read(uint64_t operations) const;

 private:
  struct Sample {
    double wall_seconds = 0;
    double machine_seconds = 0;
    double server_seconds = 0;
    double client_seconds = 0;
    std::optional<ReceivedBytes> bytes_between;
  };

  Sample Take() const;

  const Pids servers_;
  const Pids clients_;
  const Sample first_ = Take();
  Sample last_;
};

struct Measured {
  LoopResult loop;
  Figures figures;  // The rate, the latencies, the errors, and the Meter's figures.
};

// Waits, for a few minutes at most, until the servers have finished what loading left them to do.
void AwaitIdle(const Pids& servers);

// Makes one timed run. Errors are noted in `report.status`.
Measured Measure(const LoopOptions& options, const Pids& servers, const Operation& operation,
                 Report& report);

// Warms up, runs `on_start`, and measures.
Measured WarmUpAndMeasure(
    const Timing& timing, Pace pace, const Pids& servers, const Operation& operation,
    Report& report, Task on_start = [] {});

Figures LatencyFigures(const Histogram& latencies);
// Adds a row for each kind of operation that occurred: `labels`, its name, count and latencies.
void AddKindRows(const Figures& labels, const std::vector<Histogram>& kinds,
                 const std::vector<std::string>& names, Table& table);
// Applies KeepMedians to every table, with the range of "ops_per_second".
void KeepMedianRates(Report& report);
// The keys of Measured::figures that are worth a chart.
std::vector<std::string> UsualCharts();

// NaN if the divisor is 0.
double Ratio(double dividend, double divisor);
double Mebibytes(uint64_t bytes);

}  // namespace kith::bench
