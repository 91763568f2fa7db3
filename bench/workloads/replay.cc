#include "bench/workloads/replay.h"

#include <set>

#include "base/ids.h"
#include "base/mutex.h"
#include "bench/harness/choice.h"
#include "bench/harness/measure.h"
#include "bench/harness/progress.h"
#include "bench/systems/kith_calls.h"
#include "bench/systems/kith_cluster.h"

namespace kith::bench {
namespace {

enum ReplayCall : size_t { kLinkCall, kPostCall, kFeedCall };
constexpr size_t kNewUsersInFlight = 1024;

struct TraceEvent {
  UserNumber from = 0;
  UserNumber to = 0;
  int64_t time = graphfile::kNoTime;
  ReplayCall call = kLinkCall;
};

struct Trace {
  std::vector<std::string> users;
  std::vector<TraceEvent> events;
  bool directed = false;
  bool has_posts = false;
};

// Reads the rows, in order of time if all have one, and otherwise as they come.
StatusOr<Trace> ReadTraceRows(const ReplayOptions& options) {
  KITH_ASSIGN_OR_RETURN(const auto reader, graphfile::Reader::Open(
                                               options.path, {.time_column = options.time_column}));
  graphfile::EdgeListBuilder users(/*directed=*/true);
  std::vector<TraceEvent> rows;
  while (const graphfile::Row* row = reader->Next()) {
    if (row->kind == graphfile::Row::Kind::kRejected) {
      return InvalidArgument("{}, line {}: {}", Quote(options.path), row->line, row->reason);
    }
    if (row->kind != graphfile::Row::Kind::kEdge) continue;
    rows.push_back(
        {users.AddUser(row->id1), users.AddUser(row->id2), row->time.value_or(graphfile::kNoTime)});
  }
  KITH_RETURN_IF_ERROR(reader->status());
  if (std::ranges::count(rows, graphfile::kNoTime, &TraceEvent::time) == 0) {
    std::ranges::stable_sort(rows, {}, &TraceEvent::time);
  } else if (options.speed > 0) {
    return InvalidArgument("--speed needs a time in every row of {}", Quote(options.path));
  }
  rows.resize(std::min<uint64_t>(rows.size(), options.rows));
  return Trace{std::move(users).Finish().users, std::move(rows)};
}

StatusOr<Trace> ReadTrace(const ReplayOptions& options) {
  KITH_ASSIGN_OR_RETURN(Trace trace, ReadTraceRows(options));
  trace.directed = options.kind == TraceKind::kFollows || options.kind == TraceKind::kActivity;
  trace.has_posts = options.kind == TraceKind::kWall || options.kind == TraceKind::kActivity;
  std::set<graphfile::Edge> linked;
  for (const TraceEvent& row : std::exchange(trace.events, {})) {
    const bool turned = !trace.directed && row.to < row.from;
    if (row.from != row.to &&
        linked.emplace(turned ? row.to : row.from, turned ? row.from : row.to).second) {
      trace.events.push_back(row);
    }
    if (trace.has_posts) trace.events.push_back({row.from, row.to, row.time, kPostCall});
  }
  if (trace.events.empty()) return FailedPrecondition("{} has no events", Quote(options.path));
  return trace;
}

// Operation i is a write if i is a multiple of 1 + reads, and otherwise a feed.
class Replayer {
 public:
  Replayer(Client& client, const Trace& trace, const ReplayOptions& options)
      : client_(client),
        trace_(trace),
        options_(options),
        period_(options.reads + 1),
        random_(options.posts.seed) {}

  // A post needs its user, and a feed has to have a reader from the start.
  Status AddUsers() {
    const Step step("adding users");
    std::set<UserNumber> needed = {trace_.events.front().from};
    for (const TraceEvent& event : trace_.events) {
      if (trace_.has_posts) needed.insert({event.from, event.to});
    }
    {
      const MutexLock lock(mutex_);
      readers_ = {trace_.events.front().from};
    }
    return RunAll(needed.size(), kNewUsersInFlight, [&](uint64_t /*index*/, Done done) {
      v1::AddUserRequest add;
      add.set_user(trace_.users[needed.extract(needed.begin()).value()]);
      add.set_if_missing(true);
      CallForStatus(client_, std::move(add), done);
    });
  }

  LoopOptions Pacing() const {
    LoopOptions loop{.in_flight = options_.in_flight,
                     .operations = trace_.events.size() * period_,
                     .stop_on_error = false};
    if (options_.speed == 0) return loop;
    // An event's reads are spread over the time until the next.
    loop.schedule = [this](uint64_t index) {
      const auto& events = trace_.events;
      const int64_t time = events[index / period_].time;
      const int64_t next = events[std::min(index / period_ + 1, events.size() - 1)].time;
      const double millis =
          (time - events[0].time) + Ratio(index % period_, period_) * (next - time);
      return FromSeconds(millis / 1000 / options_.speed);
    };
    return loop;
  }

  void Start(uint64_t index, Done done) {
    if (index % period_ != 0) return Read(done);
    const TraceEvent& event = trace_.events[index / period_];
    auto written = [this, &event, done](const Status& status) {
      if (status.ok()) {
        const MutexLock lock(mutex_);
        readers_.push_back(event.from);
      }
      done(status, event.call);
    };
    const int64_t time = event.time == graphfile::kNoTime ? WallMillisNow() : event.time;
    const std::string& from = trace_.users[event.from];
    const std::string& to = trace_.users[event.to];
    if (event.call == kPostCall) {
      auto post = NewObject(trace_.directed ? from : to, kPostTypeName, time,
                            RandomText(random_, options_.posts.post_bytes));
      (*post.mutable_fields())[trace_.directed ? "about" : "author"] = trace_.directed ? to : from;
      return CallForStatus(client_, std::move(post), written);
    }
    auto link = AboutEdge<v1::AddAssociationRequest>(
        from, trace_.directed ? kFollowsTypeName : kFriendTypeName, to);
    link.set_time(time);
    link.set_create_missing_users(!trace_.has_posts);
    CallForStatus(client_, std::move(link), written);
  }

  Figures CountFigures() const {
    return {{"remote_reads_per_feed", Ratio(remote_reads_, feeds_)},
            {"items_per_feed", Ratio(items_, feeds_)}};
  }

 private:
  void Read(Done done) {
    const MutexLock lock(mutex_);
    client_.CallBorrowed(FeedOf(trace_.users[AnyOf(readers_, random_)], options_.posts.limit),
                         [this, done](const Status& status, const v1::FeedResponse& feed) {
                           ++feeds_;
                           items_ += feed.items_size();
                           remote_reads_ += feed.remote_reads();
                           done(status, kFeedCall);
                         });
  }

  Client& client_;
  const Trace& trace_;
  const ReplayOptions& options_;
  const uint64_t period_;
  Random random_;
  uint64_t feeds_ = 0;
  uint64_t items_ = 0;
  uint64_t remote_reads_ = 0;

  Mutex mutex_;
  // Has a user once for each of its writes, so that those who write most read most.
  std::vector<UserNumber> readers_ ABSL_GUARDED_BY(mutex_);
};

Status ReplayOn(const std::string& name, KithCluster& cluster, const Trace& trace,
                const ReplayOptions& options, Report& report) {
  Replayer replayer(cluster.client(), trace, options);
  KITH_RETURN_IF_ERROR(replayer.AddUsers());
  const Measured measured = Measure(
      replayer.Pacing(), cluster.Processes(),
      [&](uint64_t index, Done done) { replayer.Start(index, done); }, report);
  const Step step("settling");
  KITH_RETURN_IF_ERROR(Settle(cluster.client()));
  Figures& row = report.tables[0].rows.emplace_back(Figures{{"name", name}});
  AddKindRows(row, measured.loop.kinds, {"link", "post", "feed"}, report.tables[1]);
  Append(row, measured.figures);
  Append(row, replayer.CountFigures());
  row.emplace_back("settle_seconds", step.seconds());
  KITH_ASSIGN_OR_RETURN(const Footprint footprint, cluster.MeasureFootprint());
  Append(row, footprint.ToFigures());
  return OkStatus();
}

}  // namespace

StatusOr<Report> CompareReplays(const std::vector<std::string>& systems,
                                const SystemOptions& servers, const ReplayOptions& options) {
  KITH_ASSIGN_OR_RETURN(const Trace trace, ReadTrace(options));
  Graph graph;
  if (!options.graph.path.empty()) {
    KITH_ASSIGN_OR_RETURN(graph, MakeGraph(options.graph, options.posts.seed));
  }
  Report report{{{"writes", uint64_t{trace.events.size()}},
                 {"reads_per_write", uint64_t{options.reads}},
                 {"speed", options.speed}},
                {{"systems", /*labels=*/1, UsualCharts()}, {"operations"}}};
  for (uint32_t round = 0; round < options.repeat; ++round) {
    KITH_RETURN_IF_ERROR(
        ForEachSystem(systems, servers, [&](const std::string& name, System& system) -> Status {
          auto& cluster = dynamic_cast<KithCluster&>(system);
          if (!graph.users.empty()) KITH_RETURN_IF_ERROR(cluster.Import(graph));
          return ReplayOn(name, cluster, trace, options, report);
        }));
  }
  KeepMedianRates(report);
  return report;
}

}  // namespace kith::bench
