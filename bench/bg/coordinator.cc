// The coordinator sends lines, and a client answers each with one:
//   NUMBER SYSTEM ADDRESS PASSWORD     first: connects as that client
//   check                              compares answers with the model
//   run MIX SOCIALITES RATE SECONDS    an experiment
//   report                             validates it, and gives its Outcome
#include "bench/bg/coordinator.h"

#include <filesystem>
#include <iostream>
#include <map>
#include <sstream>

#include "bench/bg/emulator.h"
#include "bench/bg/rating.h"
#include "bench/harness/progress.h"

namespace kith::bench::bg {
namespace {

constexpr size_t kCheckedActions = 500;
constexpr Duration kReplicaPatience = std::chrono::seconds(5);
constexpr uint32_t kWarmUpSocialites = 256;

enum ReportTable { kSystems, kExperiments, kActions };
// A row is told from others by its system, its mix, and the two figures of its pace.
constexpr size_t kLabels = 4;

// Client `number`'s part of `total`.
uint32_t PartOf(uint32_t total, uint32_t number, uint32_t clients) {
  return (total + clients - 1 - number) / clients;
}

double Percent(uint64_t part, uint64_t whole) { return 100 * Ratio(part, whole); }

class Coordinator {
 public:
  Coordinator(const Options& options, const Society& society, Report& report)
      : options_(options), society_(society), report_(report) {}

  Status Run(const std::string& name, System& system, const Command& client) {
    KITH_RETURN_IF_ERROR(system.LoadSociety(society_));
    servers_ = system.Processes();
    KITH_RETURN_IF_ERROR(StartClients(name, system.endpoint(), client));
    for (mix_ = 0; mix_ < options_.mixes.size(); ++mix_) {
      labels_ = {{"name", name}, {"mix", options_.mixes[mix_]}};
      KITH_RETURN_IF_ERROR(RunMix());
    }
    return OkStatus();
  }

 private:
  struct Result {
    Outcome outcome;
    Figures figures;
    Trial trial;
  };

  Status StartClients(const std::string& name, const Endpoint& endpoint, const Command& client) {
    const Step step("starting clients and checking answers");
    for (uint32_t number = 0; number < options_.clients; ++number) {
      KITH_ASSIGN_OR_RETURN(clients_.emplace_back(), Child::Start(client));
    }
    KITH_RETURN_IF_ERROR(AskAll([&](uint32_t number) {
      return fmt::format("{} {} {} {}", number, name, endpoint.address, endpoint.password);
    }));
    KITH_RETURN_IF_ERROR(clients_.front()->WriteLine("check"));
    return clients_.front()->ReadLine().status();
  }

  StatusOr<std::vector<std::string>> AskAll(const std::function<std::string(uint32_t)>& line) {
    for (uint32_t number = 0; number < clients_.size(); ++number) {
      KITH_RETURN_IF_ERROR(clients_[number]->WriteLine(line(number)));
    }
    std::vector<std::string> answers;
    for (const auto& client : clients_) {
      KITH_ASSIGN_OR_RETURN(answers.emplace_back(), client->ReadLine());
    }
    return answers;
  }

  StatusOr<Result> RunExperiment(Pace pace, double seconds) {
    Pids processes(clients_.size());
    std::ranges::transform(clients_, processes.begin(), &Child::pid);
    Meter meter(servers_, processes);
    KITH_RETURN_IF_ERROR(AskAll([&](uint32_t number) {
      return fmt::format("run {} {} {} {}", mix_, PartOf(pace.in_flight, number, options_.clients),
                         pace.rate / options_.clients, seconds);
    }));
    meter.Stop();
    KITH_ASSIGN_OR_RETURN(const auto lines, AskAll([](uint32_t) { return "report"; }));
    Outcome all;
    for (const std::string& line : lines) {
      Outcome one;
      std::istringstream input(line + '\n');
      if (!(input >> one)) return Internal("a client's report is malformed");
      all.Merge(one);
    }
    if (all.errors > 0) {
      report_.status.Update(
          Unavailable("{} actions failed; the first: {}", all.errors, all.first_error));
    }
    Result result = Judge(pace, std::move(all));
    Append(result.figures, meter.Read(result.outcome.actions));
    return result;
  }

  Result Judge(Pace pace, Outcome outcome) const {
    const Validation& validation = outcome.validation;
    const double on_time = Percent(outcome.on_time, outcome.actions + outcome.errors);
    const double unpredictable =
        Percent(validation.unpredictable, std::max<uint64_t>(validation.reads, 1));
    const Trial trial{
        Ratio(outcome.actions, outcome.seconds),
        on_time >= options_.sla.percent && unpredictable <= options_.sla.unpredictable_percent};
    Figures figures = labels_;
    Append(figures, pace.Labels());
    Append(figures, {{"ops_per_second", trial.actions_per_second},
                     {"sla", trial.meets_sla ? "met" : "missed"},
                     {"on_time_percent", on_time},
                     {"unpredictable_percent", unpredictable},
                     {"no_ops", outcome.no_ops},
                     {"errors", outcome.errors}});
    Histogram latencies;
    for (const Histogram& action : outcome.latencies) latencies.Merge(action);
    Append(figures, LatencyFigures(latencies));
    return {std::move(outcome), std::move(figures), trial};
  }

  StatusOr<Result> Record(Pace pace, double seconds) {
    const Step step(fmt::format("{} {}", std::max<double>(pace.in_flight, pace.rate),
                                pace.rate > 0 ? "sessions a second" : "socialites"));
    KITH_ASSIGN_OR_RETURN(Result result, RunExperiment(pace, seconds));
    result.figures.emplace_back("run_seconds", seconds);
    report_.tables[kExperiments].rows.push_back(result.figures);
    return result;
  }

  Status RunMix() {
    const uint32_t members = society_.members();
    KITH_RETURN_IF_ERROR(
        RunExperiment({std::min(kWarmUpSocialites, members)}, options_.warm_up_seconds));
    const std::vector<Pace> paces =
        PacesOf({.in_flight = options_.socialites, .rates = options_.rates, .repeat = 1});
    for (const Pace& pace : paces) {
      KITH_ASSIGN_OR_RETURN(const Result result, Record(pace, options_.seconds));
      Summarise(result, {});
    }
    return paces.empty() ? RateMix() : OkStatus();
  }

  Status RateMix() {
    std::map<uint32_t, Result> results;
    double seconds = options_.seconds;
    const auto experiment = [&](uint32_t socialites) -> StatusOr<Trial> {
      if (!results.contains(socialites)) {
        KITH_ASSIGN_OR_RETURN(results[socialites], Record({socialites}, seconds));
      }
      return results[socialites].trial;
    };
    const uint32_t members = society_.members();
    KITH_ASSIGN_OR_RETURN(Rating rating,
                          Rate(std::clamp(options_.first_socialites, options_.clients, members),
                               members, experiment));
    if (options_.confirm_seconds > 0 && rating.socialites > 0) {
      results.clear();
      seconds = options_.confirm_seconds;
      KITH_ASSIGN_OR_RETURN(rating.soar_socialites, Confirm(rating.soar_socialites, experiment));
      KITH_ASSIGN_OR_RETURN(rating.socialites, Confirm(rating.socialites, experiment));
      rating.socialites = std::max(rating.socialites, rating.soar_socialites);
      rating.soar = rating.soar_socialites == 0
                        ? 0
                        : results[rating.soar_socialites].trial.actions_per_second;
    }
    Summarise(results[std::max(results.begin()->first, rating.soar_socialites)],
              {{"soar", rating.soar}, {"socialites", uint64_t{rating.socialites}}});
    return OkStatus();
  }

  void Summarise(const Result& result, const Figures& rating) {
    Figures& row = report_.tables[kSystems].rows.emplace_back(result.figures);
    const Figures labels(row.begin(), row.begin() + kLabels);
    row.insert(row.begin() + kLabels, rating.begin(), rating.end());
    const Validation& validation = result.outcome.validation;
    for (size_t i = 0; i < kFreshnessMillis.size(); ++i) {
      row.emplace_back(fmt::format("fresh_percent_{}ms", kFreshnessMillis[i]),
                       Percent(validation.recent_valid[i], validation.recent_reads[i]));
    }
    AddKindRows(labels, result.outcome.latencies, {kActionNames.begin(), kActionNames.end()},
                report_.tables[kActions]);
  }

  const Options& options_;
  const Society& society_;
  Report& report_;
  Pids servers_;
  std::vector<std::unique_ptr<Child>> clients_;
  size_t mix_ = 0;
  Figures labels_;
};

Status Obey(Emulator& emulator, const Options& options) {
  Outcome outcome;
  for (std::string word; std::cin >> word; std::cout.flush()) {
    if (word == "report") {
      outcome.validation = emulator.Validate();
      std::cout << outcome;
      continue;
    }
    if (word == "check") {
      KITH_RETURN_IF_ERROR(emulator.Check(kCheckedActions, kReplicaPatience));
    } else {
      Experiment experiment{.think_time = FromSeconds(options.think_millis / 1000),
                            .arrival_time = FromSeconds(options.arrival_millis / 1000),
                            .on_time = FromSeconds(options.sla.millis / 1000)};
      size_t index = 0;
      std::cin >> index >> experiment.pace.in_flight >> experiment.pace.rate >> experiment.seconds;
      KITH_ASSIGN_OR_RETURN(const Mix mix, ParseMix(options.mixes.at(index)));
      outcome = emulator.Run(mix, experiment);
    }
    std::cout << "done\n";
  }
  return OkStatus();
}

}  // namespace

StatusOr<Report> Compare(const std::vector<std::string>& systems, const SystemOptions& servers,
                         const Options& options, const Command& client) {
  const std::string& graph = options.society.graph;
  if (std::error_code ignored; graph == "-" || std::filesystem::is_fifo(graph, ignored)) {
    return InvalidArgument("every client reads --graph, so it cannot be a pipe");
  }
  KITH_ASSIGN_OR_RETURN(const Society society, Society::Make(options.society));
  if (options.clients > society.members()) return InvalidArgument("--clients exceeds the members");
  Report report{.figures = {{"members", uint64_t{society.members()}},
                            {"pages", uint64_t{options.society.pages}},
                            {"resources", uint64_t{options.society.resources}},
                            {"thumbnail_bytes", uint64_t{options.society.thumbnail_bytes}},
                            {"image_bytes", uint64_t{options.society.image_bytes}},
                            {"theta", options.theta},
                            {"clients", uint64_t{options.clients}},
                            {"think_ms", options.think_millis},
                            {"seconds", options.seconds},
                            {"sla_percent", options.sla.percent},
                            {"sla_ms", options.sla.millis},
                            {"sla_unpredictable_percent", options.sla.unpredictable_percent}}};
  report.tables = {{"systems", kLabels, {"soar", "socialites", "p99_ms"}},
                   {"experiments", kLabels, {"ops_per_second", "p95_ms"}},
                   {"actions"}};
  KITH_RETURN_IF_ERROR(ForEachSystem(systems, servers, [&](const auto& name, System& system) {
    return Coordinator(options, society, report).Run(name, system, client);
  }));
  return report;
}

Status RunClient(SystemOptions servers, const Options& options) {
  uint32_t number = 0;
  std::string system;
  Endpoint endpoint;
  if (!(std::cin >> number >> system >> endpoint.address >> endpoint.password) ||
      number >= options.clients) {
    return InvalidArgument("only the coordinator can start a client");
  }
  for (uint32_t* connections : {&servers.connections, &servers.write_connections}) {
    *connections = std::max(1U, PartOf(*connections, number, options.clients));
  }
  KITH_ASSIGN_OR_RETURN(const Society society, Society::Make(options.society));
  KITH_ASSIGN_OR_RETURN(const auto store, OpenBgStore(system, endpoint, servers, society));
  Emulator emulator(society, MakePartition(society, options.theta, number, options.clients),
                    *store);
  std::cout << "ready\n" << std::flush;
  return Obey(emulator, options);
}

}  // namespace kith::bench::bg
