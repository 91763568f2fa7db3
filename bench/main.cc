// kith-bench: its commands and their flags. docs/benchmarks.md is its manual.
#include <filesystem>
#include <fstream>
#include <iostream>
#include <map>

#include <fmt/format.h>
#include <CLI/CLI.hpp>

#include "base/limits.h"
#include "bench/bg/coordinator.h"
#include "bench/bg/mix.h"
#include "bench/workloads/dataset.h"
#include "bench/workloads/followers.h"
#include "bench/workloads/import.h"
#include "bench/workloads/labels.h"
#include "bench/workloads/mute.h"
#include "bench/workloads/overload.h"
#include "bench/workloads/page.h"
#include "bench/workloads/rebalance.h"
#include "bench/workloads/replay.h"
#include "bench/workloads/scale.h"
#include "bench/workloads/tables.h"
#include "bench/workloads/tao.h"
#include "bench/workloads/unary.h"
#include "bench/workloads/write_cost.h"
#include "runtime/process.h"

namespace kith::bench {
namespace {

constexpr int kFailed = 1;
constexpr int kWrongUsage = 2;
constexpr char kBgClientFlag[] = "--as-client";
constexpr double kMaxSeconds = 1e6;
constexpr double kMaxCount = 1e8;
constexpr double kMaxScale = 40;
constexpr double kMaxRepeats = 100;

using Names = std::vector<std::string>;

// Commands differ in their defaults, so each has flags of its own.
struct Flags {
  Names systems;
  SystemOptions servers;
  std::string address = "127.0.0.1:7440";
  FeedOptions feed;
  PageLoadOptions page;
  MuteOptions mute;
  LabelOptions labels;
  StoryOptions stories;
  TableOptions tables;
  ImportOptions import;
  TaoOptions tao;
  ReplayOptions replay;
  FollowersOptions followers;
  OverloadOptions overload;
  DatasetOptions dataset;
  WriteCostOptions write_cost;
  ScaleOptions scale;
  double load_share = kDefaultLoadShare;
  bg::Options bg;
  bool as_client = false;
};

struct Workload {
  CLI::App* app = nullptr;
  Flags flags;
  std::function<StatusOr<Report>(Flags&)> run;
};

// A vector takes numbers separated by commas.
template <typename Value>
CLI::Option* AddNumber(CLI::App& app, const std::string& flag, Value& value, double min, double max,
                       const std::string& help) {
  // CLI::Range lets "nan" through.
  const auto check = [min, max](const std::string& text) {
    const double number = std::strtod(text.c_str(), nullptr);
    const bool fits = !text.empty() && number >= min && number <= max;
    return fits ? "" : fmt::format("it is from {} to {}", min, max);
  };
  CLI::Option* option = app.add_option(flag, value, help)->check(check)->capture_default_str();
  if constexpr (std::is_arithmetic_v<Value>) return option->type_name("N");
  return option->delimiter(',')->allow_extra_args(false)->type_name("N,N");
}

void AddSeed(CLI::App& app, uint64_t& seed) {
  AddNumber(app, "--seed", seed, 0, 1e18, "Seeds the data and every choice");
}

void AddRepeat(CLI::App& app, uint32_t& repeat) {
  AddNumber(app, "--repeat", repeat, 1, kMaxRepeats, "Make each run so often, and give medians");
}

void AddUuids(CLI::App& app, bool& uuids) {
  app.add_flag("--uuids", uuids, "Give the users UUIDs for ids, which the peers then use as keys");
}

void AddServerFlags(CLI::App& app, SystemOptions& servers) {
  AddNumber(app, "--shards", servers.shards, 1, kMaxShards, "Kith's shards");
  AddNumber(app, "--replicas", servers.replicas, 0, kMaxShards, "Kith's K");
  AddNumber(app, "--cache-mb", servers.cache_mb, 1, 1e7,
            "Memory for all of Kith's shards together, or PostgreSQL's buffers");
  app.add_option("--scratch", servers.scratch, "Where to keep data meanwhile [$TMPDIR, or /tmp]")
      ->type_name("DIR");
}

void AddKithFlags(CLI::App& app, SystemOptions& servers) {
  AddServerFlags(app, servers);
  app.add_flag("--dev", servers.dev, "Run Kith as one `kithd dev`, and not as separate processes");
}

Names KithAndPlainPeers() {
  Names names = KithNames();
  names.insert(names.end(), {"postgres", "redis"});
  return names;
}

void AddSystemFlags(CLI::App& app, Flags& flags, const Names& allowed, Names usual) {
  flags.systems = std::move(usual);
  app.add_option("--systems", flags.systems, "Those to measure, separated by commas")
      ->delimiter(',')
      ->allow_extra_args(false)
      ->check(CLI::IsMember(allowed))
      ->capture_default_str();
  SystemOptions& servers = flags.servers;
  AddKithFlags(app, servers);
  if (allowed == KithNames()) return;
  AddNumber(app, "--standbys", servers.standbys, 0, 4, "PostgreSQL's synchronous standbys");
  AddNumber(app, "--connections", servers.connections, 1, 64, "Pipelined connections to a peer");
  AddNumber(app, "--write-connections", servers.write_connections, 1, 1024,
            "Further connections for PostgreSQL's writes");
}

CLI::Option* AddGraphFile(CLI::App& app, GraphSource& graph, const std::string& help) {
  app.add_flag("--directed", graph.directed, "The graph's edges are follows, not friendships");
  return app.add_option("--graph", graph.path, help)->type_name("FILE");
}

void AddGraphFlags(CLI::App& app, GraphSource& graph) {
  CLI::Option* file = AddGraphFile(app, graph, "A graph file [a generated graph]");
  AddNumber(app, "--users", graph.users, 2, kMaxCount, "Of a generated graph")->excludes(file);
  AddNumber(app, "--degree", graph.degree, 0, 1e4, "Its mean degree")->excludes(file);
}

void AddTimingFlags(CLI::App& app, Timing& timing) {
  AddNumber(app, "--seconds", timing.seconds, 0.01, kMaxSeconds, "The length of a timed run");
  AddNumber(app, "--warm-up-seconds", timing.warm_up_seconds, 0, kMaxSeconds,
            "Of the same load before each run");
  CLI::Option* closed = AddNumber(app, "--in-flight", timing.in_flight, 1, 1e6,
                                  "Closed loop: operations open at once; a run for each");
  AddNumber(app, "--rate", timing.rates, 0.01, kMaxCount,
            "Open loop: operations a second; a run for each")
      ->excludes(closed);
  AddRepeat(app, timing.repeat);
  AddSeed(app, timing.seed);
}

void AddPostFlags(CLI::App& app, PostOptions& posts) {
  AddNumber(app, "--post-bytes", posts.post_bytes, 0, 100'000, "The length of a post");
  AddNumber(app, "--limit", posts.limit, 1, kMaxPageRows, "Posts in a feed");
}

void AddFeedFlags(CLI::App& app, FeedOptions& feed) {
  AddNumber(app, "--posts", feed.posts.posts, 0, 10'000, "Posts that each user starts with");
  AddPostFlags(app, feed.posts);
  AddNumber(app, "--zipf", feed.zipf, 0, 10,
            "The reader of rank r is chosen with weight 1 / r^N; 0 is uniform");
  AddNumber(app, "--first-pass-seconds", feed.first_pass_seconds, 0, kMaxSeconds,
            "The most to spend on reading every feed once beforehand");
  AddTimingFlags(app, feed.timing);
}

CLI::Option* AddWriteShare(CLI::App& app, FeedOptions& feed) {
  return AddNumber(app, "--write-share", feed.write_shares, 0, 1,
                   "The share of operations that are new posts; a run for each");
}

// Adds the flags of the commands that make their own data.
void AddFeedDataFlags(CLI::App& app, FeedOptions& feed) {
  AddGraphFlags(app, feed.graph);
  AddNumber(app, "--scale", feed.scale, 1, kMaxScale, "Use so many linked copies of the graph");
  AddUuids(app, feed.uuids);
  AddFeedFlags(app, feed);
}

void AddPageFlags(CLI::App& app, PageLoadOptions& page) {
  AddNumber(app, "--like-share", page.like_share, 0, 1, "The share of operations that are likes");
  AddNumber(app, "--reactions", page.data.reactions, 0, 1e4,
            "Likes, reposts and comments that each user has made");
  AddNumber(app, "--like-zipf", page.data.like_zipf, 0, 10,
            "As --zipf, for the post that is reacted to");
  AddNumber(app, "--mute-share", page.data.mute_share, 0, 1, "Of those that a user reads");
  AddNumber(app, "--block-share", page.data.block_share, 0, 1, "Of those that a user reads");
}

void AddReplayFlags(CLI::App& app, ReplayOptions& replay) {
  app.add_option("FILE", replay.path, "Rows of two users and, perhaps, a time")->required();
  const std::map<std::string, TraceKind> kinds = {{"friends", TraceKind::kFriends},
                                                  {"follows", TraceKind::kFollows},
                                                  {"wall", TraceKind::kWall},
                                                  {"activity", TraceKind::kActivity}};
  app.add_option_function<std::string>(
         "--kind", [&replay, kinds](const std::string& name) { replay.kind = kinds.at(name); },
         "What a row means [friends]")
      ->check(CLI::IsMember(kinds));
  app.add_option("--time-column", replay.time_column, "By name or number, or none [detected]");
  AddGraphFile(app, replay.graph, "A graph to import first");
  AddNumber(app, "--rows", replay.rows, 1, 1e10, "Replay only the earliest");
  AddNumber(app, "--speed", replay.speed, 0, 1e12,
            "Seconds of the trace in one second; 0 for flat out");
  AddNumber(app, "--in-flight", replay.in_flight, 1, 1e6, "Operations open at once, flat out");
  AddNumber(app, "--reads", replay.reads, 0, 1e4, "Feeds read for each write");
  AddPostFlags(app, replay.posts);
  AddRepeat(app, replay.repeat);
  AddSeed(app, replay.posts.seed);
}

void AddSocietyFlags(CLI::App& app, bg::SocietyOptions& society) {
  // A text has to fit a row of PostgreSQL's covering indexes.
  constexpr double kMaxResourceBytes = 2000;
  CLI::Option* file =
      app.add_option("--graph", society.graph, "The friendships [a ring]")->type_name("FILE");
  AddNumber(app, "--members", society.members, 2, kMaxCount, "Of the ring")->excludes(file);
  AddNumber(app, "--friends", society.friends, 0, 1e4, "Of each, in the ring")->excludes(file);
  AddNumber(app, "--pages", society.pages, 0, 1e6, "Accounts that members follow");
  AddNumber(app, "--follows", society.follows, 0, 1e4, "Pages that each member follows");
  AddNumber(app, "--resources", society.resources, 1, 1e4, "Of each account");
  AddNumber(app, "--shares", society.shares, 0, 1e4, "That each account starts with");
  AddNumber(app, "--top", society.top, 1, bg::kMaxTop, "Resources or shares in one view");
  AddNumber(app, "--profile-bytes", society.profile_bytes, 0, 1e6, "The size of a profile");
  AddNumber(app, "--thumbnail-bytes", society.thumbnail_bytes, 0, 4000, "Of each member, in lists");
  AddNumber(app, "--image-bytes", society.image_bytes, 0, 500'000,
            "Of each member, in its profile");
  AddNumber(app, "--resource-bytes", society.resource_bytes, 0, kMaxResourceBytes,
            "The size of a resource");
  AddSeed(app, society.seed);
}

void AddBgFlags(CLI::App& app, bg::Options& options) {
  AddSocietyFlags(app, options.society);
  app.add_option("--mix", options.mixes,
                 fmt::format("{}, or weights such as VP=60,IF=2; may be repeated",
                             fmt::join(bg::MixNames(), ", ")))
      ->allow_extra_args(false)
      ->check([](const auto& text) { return std::string(bg::ParseMix(text).status().message()); })
      ->capture_default_str();
  AddNumber(app, "--theta", options.theta, 0, 1, "Of the Zipfian choice; 1 is uniform");
  AddNumber(app, "--clients", options.clients, 1, 64, "Client processes");
  AddNumber(app, "--think-ms", options.think_millis, 0, 1e6, "Between a session's actions");
  AddNumber(app, "--arrival-ms", options.arrival_millis, 0, 1e6, "Between a socialite's sessions");
  AddNumber(app, "--seconds", options.seconds, 0.01, kMaxSeconds, "The length of an experiment");
  AddNumber(app, "--warm-up-seconds", options.warm_up_seconds, 0, kMaxSeconds, "Before each mix");
  AddNumber(app, "--confirm-seconds", options.confirm_seconds, 0, kMaxSeconds,
            "Of the runs that confirm the ratings; 0 for none");
  AddNumber(app, "--sla-percent", options.sla.percent, 0, 100, "Of actions that are to be on time");
  AddNumber(app, "--sla-ms", options.sla.millis, 0, 1e6, "What is on time");
  AddNumber(app, "--sla-unpredictable", options.sla.unpredictable_percent, 0, 100,
            "The percentage of reads that may be unpredictable");
  AddNumber(app, "--first-socialites", options.first_socialites, 1, 1e6, "Where the search starts");
  CLI::Option* closed = AddNumber(app, "--socialites", options.socialites, 1, 1e6,
                                  "No search: an experiment with each of these");
  AddNumber(app, "--rate", options.rates, 0.01, kMaxCount,
            "No search: an open loop with each of these sessions a second")
      ->excludes(closed);
}

// `parts` has all of them at first.
void AddParts(CLI::App& app, Names& parts) {
  app.add_option("--parts", parts, "Those to measure, separated by commas")
      ->delimiter(',')
      ->allow_extra_args(false)
      ->check(CLI::IsMember(Names(parts)))
      ->capture_default_str();
}

void AddScaleFlags(CLI::App& app, ScaleOptions& options) {
  AddGraphFlags(app, options.graph);
  AddUuids(app, options.uuids);
  AddParts(app, options.parts);
  AddNumber(app, "--rate", options.rate, 1, kMaxCount, "Calls a second during each event");
  AddNumber(app, "--seconds", options.feed_seconds, 0.01, kMaxSeconds,
            "The length of a run of feeds");
  AddRepeat(app, options.repeat);
  AddSeed(app, options.seed);
}

void AddDatasetFlags(CLI::App& app, DatasetOptions& options) {
  AddParts(app, options.parts);
  AddNumber(app, "--mb", options.megabytes, 0.001, 1e6, "Millions of bytes of values");
  AddNumber(app, "--value-bytes", options.value_bytes, 1, kMaxDatasetValueBytes,
            "The size of a value");
  AddNumber(app, "--push-mb-per-s", options.push_mb_per_second, 0, 1e6,
            "The push's limit in MiB a second; 0: none");
}

void AddOverloadFlags(CLI::App& app, FeedOptions& feed, OverloadOptions& options) {
  AddGraphFlags(app, feed.graph);
  AddNumber(app, "--posts", feed.posts.posts, 0, 10'000, "Posts that each user starts with");
  AddPostFlags(app, feed.posts);
  AddSeed(app, feed.timing.seed);
  app.add_option("--parts", options.parts, "Those to measure, separated by commas")
      ->delimiter(',')
      ->allow_extra_args(false)
      ->check(CLI::IsMember(Names(options.parts)))
      ->capture_default_str();
  AddNumber(app, "--write-share", options.write_share, 0, 1, "The share of new posts");
  AddNumber(app, "--seconds", options.seconds, 0.1, kMaxSeconds, "Of the surge, and of other runs");
  AddNumber(app, "--watch-seconds", options.watch_seconds, 0.1, kMaxSeconds, "Of a recovery");
  AddNumber(app, "--timeout-ms", options.timeout_ms, 1, 1e6, "Of each call of an open load");
  AddNumber(app, "--surge", options.surge, 0.01, 100, "The surge, as a multiple of the peak");
  AddNumber(app, "--load-share", options.failover_load, 0.01, 1, "Of the peak, at the failover");
  app.add_flag("--share-cores", options.share_cores, "Do not keep servers and clients apart");
  AddNumber(app, "--follows", options.follows, 1, kMaxLocalEdges, "Of the heavy readers");
  AddNumber(app, "--heavy-in-flight", options.heavy_in_flight, 1, 1e4, "Heavy calls open at once");
}

void AddWriteCostFlags(CLI::App& app, WriteCostOptions& options) {
  AddNumber(app, "--calls", options.calls, 1, 1e6, "Writes in each run");
  AddNumber(app, "--in-flight", options.in_flight, 1, 1e6, "Writes open at once");
  AddNumber(app, "--small-bytes", options.small_bytes, 0, 1e6, "The length of a small post");
  AddNumber(app, "--large-bytes", options.large_bytes, 0, 1e6, "The length of a large post");
  AddRepeat(app, options.repeat);
}

class CommandLine {
 public:
  explicit CommandLine(Command words) : words_(std::move(words)) {
    app_.set_version_flag("--version", "kith-bench " KITH_VERSION);
    app_.add_flag("--json", json_, "Print one JSON object");
    app_.add_option("--html", html_, "Also write a report with charts")->type_name("FILE");
    app_.require_subcommand(1)->fallthrough();
    CLI::App& compare =
        *app_.add_subcommand("compare", "One workload on several systems, which it starts");
    compare.require_subcommand(1);
    AddPeerCommands(compare);
    AddKithComparisons(compare);
    AddProductCommands(compare);
    AddLoneCommands();
    app_.add_subcommand(kEmptyServerCommand)->group("")->add_option("FILE", reply_)->required();
  }

  int Run() {
    try {
      app_.parse(Command(words_.rbegin(), words_.rend() - 1));
    } catch (const CLI::ParseError& error) {
      return app_.exit(error) == 0 ? 0 : kWrongUsage;
    }
    const auto chosen =
        std::ranges::find_if(workloads_, [](auto& one) { return one.app->parsed(); });
    if (chosen == workloads_.end()) return Exit(ServeFixedReply(reply_));
    Flags& flags = chosen->flags;
    if (flags.as_client) return Exit(bg::RunClient(flags.servers, flags.bg));
    flags.feed.posts.seed = flags.feed.timing.seed;
    return Exit(Measure(*chosen));
  }

 private:
  Workload& Add(CLI::App& parent, const std::string& name, const std::string& help,
                std::function<StatusOr<Report>(Flags&)> run) {
    return workloads_.emplace_back(Workload{parent.add_subcommand(name, help), {}, std::move(run)});
  }

  void AddPeerCommands(CLI::App& compare) {
    const auto feeds = [](Flags& f) { return CompareFeeds(f.systems, f.servers, f.feed); };
    Workload& feed = Add(compare, "feed", "Feeds, with a share of new posts", feeds);
    AddSystemFlags(*feed.app, feed.flags, SystemNames(),
                   {"kith", "kith-hash", "postgres", "redis"});
    AddFeedDataFlags(*feed.app, feed.flags.feed);
    AddWriteShare(*feed.app, feed.flags.feed);

    Workload& page =
        Add(compare, "page", "Rendered home pages, with new posts and likes",
            [](Flags& f) { return ComparePages(f.systems, f.servers, f.feed, f.page); });
    AddSystemFlags(*page.app, page.flags, KithAndPlainPeers(), {"kith", "postgres", "redis"});
    AddFeedDataFlags(*page.app, page.flags.feed);
    AddWriteShare(*page.app, page.flags.feed);
    AddPageFlags(*page.app, page.flags.page);

    Workload& write = Add(compare, "write", "Synced posts", feeds);
    write.flags.feed = {
        .posts = {.posts = 1}, .write_shares = {1}, .timing = {.in_flight = {64, 1}}};
    AddSystemFlags(*write.app, write.flags, SystemNames(), {"kith", "postgres", "redis"});
    AddFeedDataFlags(*write.app, write.flags.feed);

    Workload& import = Add(compare, "import", "Loading a graph",
                           [](Flags& f) { return CompareImports(f.systems, f.servers, f.import); });
    AddSystemFlags(*import.app, import.flags, SystemNames(), {"kith", "postgres"});
    AddGraphFlags(*import.app, import.flags.import.graph);
    AddNumber(*import.app, "--scale", import.flags.import.scales, 1, kMaxScale,
              "Use so many linked copies of the graph; a run for each");
    AddUuids(*import.app, import.flags.import.uuids);
    AddRepeat(*import.app, import.flags.import.repeat);
    AddSeed(*import.app, import.flags.import.seed);

    Workload& bg = Add(compare, "bg", "BG's social actions and ratings", [this](Flags& f) {
      Command client = words_;
      client.front() = SiblingProgram("kith-bench");
      client.emplace_back(kBgClientFlag);
      return bg::Compare(f.systems, f.servers, f.bg, client);
    });
    AddSystemFlags(*bg.app, bg.flags, KithAndPlainPeers(), {"kith", "postgres", "redis"});
    AddBgFlags(*bg.app, bg.flags.bg);
    bg.app->add_flag(kBgClientFlag, bg.flags.as_client)->group("");
  }

  void AddKithComparisons(CLI::App& compare) {
    Workload& tao = Add(compare, "tao", "TAO's production mix",
                        [](Flags& f) { return CompareTao(f.systems, f.servers, f.tao); });
    AddSystemFlags(*tao.app, tao.flags, KithNames(), {"kith"});
    AddGraphFlags(*tao.app, tao.flags.tao.graph);
    AddNumber(*tao.app, "--write-share", tao.flags.tao.write_share, 0, 1, "Of the calls");
    AddTimingFlags(*tao.app, tao.flags.tao.timing);

    Workload& replay = Add(compare, "replay", "A trace of edges or posts, with feeds mixed in",
                           [](Flags& f) { return CompareReplays(f.systems, f.servers, f.replay); });
    AddSystemFlags(*replay.app, replay.flags, KithNames(), {"kith"});
    AddReplayFlags(*replay.app, replay.flags.replay);

    Workload& unary = Add(compare, "unary", "Plain gRPC feeds: kithd dev against an empty handler",
                          [](Flags& f) { return CompareUnary(f.servers, f.feed); });
    unary.flags.feed.timing.in_flight = {64};
    AddServerFlags(*unary.app, unary.flags.servers);
    AddFeedDataFlags(*unary.app, unary.flags.feed);
  }

  void AddProductCommands(CLI::App& compare) {
    Workload& tables =
        Add(compare, "tables", "A dump of posts and likes, against PostgreSQL's own load",
            [](Flags& f) { return CompareTables(f.servers, f.tables); });
    AddKithFlags(*tables.app, tables.flags.servers);
    AddNumber(*tables.app, "--users", tables.flags.tables.users, 1, 1e8, "Each follows ten");
    AddNumber(*tables.app, "--posts", tables.flags.tables.posts, 1, 1e9, "In all");
    AddNumber(*tables.app, "--likes", tables.flags.tables.likes, 0, 1e9, "In all");
    AddNumber(*tables.app, "--repeat", tables.flags.tables.repeat, 1, 100, "Runs, for the medians");

    Workload& labels =
        Add(app_, "labels", "Names against profiles, and a large tag against a small one",
            [](Flags& f) { return MeasureLabels(f.servers, f.labels); });
    AddKithFlags(*labels.app, labels.flags.servers);
    AddNumber(*labels.app, "--users", labels.flags.labels.users, 1, 1e8, "Each has a name");
    AddNumber(*labels.app, "--many", labels.flags.labels.many, 21, 1e9, "Posts with the one tag");
    AddNumber(*labels.app, "--few", labels.flags.labels.few, 21, 1e9, "Posts with the other");
    AddTimingFlags(*labels.app, labels.flags.labels.timing);

    Workload& stream =
        Add(app_, "stories", "The disks under a steady stream of objects that expire",
            [](Flags& f) { return MeasureStories(f.servers, f.stories); });
    StoryOptions& stories = stream.flags.stories;
    AddKithFlags(*stream.app, stream.flags.servers);
    AddNumber(*stream.app, "--users", stories.users, 1, 1e8, "Who post them");
    AddNumber(*stream.app, "--story-bytes", stories.story_bytes, 1, 1e6, "The size of each");
    AddNumber(*stream.app, "--rate", stories.rate, 1, 1e6, "Stories a second");
    AddNumber(*stream.app, "--life-seconds", stories.life_seconds, 0, 1e6, "Until each expires");
    AddNumber(*stream.app, "--period-seconds", stories.period_seconds, 0.01, 1e6,
              "Between two rows");
    AddNumber(*stream.app, "--periods", stories.periods, 1, 1e6, "How many rows");
  }

  void AddLoneCommands() {
    Workload& feed = Add(app_, "feed", "Feeds from a running cluster, to which it adds posts",
                         [](Flags& f) { return RunFeeds(f.address, f.feed); });
    feed.app->add_option("--addr", feed.flags.address, "Front ends, separated by commas")
        ->envname("KITH_ADDR")
        ->capture_default_str()
        ->type_name("HOST:PORT");
    feed.flags.feed.write_shares = {0};
    AddGraphFile(*feed.app, feed.flags.feed.graph, "A graph to import first");
    AddFeedFlags(*feed.app, feed.flags.feed);
    AddWriteShare(*feed.app, feed.flags.feed);

    Workload& rebalance =
        Add(app_, "rebalance", "Feeds at partial load while a new shard fills",
            [](Flags& f) { return MeasureRebalance(f.servers, f.feed, f.load_share); });
    AddServerFlags(*rebalance.app, rebalance.flags.servers);
    AddFeedDataFlags(*rebalance.app, rebalance.flags.feed);
    AddWriteShare(*rebalance.app, rebalance.flags.feed)->description("The share of new posts");
    AddNumber(*rebalance.app, "--load-share", rebalance.flags.load_share, 0.001, 1,
              "The share of the full rate at which feeds arrive");
    rebalance.app->remove_option(rebalance.app->get_option("--rate"));

    Workload& sets =
        Add(app_, "dataset", "A dataset's build, its look-ups, and feeds during its push",
            [](Flags& f) {
              f.dataset.feed = f.feed;
              return MeasureDatasets(f.servers, f.dataset);
            });
    AddServerFlags(*sets.app, sets.flags.servers);
    AddDatasetFlags(*sets.app, sets.flags.dataset);
    AddFeedDataFlags(*sets.app, sets.flags.feed);
    sets.app->remove_option(sets.app->get_option("--rate"));
    sets.app->remove_option(sets.app->get_option("--repeat"));

    Workload& scale = Add(app_, "scale", "A large graph through restarts, failures and a rebalance",
                          [](Flags& f) { return MeasureScale(f.servers, f.scale); });
    AddServerFlags(*scale.app, scale.flags.servers);
    AddScaleFlags(*scale.app, scale.flags.scale);

    Workload& overload =
        Add(app_, "overload", "A surge, the heaviest calls, and a failover under load",
            [](Flags& f) { return MeasureOverload(f.servers, f.feed, f.overload); });
    AddServerFlags(*overload.app, overload.flags.servers);
    AddOverloadFlags(*overload.app, overload.flags.feed, overload.flags.overload);

    Workload& cost = Add(app_, "write-cost", "The bytes that a like and an increment cost",
                         [](Flags& f) { return MeasureWriteCosts(f.servers, f.write_cost); });
    cost.flags.servers = {.shards = 16, .replicas = 2};
    AddServerFlags(*cost.app, cost.flags.servers);
    AddWriteCostFlags(*cost.app, cost.flags.write_cost);

    Workload& mute = Add(app_, "mute", "A page with and without a talkative account muted",
                         [](Flags& f) { return MeasureMuting(f.servers, f.mute); });
    mute.flags.servers = {.shards = 1, .replicas = 0};
    AddServerFlags(*mute.app, mute.flags.servers);
    AddNumber(*mute.app, "--authors", mute.flags.mute.authors, 1, 1e4, "Whom the readers follow");
    AddNumber(*mute.app, "--muted-posts", mute.flags.mute.muted_posts, 1, 1e6,
              "All newer than theirs");
    AddTimingFlags(*mute.app, mute.flags.mute.timing);

    Workload& star = Add(app_, "followers", "Reads, moves and deletes a much-followed user",
                         [](Flags& f) { return MeasureFollowers(f.servers, f.followers); });
    FollowersOptions& followers = star.flags.followers;
    star.flags.servers.cache_mb = 256;
    AddServerFlags(*star.app, star.flags.servers);
    AddNumber(*star.app, "--many", followers.many, 2, 1e9, "Followers of the one user");
    AddNumber(*star.app, "--few", followers.few, 1, 1e9, "Followers of the other");
    AddNumber(*star.app, "--calls", followers.calls, 1, 1e9, "Calls for each figure");
    star.app->add_flag("--hash", followers.hashed,
                       "Place by hash without locality, so that the move copies the whole user");
  }

  Status Measure(Workload& workload) const {
    // The file is tried before the run, so that a mistyped path does not waste it.
    const auto unwritable = [&] { return FailedPrecondition("cannot write {}", Quote(html_)); };
    if (!html_.empty() && !std::ofstream(html_, std::ios::app)) return unwritable();
    KITH_ASSIGN_OR_RETURN(Report report, workload.run(workload.flags));
    const SystemOptions& servers = workload.flags.servers;
    if (workload.app->get_option_no_throw("--shards") != nullptr) {
      Append(report.figures, {{"shards", uint64_t{servers.shards}},
                              {"replicas", uint64_t{servers.replicas}},
                              {"cache_mb", uint64_t{servers.cache_mb}}});
    }
    if (const CLI::Option* repeat = workload.app->get_option_no_throw("--repeat")) {
      report.figures.emplace_back("repeat", repeat->as<uint64_t>());
    }
    report.figures.emplace_back("cores", uint64_t{UsableCores()});
    if (!(std::cout << (json_ ? ToJson(report) : ToText(report))).flush()) {
      return FailedPrecondition("cannot write the report");
    }
    const std::string title =
        fmt::format("kith-bench {}", fmt::join(words_.begin() + 1, words_.end(), " "));
    if (!html_.empty() && !(std::ofstream(html_) << ToHtml(report, title)).flush()) {
      return unwritable();
    }
    return report.status;
  }

  static int Exit(const Status& status) {
    if (status.ok()) return 0;
    std::cerr << "kith-bench: " << status.message() << '\n';
    return kFailed;
  }

  const Command words_;
  CLI::App app_{"Measures Kith and its peers over real sockets: see docs/benchmarks.md.",
                "kith-bench"};
  std::deque<Workload> workloads_;
  bool json_ = false;
  std::string html_;
  std::string reply_;
};

}  // namespace
}  // namespace kith::bench

int main(int argc, char** argv) {  // NOLINT(bugprone-exception-escape): only if out of memory.
  kith::SetUpProcess();
  return kith::bench::CommandLine({argv, argv + argc}).Run();
}
