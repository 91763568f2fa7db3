// Top-N feeds of users chosen at random, with a share of new posts.
#pragma once

#include <span>
#include <string>
#include <vector>

#include "bench/harness/choice.h"
#include "bench/harness/measure.h"
#include "bench/systems/systems.h"

namespace kith::bench {

struct FeedOptions {
  GraphSource graph;
  uint32_t scale = 1;  // See Enlarge.
  bool uuids = false;  // See RenameToUuids.
  double zipf = 0;     // The exponent of the choice of readers. Writers are chosen uniformly.
  PostOptions posts;
  // There is a run for each of these shares of writes.
  std::vector<double> write_shares = {0.01};
  // Before any run each user's feed is read once, unless that takes longer than this.
  double first_pass_seconds = 60;
  Timing timing;
};

inline constexpr size_t kCheckedFeeds = 1000;
inline constexpr size_t kUntimedFeedsInFlight = 256;

StatusOr<FeedData> MakeFeedData(const FeedOptions& options);
// The figures that describe the data and its readers.
Figures FeedFigures(const FeedData& data, const FeedOptions& options);

Report NewFeedReport(const FeedData& data, const FeedOptions& options);
// Runs `read` for each user's number.
Status FirstPass(const FeedData& data, const FeedOptions& options, const Operation& read);
// Adds what the system keeps, and how many of its feeds were checked, to its rows.
Status AddFootprint(System& system, size_t checked, std::span<Figures> rows);

// Adds a row to a NewFeedReport for each run of a load, such as a FeedLoad.
template <typename Load>
void MeasureRuns(const Figures& labels, const std::vector<std::string>& kinds, Load& load,
                 const Pids& servers, const Timing& timing, Report& report) {
  for (const Pace& pace : PacesOf(timing)) {
    const Measured measured = WarmUpAndMeasure(
        timing, pace, servers, [&](uint64_t /*index*/, Done done) { load.Start(done); }, report,
        [&] { load.ResetCounts(); });
    Figures row = labels;
    Append(row, pace.Labels());
    AddKindRows(row, measured.loop.kinds, kinds, report.tables[1]);
    Append(row, measured.figures);
    Append(row, load.CountFigures());
    report.tables[0].rows.push_back(std::move(row));
  }
}

// Compares a sample of the feeds with `data`, and then makes the first pass. Returns how many it
// compared; DataLoss if one differs. Nothing has been written since the load.
StatusOr<size_t> CheckAndWarm(FeedStore& store, const FeedData& data, const FeedOptions& options);

// The workload's operations, and what the feeds among them returned. Its arguments outlive it.
class FeedLoad {
 public:
  FeedLoad(FeedStore& store, const FeedData& data, double zipf, double write_share);

  // This object must outlive the operation's use.
  Operation AsOperation();
  void Start(Done done);
  void ResetCounts() { counts_ = {}; }
  Figures CountFigures() const;

 private:
  struct Counts {
    uint64_t feeds = 0;
    uint64_t writes = 0;
    uint64_t items = 0;
    uint64_t remote_reads = 0;
    uint64_t shards_read = 0;
  };

  FeedStore& store_;
  const FeedData& data_;
  const double write_share_;
  const ZipfianChoice readers_;
  Random random_;
  Counts counts_;
};

// Starts, loads, checks, measures and stops each system in turn.
StatusOr<Report> CompareFeeds(const std::vector<std::string>& systems, const SystemOptions& servers,
                              const FeedOptions& options);

// Measures a cluster that is already running, into which the graph is imported first if it has a
// path.
StatusOr<Report> RunFeeds(const std::string& addresses, const FeedOptions& options);

}  // namespace kith::bench
