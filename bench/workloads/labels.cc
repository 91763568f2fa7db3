#include "bench/workloads/labels.h"

#include "bench/harness/progress.h"
#include "bench/systems/kith_calls.h"
#include "bench/systems/kith_cluster.h"

namespace kith::bench {
namespace {

constexpr size_t kStoryLoadInFlight = 256;

constexpr char kLabelMapping[] = R"(
time_unit = "ms"
users = [{file = "users.csv", user = "id", fields = ["id"]}]
names = [{file = "users.csv", user = "id", space = "handle", value = "id"}]
objects = [{file = "posts.csv", type = "post", user = "user", item = "id", time = "id", fields = ["text"]}]
tags = [{file = "posts.csv", user = "user", item = "id", space = "hashtag", value = "tag"}]
)";

Status LoadLabels(const KithCluster& cluster, const LabelOptions& options) {
  const Step step("importing names and tags");
  Random random(options.timing.seed);
  std::string rows = "id\n";
  for (uint32_t user = 0; user < options.users; ++user) rows += fmt::format("{}\n", user);
  KITH_RETURN_IF_ERROR(cluster.scratch().Write("users.csv", rows));
  rows = "id,user,text,tag\n";
  for (uint64_t post = 1; post <= uint64_t{options.many} + options.few; ++post) {
    rows += fmt::format("{},{},{},{}\n", post, random.Below(options.users),
                        RandomText(random, PostOptions().post_bytes),
                        post <= options.few ? "few" : "many");
  }
  KITH_RETURN_IF_ERROR(cluster.scratch().Write("posts.csv", rows));
  KITH_ASSIGN_OR_RETURN(const std::string mapping,
                        cluster.scratch().Write("tables.toml", kLabelMapping));
  return RunProgram(
             {SiblingProgram("kith"), "--addr", cluster.endpoint().address, "import", mapping})
      .status();
}

// Ends the operation with an error unless `is_right` takes the response.
template <typename Request, typename Test>
void Expect(Client& client, Request request, Done done, const Test& is_right) {
  client.CallBorrowed(
      std::move(request), [done, is_right](const Status& status, const auto& response) {
        done(!status.ok() || is_right(response) ? status : DataLoss("an answer is wrong"));
      });
}

// Each is to be compared with the one before it, in pairs.
std::vector<std::pair<const char*, Operation>> LabelReads(Client& client, Random& random,
                                                          const LabelOptions& options) {
  const auto any_user = [&] { return std::to_string(random.Below(options.users)); };
  // A page starts at any of the tag's posts that has a whole page after it.
  const auto page_of = [&](const char* tag, uint64_t first, uint64_t posts) {
    return [&client, &random, tag, first, posts](uint64_t /*index*/, Done done) {
      v1::ListTaggedRequest page;
      page.set_tag(tag);
      page.mutable_time()->set_max(
          static_cast<int64_t>(first + kDefaultPageRows + random.Below(posts - kDefaultPageRows)));
      Expect(client, std::move(page), done,
             [](const auto& got) { return std::cmp_equal(got.objects_size(), kDefaultPageRows); });
    };
  };
  const auto newest_of = [&](const char* tag) {
    return [&client, tag](uint64_t /*index*/, Done done) {
      v1::ListTaggedRequest page;
      page.set_tag(tag);
      Expect(client, std::move(page), done,
             [](const auto& got) { return std::cmp_equal(got.objects_size(), kDefaultPageRows); });
    };
  };
  return {{"profile",
           [&client, any_user](uint64_t /*index*/, Done done) {
             v1::GetObjectRequest get;
             get.mutable_id()->set_user(any_user());
             Expect(client, std::move(get), done, [](const auto& got) { return got.has_object(); });
           }},
          {"name",
           [&client, any_user](uint64_t /*index*/, Done done) {
             v1::ResolveNamesRequest resolve;
             const std::string user = any_user();
             resolve.add_names("handle/" + user);
             Expect(client, std::move(resolve), done, [user](const auto& got) {
               return got.named_size() == 1 && got.named(0).id().user() == user;
             });
           }},
          {"few, newest", newest_of("hashtag/few")},
          {"many, newest", newest_of("hashtag/many")},
          {"few, anywhere", page_of("hashtag/few", 1, options.few)},
          {"many, anywhere", page_of("hashtag/many", 1 + options.few, options.many)}};
}

}  // namespace

StatusOr<Report> MeasureLabels(const SystemOptions& servers, const LabelOptions& options) {
  KITH_ASSIGN_OR_RETURN(const auto cluster, KithCluster::Start(servers));
  KITH_RETURN_IF_ERROR(LoadLabels(*cluster, options));
  KITH_RETURN_IF_ERROR(Settle(cluster->client()));
  AwaitIdle(cluster->Processes());
  Report report{{{"users", uint64_t{options.users}},
                 {"many", uint64_t{options.many}},
                 {"few", uint64_t{options.few}}},
                {{"reads", /*labels=*/3, UsualCharts()}}};
  Random random(options.timing.seed);
  const auto reads = LabelReads(cluster->client(), random, options);
  for (const Pace& pace : PacesOf(options.timing)) {
    double yardstick = 0;
    for (size_t i = 0; i < reads.size(); ++i) {
      const Measured measured =
          WarmUpAndMeasure(options.timing, pace, cluster->Processes(), reads[i].second, report);
      if (i % 2 == 0) yardstick = measured.loop.ops_per_second();
      Figures row = {{"name", reads[i].first}};
      Append(row, pace.Labels());
      row.emplace_back("cost_ratio", Ratio(yardstick, measured.loop.ops_per_second()));
      Append(row, measured.figures);
      report.tables[0].rows.push_back(std::move(row));
    }
  }
  KeepMedianRates(report);
  return report;
}

StatusOr<Report> MeasureStories(const SystemOptions& servers, const StoryOptions& options) {
  KITH_ASSIGN_OR_RETURN(const auto cluster, KithCluster::Start(servers));
  Client& client = cluster->client();
  KITH_RETURN_IF_ERROR(RunAll(options.users, kStoryLoadInFlight, [&](uint64_t user, Done done) {
    v1::AddUserRequest add;
    add.set_user(std::to_string(user));
    CallForStatus(client, std::move(add), done);
  }));
  Report report{{{"users", uint64_t{options.users}},
                 {"story_bytes", uint64_t{options.story_bytes}},
                 {"rate", options.rate},
                 {"life_seconds", options.life_seconds}},
                {{"periods", /*labels=*/1, {"disk_mib", "written_mib"}}}};
  Random random(1);
  const auto add_story = [&](uint64_t /*index*/, Done done) {
    const int64_t now = WallMillisNow();
    v1::AddObjectRequest story =
        NewObject(std::to_string(random.Below(options.users)), kPostTypeName, now,
                  RandomText(random, options.story_bytes));
    story.set_expires(now + static_cast<int64_t>(1000 * options.life_seconds));
    CallForStatus(client, std::move(story), done);
  };
  uint64_t stories = 0;
  for (uint32_t period = 1; period <= options.periods; ++period) {
    stories += Measure(Pace{.rate = options.rate}.For(options.period_seconds, period),
                       cluster->Processes(), add_story, report)
                   .loop.succeeded;
    report.tables[0].rows.push_back(
        {{"seconds", period * options.period_seconds},
         {"stories", stories},
         {"written_mib", Mebibytes(stories * options.story_bytes * (servers.replicas + 1))},
         {"disk_mib", Mebibytes(cluster->scratch().DataBytes())}});
  }
  return report;
}

}  // namespace kith::bench
