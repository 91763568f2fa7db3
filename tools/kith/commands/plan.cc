// `kith plan`: places a graph file with no cluster, in one way or in several.
#include <algorithm>

#include <fmt/format.h>
#include <jemalloc/jemalloc.h>

#include "ops/import/import_set.h"
#include "ops/tuning/queries.h"
#include "tools/kith/command.h"
#include "tools/kith/files.h"
#include "tools/kith/graph_file.h"
#include "tools/kith/plan_sections.h"
#include "tools/kith/progress.h"

namespace kith::command {
namespace {

// The most that this thread's allocations have grown by since the last call, as the allocator
// counts them. 0 if it does not.
uint64_t TakePeakBytes() {
  uint64_t bytes = 0;
  size_t size = sizeof bytes;
  mallctl("thread.peak.read", &bytes, &size, nullptr, 0);
  mallctl("thread.peak.reset", nullptr, nullptr, nullptr, 0);
  return bytes;
}

// Gives back what reading a file has freed, which planning would otherwise add to.
void ReleaseFreeMemory() {
  const std::string purge = fmt::format("arena.{}.purge", MALLCTL_ARENAS_ALL);
  mallctl(purge.c_str(), nullptr, nullptr, nullptr, 0);
}

class PlanRun {
 public:
  PlanRun(const Arguments& arguments, PlanRequest request)
      : arguments_(arguments), request_(std::move(request)) {}

  StatusOr<Report> Run() {
    KITH_RETURN_IF_ERROR(OpenOutputs());
    KITH_RETURN_IF_ERROR(ReadInputs());
    ReleaseFreeMemory();
    KITH_RETURN_IF_ERROR(MakePlans());
    sections_ = {ComparePlans(results_)};
    for (const Study study : request_.studies) {
      KITH_ASSIGN_OR_RETURN(sections_.emplace_back(), RunStudy(study, results_, graph()));
    }
    if (arguments_.Has("--html")) KITH_RETURN_IF_ERROR(WriteHtml());
    if (arguments_.Has("--charts")) KITH_RETURN_IF_ERROR(WriteCharts());
    return MakeReport();
  }

 private:
  placement::Graph graph() const { return {id_hashes_, list_.edges, list_.directed}; }

  // First, so that a bad path does not waste a long run.
  Status OpenOutputs() {
    if (arguments_.Has("--charts")) {
      std::error_code error;
      std::filesystem::create_directories(arguments_.Text("--charts"), error);
      if (error) {
        return FailedPrecondition("cannot make {}: {}", arguments_.Text("--charts"),
                                  error.message());
      }
    }
    KITH_RETURN_IF_ERROR(out_.Open(arguments_.Text("--out", "-")));
    return html_.Open(arguments_.Text("--html", "-"));
  }

  Status ReadInputs() {
    KITH_ASSIGN_OR_RETURN(auto reader, OpenGraphFile(arguments_));
    KITH_ASSIGN_OR_RETURN(list_, ReadGraph(*reader));
    notes_.emplace(arguments_, std::move(reader), list_.users);
    list_.times = std::vector<int64_t>();  // Frees them: edges arrive in file order.
    id_hashes_ = placement::IdHashes(list_.users);
    if (arguments_.Has("--queries")) {
      KITH_ASSIGN_OR_RETURN(
          queries_, ops::ReadQueries(Terminal(), arguments_.Text("--queries"), list_.users));
      if (queries_.empty()) return InvalidArgument("the query log names no user");
    }
    return OkStatus();
  }

  StatusOr<graphfile::EdgeList> ReadGraph(graphfile::Reader& reader) const {
    ops::Meter meter = Terminal().BeginStep("Reading");
    return graphfile::ReadEdgeList(
        reader, arguments_.Has("--directed"),
        [&](const graphfile::Counts& counts) { ops::ShowReading(reader, counts.rows, meter); });
  }

  Status MakePlans() {
    Progress progress("Planning");
    for (const placement::Options& options : request_.plans) {
      progress.Show(results_.size(), request_.plans.size());
      TakePeakBytes();
      KITH_ASSIGN_OR_RETURN(placement::Plan plan, MakePlan(options));
      PlanResult result{.options = options,
                        .metrics = plan.planner->Measure(),
                        .fullest_shard_copies = placement::FullestShardCopies(*plan.planner),
                        .mean_fanout = plan.mean_fanout,
                        .moves_per_edge = plan.moves_per_edge,
                        .seconds = plan.seconds,
                        .memory_bytes = TakePeakBytes(),
                        .history = std::move(plan.history)};
      if (!queries_.empty()) result.query_fanout = placement::QueryFanout(*plan.planner, queries_);
      results_.push_back(std::move(result));
      if (arguments_.Has("--out")) KITH_RETURN_IF_ERROR(WritePlacement(*plan.planner));
    }
    return OkStatus();
  }

  StatusOr<placement::Plan> MakePlan(const placement::Options& options) const {
    return placement::MakePlan(options, id_hashes_, list_.edges, list_.directed, queries_);
  }

  Status WritePlacement(const placement::Planner& planner) {
    for (placement::UserIndex user = 0; user < list_.users.size(); ++user) {
      KITH_RETURN_IF_ERROR(
          out_.Write(fmt::format("{}\t{}\t{}\n", list_.users[user], planner.Master(user),
                                 fmt::join(planner.Replicas(user, {}), ","))));
    }
    return out_.Finish();
  }

  // What a plan saves against hashing, whether or not that was asked for.
  StatusOr<std::string> Saving(const PlanResult& result) const {
    placement::Options options = result.options;
    const bool local = placement::HasLocality(options);
    const std::string subject =
        fmt::format("With {} shards and K={}, {}", options.shards, options.replicas,
                    placement::PolicyName(options.policy));
    options.policy = placement::Policy::kHash;
    KITH_ASSIGN_OR_RETURN(const placement::Plan hashed, MakePlan(options));
    if (!local) {
      return fmt::format("{} reads a feed from {:.2f} shards, where hashing needs {:.2f}.", subject,
                         result.mean_fanout, hashed.mean_fanout);
    }
    const double ours = 1 + result.metrics.replication_overhead;
    const double theirs = 1 + hashed.planner->Measure().replication_overhead;
    return fmt::format(
        "{} reads every feed from one shard and keeps {:.2f} copies of a user. Hashing needs "
        "{:.2f} for that ({:.1f} times as many), or else {:.1f} shards for a feed.",
        subject, ours, theirs, theirs / ours, hashed.mean_fanout);
  }

  // For each shard count at the largest K: the best plan, preferring those that keep the caps.
  std::vector<const PlanResult*> BestPlans() const {
    const auto rank = [](const PlanResult& result) {
      const placement::Options& options = result.options;
      const bool local = placement::HasLocality(options);
      return std::tuple(!local,
                        result.metrics.master_imbalance > options.master_cap ||
                            result.metrics.work_imbalance > options.work_cap,
                        local ? result.metrics.replication_overhead : result.mean_fanout);
    };
    std::vector<const PlanResult*> best;
    for (const PlanResult& result : results_) {
      if (result.options.replicas != results_.back().options.replicas ||
          result.options.policy == placement::Policy::kHash) {
        continue;
      }
      if (best.empty() || best.back()->options.shards != result.options.shards) {
        best.push_back(&result);
      } else if (rank(result) < rank(*best.back())) {
        best.back() = &result;
      }
    }
    return best;
  }

  Status WriteHtml() {
    std::vector<std::string> summary = {fmt::format("{} users and {} {}.", list_.users.size(),
                                                    list_.edges.size(),
                                                    list_.directed ? "follows" : "friendships")};
    for (const PlanResult* best : BestPlans()) {
      KITH_ASSIGN_OR_RETURN(summary.emplace_back(), Saving(*best));
    }
    const std::filesystem::path file = GraphFileName(arguments_);
    const report::Page page{.title = "Placing " + file.filename().string(),
                            .summary = std::move(summary),
                            .sections = sections_};
    KITH_RETURN_IF_ERROR(html_.Write(ToHtml(page)));
    return html_.Finish();
  }

  Status WriteCharts() const {
    const std::filesystem::path directory = arguments_.Text("--charts");
    for (const Section& section : sections_) {
      for (const Chart& chart : section.charts) {
        Output file;
        KITH_RETURN_IF_ERROR(file.Open(directory / (chart.name + ".svg")));
        KITH_RETURN_IF_ERROR(file.Write(ToSvg(chart)));
        KITH_RETURN_IF_ERROR(file.Finish());
      }
    }
    return OkStatus();
  }

  // The figures of a single plan stand beside the counts; all else is a table.
  Report MakeReport() const {
    Report report = notes_->ReportRows(list_.counts, list_.rejections);
    std::span<const Section> tables = sections_;
    if (results_.size() == 1) {
      const auto& figures = std::get<Record>(tables.front().rows.front().data);
      report.data.insert(report.data.end(), figures.begin(), figures.end());
      tables = tables.subspan(1);
    }
    std::string text = Properties(report.data);
    for (const Section& section : tables) {
      report.data.emplace_back(section.key, section.rows);
      text +=
          fmt::format("\n{}\n{}", section.title, Table(section.rows, report::KeysOf(section.rows)));
    }
    const bool stdout_taken = arguments_.Text("--out") == "-" || arguments_.Text("--html") == "-";
    report.text = stdout_taken ? "" : text;
    return report;
  }

  const Arguments& arguments_;
  const PlanRequest request_;
  Output out_;
  Output html_;
  graphfile::EdgeList list_;
  std::optional<FileNotes> notes_;
  std::vector<uint64_t> id_hashes_;
  std::vector<placement::Query> queries_;
  std::vector<PlanResult> results_;
  std::vector<Section> sections_;
};

StatusOr<Report> Plan(const Arguments& arguments) {
  KITH_ASSIGN_OR_RETURN(PlanRequest request, ParsePlanRequest(arguments));
  return PlanRun(arguments, std::move(request)).Run();
}

}  // namespace

Command PlanCommand() {
  return {"plan", "Place a graph file on shards, or compare ways to, with no cluster",
          PlanParameters() + GraphFileParameters(), Plan};
}

}  // namespace kith::command
