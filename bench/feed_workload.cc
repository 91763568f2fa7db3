#include "feed_workload.h"

#include <algorithm>
#include <map>
#include <tuple>

#include "base/ids.h"
#include "base/random.h"
#include "progress.h"
#include "runtime/threads.h"

namespace kith::bench {
namespace {

// Loaded posts are spread evenly over 2020.
constexpr int64_t kFirstPostMillis = 1'577'836'800'000;
constexpr uint64_t kPostSpanMillis = uint64_t{366} * 24 * 3600 * 1000;
constexpr size_t kLoadsInFlight = 256;

Duration FromSeconds(double seconds) {
  return std::chrono::duration_cast<Duration>(std::chrono::duration<double>(seconds));
}

// Random letters, which compress less than prose does.
std::string RandomText(Random& random, size_t bytes) {
  constexpr std::string_view kAlphabet = "abcdefghijklmnopqrstuvwxyz     ";
  std::string text(bytes, ' ');
  for (char& c : text) c = kAlphabet[random.Below(kAlphabet.size())];
  return text;
}

std::vector<Post> PostsOf(const std::string& user, const FeedOptions& options) {
  Random random(StableHash(user, options.seed));
  std::vector<Post> posts(options.posts);
  for (Post& post : posts) {
    post.user = user;
    post.time = kFirstPostMillis + static_cast<int64_t>(random.Below(kPostSpanMillis));
    post.text = RandomText(random, options.post_bytes);
  }
  return posts;
}

std::vector<Post> ExpectedFeed(const std::vector<std::string>& authors,
                               const FeedOptions& options) {
  // Newest first; at equal times by author, and then the author's later post first.
  std::map<std::tuple<int64_t, std::string, int>, Post> ordered;
  for (const std::string& author : authors) {
    int number = 0;
    for (const Post& post : PostsOf(author, options))
      ordered[{-post.time, author, --number}] = post;
  }
  std::vector<Post> feed;
  for (auto& [position, post] : ordered) {
    if (feed.size() < options.limit) feed.push_back(std::move(post));
  }
  return feed;
}

Status WarmUp(FeedStore& store, const std::vector<std::string>& users, const FeedOptions& options) {
  const Step step("warming up");
  const LoopOptions loop{.in_flight = options.in_flight,
                         .operations = users.size(),
                         .time = FromSeconds(options.warm_up_seconds)};
  const auto read = [&](uint64_t index, Callback<const Status&> done) {
    store.Read(users[index], options.limit,
               [done = std::move(done)](const Status& status, const FeedSummary&) mutable {
                 done(status);
               });
  };
  return RunClosedLoop(loop, read).first_error;
}

}  // namespace

Status LoadPosts(FeedStore& store, const std::vector<std::string>& users,
                 const FeedOptions& options) {
  const Step step(fmt::format("giving {} users {} posts each", users.size(), options.posts));
  const auto fill = [&](uint64_t index, Callback<const Status&> done) {
    store.Fill(PostsOf(users[index], options), std::move(done));
  };
  if (options.posts > 0) KITH_RETURN_IF_ERROR(RunAll(users.size(), kLoadsInFlight, fill));
  return store.Settle();
}

StatusOr<size_t> CheckFeeds(FeedStore& store, const graphfile::EdgeList& graph,
                            const FeedOptions& options, size_t samples) {
  const Step step("checking feeds");
  samples = std::min(samples, graph.users.size());
  std::map<uint32_t, std::vector<std::string>> authors;
  for (size_t i = 0; i < samples; ++i) {
    const size_t reader = i * graph.users.size() / samples;
    authors[reader] = {graph.users[reader]};
  }
  const auto add = [&](uint32_t reader, uint32_t author) {
    const auto found = authors.find(reader);
    if (found != authors.end()) found->second.push_back(graph.users[author]);
  };
  for (const auto& [from, to] : graph.edges) {
    add(from, to);
    if (!graph.directed) add(to, from);
  }
  for (const auto& [reader, read] : authors) {
    const std::string& user = graph.users[reader];
    KITH_ASSIGN_OR_RETURN(const std::vector<Post> feed, store.ReadPosts(user, options.limit));
    if (feed != ExpectedFeed(read, options))
      return DataLoss("the feed of {} is wrong", Quote(user));
  }
  return samples;
}

StatusOr<FeedReport> MeasureFeeds(FeedStore& store, const std::vector<std::string>& users,
                                  const FeedOptions& options) {
  if (users.empty()) return FailedPrecondition("there are no users: load a graph with --graph");
  KITH_RETURN_IF_ERROR(WarmUp(store, users, options));

  const Step step("measuring");
  FeedReport report;
  Random random(options.seed);
  const auto operation = [&](uint64_t /*index*/, Callback<const Status&> done) {
    const std::string& user = users[random.Below(users.size())];
    if (random.Chance(options.write_share)) {
      return store.Write({user, WallMillisNow(), RandomText(random, options.post_bytes)},
                         [&report, done = std::move(done)](const Status& status) mutable {
                           if (status.ok()) ++report.writes;
                           done(status);
                         });
    }
    store.Read(
        user, options.limit,
        [&report, done = std::move(done)](const Status& status, const FeedSummary& feed) mutable {
          if (status.ok()) ++report.feeds;
          report.items += feed.items;
          report.remote_reads += feed.remote_reads;
          report.shards_read += feed.shards_read;
          done(status);
        });
  };
  report.loop = RunClosedLoop({.in_flight = options.in_flight,
                               .time = FromSeconds(options.seconds),
                               .stop_on_error = false},
                              operation);
  return report;
}

}  // namespace kith::bench
