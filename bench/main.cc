// kith-bench: its flags, and the printing of its reports.
#include <cmath>
#include <iostream>

#include <CLI/CLI.hpp>
#include <nlohmann/json.hpp>

#include "base/limits.h"
#include "commands.h"
#include "runtime/process.h"
#include "systems.h"

namespace kith::bench {
namespace {

constexpr int kFailed = 1;
constexpr int kWrongUsage = 2;

struct Flags {
  bool json = false;
  std::string addresses = "127.0.0.1:7440";
  GraphFile graph;
  FeedOptions feed;
  ClusterOptions cluster;
  std::vector<std::string> systems = SystemNames();
  FollowersOptions followers;
};

template <typename Number>
void AddNumber(CLI::App& app, const std::string& flag, Number& value, double min, double max,
               const std::string& help) {
  // CLI::Range lets "nan" through.
  const auto check = [min, max](const std::string& text) {
    const double number = std::strtod(text.c_str(), nullptr);
    return number >= min && number <= max ? "" : fmt::format("it is from {} to {}", min, max);
  };
  app.add_option(flag, value, help)->check(check)->capture_default_str()->type_name("N");
}

CLI::Option* AddFeedFlags(CLI::App& app, Flags& flags) {
  FeedOptions& feed = flags.feed;
  CLI::Option* graph =
      app.add_option("--graph", flags.graph.path, "A graph file to import")->type_name("FILE");
  app.add_flag("--directed", flags.graph.directed, "Its edges are follows, not friendships");
  AddNumber(app, "--posts", feed.posts, 0, 10'000, "Posts to give each user that has fewer");
  AddNumber(app, "--post-bytes", feed.post_bytes, 0, 100'000, "The length of a post");
  AddNumber(app, "--limit", feed.limit, 1, kMaxPageRows, "Posts in a feed");
  AddNumber(app, "--seconds", feed.seconds, 0.01, 1e6, "The length of the timed run");
  AddNumber(app, "--warm-up-seconds", feed.warm_up_seconds, 0, 1e6,
            "The most to spend on reading every feed once beforehand");
  AddNumber(app, "--in-flight", feed.in_flight, 1, 1e6, "Operations open at once");
  AddNumber(app, "--write-share", feed.write_share, 0, 1, "The share of them that are new posts");
  AddNumber(app, "--seed", feed.seed, 0, 1e18, "Seeds the posts and the choice of users");
  return graph;
}

void AddClusterFlags(CLI::App& app, ClusterOptions& cluster) {
  AddNumber(app, "--shards", cluster.shards, 2, kMaxShards, "For kithd dev");
  AddNumber(app, "--replicas", cluster.replicas, 0, kMaxShards, "For kithd dev");
  AddNumber(app, "--cache-mb", cluster.cache_mb, 1, 1e7, "For kithd dev");
  app.add_option("--scratch", cluster.scratch,
                 "Where to keep data while it runs [$TMPDIR, or /tmp]")
      ->type_name("DIR");
}

void AddFollowersFlags(CLI::App& app, FollowersOptions& options) {
  AddNumber(app, "--many", options.many, 2, 1e9, "Followers of the one user");
  AddNumber(app, "--few", options.few, 1, 1e9, "Followers of the other");
  AddNumber(app, "--calls", options.calls, 1, 1e9, "Calls for each figure");
  AddClusterFlags(app, options.cluster);
  app.add_flag("--hash", options.cluster.hashed,
               "Place by hash without locality, so that the move has to copy the whole user");
}

nlohmann::ordered_json ToJson(const Figures& figures) {
  auto object = nlohmann::ordered_json::object();
  for (const auto& [key, figure] : figures) {
    std::visit([&](const auto& value) { object[key] = value; }, figure);
    if (const auto* real = std::get_if<double>(&figure))
      object[key] = std::round(*real * 1e3) / 1e3;
  }
  return object;
}

void PrintJson(const Report& report) {
  nlohmann::ordered_json object = ToJson(report.figures);
  for (const auto& [name, rows] : report.tables) {
    for (const Figures& row : rows) object[name].push_back(ToJson(row));
  }
  std::cout << object.dump() << '\n';
}

std::string ToText(const Figure& figure) {
  if (const auto* real = std::get_if<double>(&figure)) {
    return fmt::format("{:.{}f}", *real, *real >= 1000 ? 0 : 2);
  }
  return std::visit([](const auto& value) { return fmt::format("{}", value); }, figure);
}

// A line for each key, and a column for each row.
void PrintTable(const std::vector<Figures>& rows) {
  constexpr size_t kMinColumnWidth = 10;
  for (size_t line = 0; line < rows.front().size(); ++line) {
    std::cout << fmt::format("{:<20}", rows.front()[line].first);
    for (const Figures& row : rows) {
      const size_t width = std::max(kMinColumnWidth, ToText(row.front().second).size());
      std::cout << fmt::format("  {:>{}}", ToText(row[line].second), width);
    }
    std::cout << '\n';
  }
}

void PrintText(const Report& report) {
  PrintTable({report.figures});
  for (const auto& [name, rows] : report.tables) {
    std::cout << '\n';
    PrintTable(rows);
  }
}

int Finish(const StatusOr<Report>& report, bool json) {
  if (report.ok()) (json ? PrintJson : PrintText)(*report);
  const Status& status = report.ok() ? report->status : report.status();
  if (status.ok()) return 0;
  std::cerr << "kith-bench: " << status.message() << '\n';
  return kFailed;
}

int Run(int argc, char** argv) {
  Flags flags;
  CLI::App app("Measures Kith over real sockets. docs/performance.md explains the figures.",
               "kith-bench");
  app.set_version_flag("--version", "kith-bench " KITH_VERSION);
  app.add_flag("--json", flags.json, "Print one JSON object");
  app.require_subcommand(1);
  app.fallthrough();

  CLI::App& feed =
      *app.add_subcommand("feed", "Feeds from a running cluster, to which it adds posts");
  feed.add_option("--addr", flags.addresses, "Front ends, separated by commas")
      ->envname("KITH_ADDR")
      ->capture_default_str()
      ->type_name("HOST:PORT");
  AddFeedFlags(feed, flags);

  CLI::App& compare =
      *app.add_subcommand("compare", "One workload on several systems, which it starts");
  compare.require_subcommand(1);
  CLI::App& compare_feed =
      *compare.add_subcommand("feed", "The feed workload, with answers checked");
  AddFeedFlags(compare_feed, flags)->required();
  AddClusterFlags(compare_feed, flags.cluster);
  compare_feed
      .add_option("--systems", flags.systems, "Those to measure, separated by commas [all]")
      ->delimiter(',')
      ->check(CLI::IsMember(SystemNames()));

  CLI::App& followers = *app.add_subcommand(
      "followers", "Reads, moves and deletes a much-followed user, on a cluster that it starts");
  AddFollowersFlags(followers, flags.followers);

  try {
    app.parse(argc, argv);
  } catch (const CLI::ParseError& error) {
    return app.exit(error) == 0 ? 0 : kWrongUsage;
  }
  if (feed) return Finish(RunFeed(flags.addresses, flags.graph, flags.feed), flags.json);
  if (followers) return Finish(RunFollowers(flags.followers), flags.json);
  return Finish(CompareFeed(flags.systems, flags.graph, flags.cluster, flags.feed), flags.json);
}

}  // namespace
}  // namespace kith::bench

int main(int argc, char** argv) {  // NOLINT(bugprone-exception-escape): only if out of memory.
  kith::SetUpProcess();
  return kith::bench::Run(argc, argv);
}
