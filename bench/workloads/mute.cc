#include "bench/workloads/mute.h"

#include "bench/harness/progress.h"
#include "bench/systems/kith_calls.h"
#include "bench/systems/kith_cluster.h"

namespace kith::bench {
namespace {

constexpr char kMutesType[] = "mutes";
// The readers follow the same authors, and the second also follows and mutes the talker.
enum MuteUser : UserNumber { kPlainReader, kMutingReader, kTalker, kFirstAuthor };

Graph MuteGraph(uint32_t authors) {
  Graph graph{.directed = true, .users = {"reader-0", "reader-1", "talker"}};
  graph.edges.emplace_back(kMutingReader, kTalker);
  for (UserNumber author = kFirstAuthor; author < kFirstAuthor + authors; ++author) {
    graph.users.push_back(fmt::format("author-{}", author));
    for (const UserNumber reader : {kPlainReader, kMutingReader})
      graph.edges.emplace_back(reader, author);
  }
  return graph;
}

Status AddMutedPosts(Client& client, const FeedData& data, uint32_t posts) {
  const std::vector<std::string>& users = data.graph().users;
  v1::ExtendSchemaRequest schema;
  schema.mutable_add()->add_association_types()->set_name(kMutesType);
  KITH_RETURN_IF_ERROR(client.Call(schema));
  KITH_RETURN_IF_ERROR(client.Call(
      AboutEdge<v1::AddAssociationRequest>(users[kMutingReader], kMutesType, users[kTalker])));
  v1::WriteBatchRequest writes;
  writes.set_user(users[kTalker]);
  Random random(data.options().seed);
  for (uint32_t i = 0; i < posts; ++i) {
    *writes.add_writes()->mutable_add_object() =
        NewObject(writes.user(), kPostTypeName, WallMillisNow() + i,
                  RandomText(random, data.options().post_bytes));
  }
  KITH_RETURN_IF_ERROR(RunOne([&](Done done) { WriteInBatches(client, writes, done); }));
  return Settle(client);
}

Operation ReadingPagesOf(Client& client, const FeedData& data, UserNumber reader) {
  const std::vector<std::string>& users = data.graph().users;
  v1::FeedRequest request = FeedOf(users[reader], data.options().limit);
  request.set_exclude_own(true);
  request.mutable_viewer()->add_hide_edges(kMutesType);
  request.mutable_expand()->mutable_author();
  return [&client, request, &talker = users[kTalker]](uint64_t /*index*/, Done done) {
    client.ReadFeed(request, [&talker, done](const Status& status, const FeedView& feed) {
      const bool is_right = !feed.items.empty() && feed.Author(talker) == nullptr;
      done(!status.ok() || is_right ? status
                                    : DataLoss("a page is empty, or shows the muted user"));
    });
  };
}

}  // namespace

StatusOr<Report> MeasureMuting(const SystemOptions& servers, const MuteOptions& options) {
  const FeedData data(MuteGraph(options.authors), {.seed = options.timing.seed});
  KITH_ASSIGN_OR_RETURN(const auto cluster, KithCluster::Start(servers));
  KITH_RETURN_IF_ERROR(cluster->LoadFeeds(data));
  KITH_RETURN_IF_ERROR(AddMutedPosts(cluster->client(), data, options.muted_posts));
  AwaitIdle(cluster->Processes());
  Report report{
      {{"authors", uint64_t{options.authors}}, {"muted_posts", uint64_t{options.muted_posts}}},
      {{"readers", /*labels=*/3, UsualCharts()}}};
  for (const Pace& pace : PacesOf(options.timing)) {
    double plain_rate = 0;
    for (const UserNumber reader : {kPlainReader, kMutingReader}) {
      const Measured measured =
          WarmUpAndMeasure(options.timing, pace, cluster->Processes(),
                           ReadingPagesOf(cluster->client(), data, reader), report);
      if (reader == kPlainReader) plain_rate = measured.loop.ops_per_second();
      Figures row = {{"name", reader == kPlainReader ? "plain" : "muting"}};
      Append(row, pace.Labels());
      row.emplace_back("cost_ratio", Ratio(plain_rate, measured.loop.ops_per_second()));
      Append(row, measured.figures);
      report.tables[0].rows.push_back(std::move(row));
    }
  }
  KeepMedianRates(report);
  return report;
}

}  // namespace kith::bench
