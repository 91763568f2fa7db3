#include "bench/workloads/overload.h"

#include <csignal>
#include <future>

#include "bench/harness/cores.h"
#include "bench/harness/open_load.h"
#include "bench/harness/progress.h"
#include "bench/systems/kith_calls.h"
#include "bench/workloads/heavy_calls.h"

namespace kith::bench {
namespace {

// The peak is the best rate of closed loops with these numbers of calls in flight.
constexpr std::array<uint32_t, 2> kPeakInFlight = {512, 2048};
// The load before and after a surge, as a share of the peak.
constexpr double kCalmLoad = 0.5;
constexpr double kMaxCalmSeconds = 2;
// The cluster is back to normal when no call fails, and 99% take less than this.
constexpr Duration kNormalLatency = std::chrono::milliseconds(100);
constexpr double kBystanderRate = 200;
constexpr double kBystanderWriteShare = 0.2;

class OverloadRun {
 public:
  OverloadRun(KithCluster& cluster, const std::vector<std::string>& users,
              const OverloadOptions& options, Report& report)
      : cluster_(cluster),
        users_(users),
        options_(options),
        report_(report),
        calm_seconds_(std::min(kMaxCalmSeconds, options.seconds)),
        random_(options.posts.seed) {}

  Status Run() {
    const auto wants = [&](const char* part) {
      return std::ranges::count(options_.parts, part) > 0;
    };
    if (wants("surge")) KITH_RETURN_IF_ERROR(Surge());
    if (wants("bystander")) KITH_RETURN_IF_ERROR(Bystander());
    return wants("failover") ? Failover() : OkStatus();
  }

 private:
  void StartCall(Client& client, double write_share, Client::Timeout timeout,
                 Callback<const Status&> done) {
    const std::string& user = users_[random_.Below(users_.size())];
    auto end = [done = std::move(done)](const Status& status, const auto&) mutable {
      done(status);
    };
    if (!random_.Chance(write_share))
      return client.ReadFeed(FeedOf(user, options_.posts.limit), std::move(end), timeout);
    client.CallBorrowed(NewObject(user, kPostTypeName, WallMillisNow(),
                                  RandomText(random_, options_.posts.post_bytes)),
                        std::move(end), timeout);
  }

  std::unique_ptr<SeparateCores> DivideCores() const {
    return options_.share_cores ? nullptr : std::make_unique<SeparateCores>(cluster_.Processes());
  }

  StatusOr<double> MeasurePeak() {
    const Step step("finding the peak");
    double peak = 0;
    for (const uint32_t in_flight : kPeakInFlight) {
      const LoopResult loop =
          RunLoop({.in_flight = in_flight, .time = FromSeconds(options_.seconds)},
                  [&](uint64_t, Done done) {
                    StartCall(cluster_.client(), options_.write_share, {}, done);
                  });
      KITH_RETURN_IF_ERROR(loop.first_error);
      peak = std::max(peak, loop.ops_per_second());
    }
    return peak;
  }

  // Also finds the most that any one server's resident memory grows by.
  Timeline Offer(const std::vector<Stage>& stages, uint64_t& growth) {
    const Pids servers = cluster_.Processes();
    std::vector<uint64_t> before;
    std::ranges::transform(servers, std::back_inserter(before), ResidentBytes);
    const std::chrono::milliseconds timeout(options_.timeout_ms);
    return RunStages(
        stages,
        [&](Callback<const Status&> done) {
          StartCall(cluster_.client(), options_.write_share, timeout, std::move(done));
        },
        [&] {
          for (size_t i = 0; i < servers.size(); ++i)
            growth = std::max(growth, std::max(ResidentBytes(servers[i]), before[i]) - before[i]);
        });
  }

  // Adds a table with a row for each stage.
  void Tabulate(const std::string& name, const std::vector<std::string>& stage_names,
                const std::vector<Stage>& stages, const Timeline& timeline) {
    Table& table = report_.tables.emplace_back(Table{name, /*labels=*/1, {"ops_per_second"}});
    double from = 0;
    for (size_t i = 0; i < stages.size(); from += stages[i++].seconds) {
      const Outcomes stage = timeline.Between(from, from + stages[i].seconds);
      table.rows.push_back({{"name", stage_names[i]},
                            {"offered_per_second", stages[i].rate},
                            {"ops_per_second", stage.completions / stages[i].seconds},
                            {"p50_ms", stage.succeeded.PercentileMillis(0.5)},
                            {"p99_ms", stage.succeeded.PercentileMillis(0.99)},
                            {"refused", stage.refused.count()},
                            {"refusal_p99_ms", stage.refused.PercentileMillis(0.99)},
                            {"other_errors", stage.failed}});
    }
  }

  Status Surge() {
    const auto cores = DivideCores();
    KITH_ASSIGN_OR_RETURN(const double peak, MeasurePeak());
    const Step step("surging");
    const std::vector<Stage> stages = {{calm_seconds_, kCalmLoad * peak},
                                       {options_.seconds, options_.surge * peak},
                                       {options_.watch_seconds, kCalmLoad * peak}};
    uint64_t growth = 0;
    const Timeline timeline = Offer(stages, growth);
    Tabulate("surge", {"before", "during", "after"}, stages, timeline);
    const double end = calm_seconds_ + options_.seconds;
    const double rate = timeline.Between(calm_seconds_, end).completions / options_.seconds;
    Append(report_.figures,
           {{"surge_peak_per_second", peak},
            {"surge_share_of_peak", rate / peak},
            {"surge_memory_growth_mib", Mebibytes(growth)},
            {"surge_recovery_seconds", timeline.SecondsUntilNormal(end, kNormalLatency)}});
    return OkStatus();
  }

  Status Failover() {
    const auto cores = DivideCores();
    KITH_ASSIGN_OR_RETURN(const double peak, MeasurePeak());
    const Step step("failing over");
    const pid_t victim = cluster_.ShardProcesses().front();
    const double rate = options_.failover_load * peak;
    const std::vector<Stage> stages = {
        {calm_seconds_, rate}, {options_.watch_seconds, rate, [&] { kill(victim, SIGKILL); }}};
    uint64_t growth = 0;
    const Timeline timeline = Offer(stages, growth);
    Tabulate("failover", {"before", "after"}, stages, timeline);
    Append(report_.figures, {{"failover_peak_per_second", peak},
                             {"failover_memory_growth_mib", Mebibytes(growth)},
                             {"failover_recovery_seconds",
                              timeline.SecondsUntilNormal(calm_seconds_, kNormalLatency)}});
    return OkStatus();
  }

  Status Bystander() {
    const std::span<const std::string> followed =
        std::span(users_).first(std::min<size_t>(options_.follows, users_.size()));
    KITH_ASSIGN_OR_RETURN(const auto calls, PrepareHeavyCalls(cluster_.client(), followed));
    AwaitIdle(cluster_.Processes());
    KITH_ASSIGN_OR_RETURN(const auto heavy, ConnectToKith(cluster_.endpoint().address));
    Table& table = report_.tables.emplace_back(Table{"bystander", /*labels=*/1, {"max_ms"}});
    double longest = 0;
    for (const HeavyCall& call : calls) {
      const Step step(call.name);
      std::atomic<bool> has_ended = false;
      auto running = std::async(std::launch::async, [&] {
        LoopResult result =
            RunLoop(Pace{options_.heavy_in_flight}.For(options_.seconds, 0),
                    [&](uint64_t, Done done) { CallForStatus(*heavy, call.request, done); });
        has_ended = true;
        return result;
      });
      const LoopResult light =
          RunLoop({.schedule = PoissonArrivals(kBystanderRate, options_.posts.seed),
                   .stop = &has_ended,
                   .stop_on_error = false},
                  [&](uint64_t, Done done) {
                    StartCall(cluster_.client(), kBystanderWriteShare, {}, done);
                  });
      const LoopResult done = running.get();
      report_.status.Update(WithContext(light.first_error, "a bystander's call failed"));
      if (!absl::IsResourceExhausted(done.first_error))
        report_.status.Update(WithContext(done.first_error, call.name));
      Figures& row = table.rows.emplace_back(Figures{{"name", call.name},
                                                     {"heavy_per_second", done.ops_per_second()},
                                                     {"heavy_errors", done.errors},
                                                     {"errors", light.errors}});
      Append(row, LatencyFigures(light.AllLatencies()));
      longest = std::max(longest, light.AllLatencies().PercentileMillis(1));
    }
    Append(report_.figures,
           {{"follows", uint64_t{followed.size()}}, {"bystander_max_ms", longest}});
    return OkStatus();
  }

  KithCluster& cluster_;
  const std::vector<std::string>& users_;
  const OverloadOptions& options_;
  Report& report_;
  const double calm_seconds_;
  Random random_;
};

}  // namespace

Status MeasureOverloadOf(KithCluster& cluster, const std::vector<std::string>& users,
                         const OverloadOptions& options, Report& report) {
  return OverloadRun(cluster, users, options, report).Run();
}

StatusOr<Report> MeasureOverload(const SystemOptions& servers, const FeedOptions& feed,
                                 OverloadOptions options) {
  KITH_ASSIGN_OR_RETURN(const FeedData data, MakeFeedData(feed));
  KITH_ASSIGN_OR_RETURN(const auto cluster, KithCluster::Start(servers));
  KITH_ASSIGN_OR_RETURN(const auto store, cluster->LoadFeeds(data));
  AwaitIdle(cluster->Processes());
  KITH_RETURN_IF_ERROR(CheckAndWarm(*store, data, feed));
  options.posts = feed.posts;
  Report report{FeedFigures(data, feed)};
  KITH_RETURN_IF_ERROR(MeasureOverloadOf(*cluster, data.graph().users, options, report));
  return report;
}

}  // namespace kith::bench
