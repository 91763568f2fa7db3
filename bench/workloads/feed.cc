#include "bench/workloads/feed.h"

#include "base/ids.h"
#include "bench/harness/progress.h"
#include "bench/systems/kith_cluster.h"
#include "kith/client.h"

namespace kith::bench {
namespace {

constexpr size_t kFeedKind = 0;
constexpr size_t kPostKind = 1;

Status ReadEveryFeed(FeedStore& store, const FeedData& data, const FeedOptions& options) {
  return FirstPass(data, options, [&](uint64_t user, Done done) {
    store.Read(user, nullptr, [done](const Status& status, const FeedSummary&) { done(status); });
  });
}

void MeasureFeeds(const std::string& name, FeedStore& store, const Pids& servers,
                  const FeedData& data, const FeedOptions& options, Report& report) {
  for (const double write_share : options.write_shares) {
    FeedLoad load(store, data, options.zipf, write_share);
    MeasureRuns({{"name", name}, {"write_share", write_share}}, {"feed", "post"}, load, servers,
                options.timing, report);
  }
}

}  // namespace

Report NewFeedReport(const FeedData& data, const FeedOptions& options) {
  return {FeedFigures(data, options), {{"systems", /*labels=*/4, UsualCharts()}, {"operations"}}};
}

Status FirstPass(const FeedData& data, const FeedOptions& options, const Operation& read) {
  const Step step("reading every feed");
  return RunLoop({.in_flight = kUntimedFeedsInFlight,
                  .operations = data.users(),
                  .time = FromSeconds(options.first_pass_seconds)},
                 read)
      .first_error;
}

Status AddFootprint(System& system, size_t checked, std::span<Figures> rows) {
  KITH_ASSIGN_OR_RETURN(const Footprint footprint, system.MeasureFootprint());
  for (Figures& row : rows) {
    Append(row, footprint.ToFigures());
    row.emplace_back("feeds_checked", uint64_t{checked});
  }
  return OkStatus();
}

StatusOr<FeedData> MakeFeedData(const FeedOptions& options) {
  KITH_ASSIGN_OR_RETURN(const Graph original, MakeGraph(options.graph, options.posts.seed));
  Graph graph = Enlarge(original, options.scale, options.posts.seed);
  if (options.uuids) RenameToUuids(graph, options.posts.seed);
  return FeedData(std::move(graph), options.posts);
}

Figures FeedFigures(const FeedData& data, const FeedOptions& options) {
  size_t id_bytes = 0;
  for (const std::string& id : data.graph().users) id_bytes += id.size();
  return {{"users", uint64_t{data.users()}},
          {"edges", uint64_t{data.graph().edges.size()}},
          {"posts_per_user", uint64_t{data.options().posts}},
          {"post_bytes", uint64_t{data.options().post_bytes}},
          {"limit", uint64_t{data.options().limit}},
          {"mean_id_bytes", Ratio(id_bytes, data.users())},
          {"zipf", options.zipf}};
}

StatusOr<size_t> CheckAndWarm(FeedStore& store, const FeedData& data, const FeedOptions& options) {
  const size_t samples = std::min(kCheckedFeeds, data.users());
  std::vector<std::vector<Post>> feeds(samples);
  KITH_RETURN_IF_ERROR(RunAll(samples, kUntimedFeedsInFlight, [&](uint64_t sample, Done done) {
    const UserNumber user = sample * data.users() / samples;
    store.Read(user, &feeds[sample], [&, sample, user, done](const Status& status, const auto&) {
      const bool right = std::ranges::equal(std::exchange(feeds[sample], {}),
                                            data.Feed(user, data.options().limit), {}, {},
                                            [&](uint64_t number) { return data.PostAt(number); });
      if (!status.ok() || right) return done(status);
      done(DataLoss("the feed of {} is wrong", Quote(data.graph().users[user])));
    });
  }));
  KITH_RETURN_IF_ERROR(ReadEveryFeed(store, data, options));
  return samples;
}

FeedLoad::FeedLoad(FeedStore& store, const FeedData& data, double zipf, double write_share)
    : store_(store),
      data_(data),
      write_share_(write_share),
      readers_(data.users(), zipf, data.options().seed),
      random_(data.options().seed) {}

Operation FeedLoad::AsOperation() {
  return [this](uint64_t /*index*/, Done done) { Start(done); };
}

void FeedLoad::Start(Done done) {
  if (random_.Chance(write_share_)) {
    const UserNumber user = random_.Below(data_.users());
    return store_.Write({user, WallMillisNow(), RandomText(random_, data_.options().post_bytes)},
                        [this, done](const Status& status) {
                          if (status.ok()) ++counts_.writes;
                          done(status, kPostKind);
                        });
  }
  store_.Read(readers_.Pick(random_), nullptr,
              [this, done](const Status& status, const FeedSummary& feed) {
                if (status.ok()) {
                  ++counts_.feeds;
                  counts_.items += feed.items;
                  counts_.remote_reads += feed.remote_reads;
                  counts_.shards_read += feed.shards_read;
                }
                done(status, kFeedKind);
              });
}

Figures FeedLoad::CountFigures() const {
  return {{"feeds", counts_.feeds},
          {"writes", counts_.writes},
          {"remote_reads", counts_.remote_reads},
          {"items_per_feed", Ratio(counts_.items, counts_.feeds)},
          {"shards_per_feed", Ratio(counts_.shards_read, counts_.feeds)}};
}

StatusOr<Report> CompareFeeds(const std::vector<std::string>& systems, const SystemOptions& servers,
                              const FeedOptions& options) {
  KITH_ASSIGN_OR_RETURN(const FeedData data, MakeFeedData(options));
  Report report = NewFeedReport(data, options);
  KITH_RETURN_IF_ERROR(
      ForEachSystem(systems, servers, [&](const std::string& name, System& system) -> Status {
        KITH_ASSIGN_OR_RETURN(const auto store, system.LoadFeeds(data));
        AwaitIdle(system.Processes());
        KITH_ASSIGN_OR_RETURN(const size_t checked, CheckAndWarm(*store, data, options));
        std::vector<Figures>& rows = report.tables[0].rows;
        const size_t first = rows.size();
        MeasureFeeds(name, *store, system.Processes(), data, options, report);
        return AddFootprint(system, checked, std::span(rows).subspan(first));
      }));
  KeepMedianRates(report);
  return report;
}

StatusOr<Report> RunFeeds(const std::string& addresses, const FeedOptions& options) {
  KITH_ASSIGN_OR_RETURN(const auto client, ConnectToKith(addresses));
  if (!options.graph.path.empty()) {
    KITH_RETURN_IF_ERROR(ImportFile(addresses, options.graph.path, options.graph.directed));
  }
  Graph graph;
  KITH_ASSIGN_OR_RETURN(graph.users, ListUsers(*client));
  if (graph.users.empty()) return FailedPrecondition("there are no users: load some with --graph");
  const FeedData data(std::move(graph), options.posts);
  KITH_ASSIGN_OR_RETURN(const auto store, LoadKithPosts(*client, data));
  KITH_RETURN_IF_ERROR(ReadEveryFeed(*store, data, options));
  Report report = NewFeedReport(data, options);
  std::erase_if(report.figures, [](const auto& figure) { return figure.first == "edges"; });
  MeasureFeeds("kith", *store, {}, data, options, report);
  KeepMedianRates(report);
  return report;
}

}  // namespace kith::bench
