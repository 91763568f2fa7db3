#include "bench/harness/data.h"

#include <algorithm>
#include <numeric>

#include "base/ids.h"
#include "graphfile/generator.h"

namespace kith::bench {
namespace {

// Loaded posts are spread over 2020.
constexpr int64_t kFirstPostMillis = 1'577'836'800'000;
constexpr uint64_t kPostSpanMillis = uint64_t{366} * 24 * 3600 * 1000;
constexpr double kShareBetweenCopies = 0.1;

Lists ListsOf(const Graph& graph, bool reversed) {
  Lists lists(graph.users.size());
  for (const auto& [from, to] : graph.edges) {
    if (!graph.directed || !reversed) lists[from].push_back(to);
    if (!graph.directed || reversed) lists[to].push_back(from);
  }
  for (auto& list : lists) std::ranges::sort(list);
  return lists;
}

}  // namespace

StatusOr<Graph> MakeGraph(const GraphSource& source, uint64_t seed) {
  if (source.path.empty()) {
    return graphfile::Generate({.users = source.users,
                                .mean_degree = source.degree,
                                .directed = source.directed,
                                .seed = seed});
  }
  KITH_ASSIGN_OR_RETURN(const auto reader, graphfile::Reader::Open(source.path));
  KITH_ASSIGN_OR_RETURN(Graph graph, graphfile::ReadEdgeList(*reader, source.directed));
  if (graph.users.empty()) return FailedPrecondition("{} has no users", Quote(source.path));
  if (graph.counts.rejected > 0) {
    fmt::print(stderr, "{}: left out {} bad rows\n", Quote(source.path), graph.counts.rejected);
  }
  return graph;
}

Graph Enlarge(const Graph& graph, uint32_t copies, uint64_t seed) {
  if (copies == 1) return graph;
  const auto users = static_cast<uint32_t>(graph.users.size());
  Graph large{.directed = graph.directed};
  for (uint32_t user = 0; user < users * copies; ++user) {
    large.users.push_back(std::to_string(user));
  }
  Random random(seed);
  for (size_t edge = 0; edge < graph.edges.size(); ++edge) {
    const auto [from, to] = graph.edges[edge];
    const auto shift = static_cast<uint32_t>(
        random.Chance(kShareBetweenCopies) ? 1 + random.Below(copies - 1) : 0);
    for (uint32_t copy = 0; copy < copies; ++copy) {
      large.edges.emplace_back(copy * users + from, (copy + shift) % copies * users + to);
      if (edge < graph.times.size()) large.times.push_back(graph.times[edge]);
    }
  }
  return large;
}

void RenameToUuids(Graph& graph, uint64_t seed) {
  constexpr uint64_t kVersionMask = 0xF000, kVersion = 0x4000, kVariant = uint64_t{1} << 63;
  Random random(seed);
  for (std::string& id : graph.users) {
    const uint64_t high = (random.Next() & ~kVersionMask) | kVersion;
    id = UuidText(high, random.Next() >> 2 | kVariant);
  }
}

std::string UuidText(uint64_t high, uint64_t low) {
  return fmt::format("{:08x}-{:04x}-{:04x}-{:04x}-{:012x}", high >> 32, high >> 16 & 0xFFFF,
                     high & 0xFFFF, low >> 48, low & 0xFFFF'FFFF'FFFF);
}

bool IsUuid(std::string_view id) {
  constexpr std::string_view kForm = "00000000-0000-0000-0000-000000000000";
  return std::ranges::equal(id, kForm, [](char c, char form) {
    return form == '-' ? c == '-' : (c >= '0' && c <= '9') || (c >= 'a' && c <= 'f');
  });
}

Lists AuthorsByReader(const Graph& graph) { return ListsOf(graph, false); }
Lists ReadersByAuthor(const Graph& graph) { return ListsOf(graph, true); }

std::string RandomText(Random& random, size_t bytes) {
  constexpr std::string_view kAlphabet = "abcdefghijklmnopqrstuvwxyz      ";
  std::string text(bytes, ' ');
  uint64_t bits = 0;
  for (char& c : text) {
    if (bits < kAlphabet.size()) bits = random.Next();
    c = kAlphabet[bits % kAlphabet.size()];
    bits /= kAlphabet.size();
  }
  return text;
}

FeedData::FeedData(Graph graph, const PostOptions& options)
    : graph_(std::move(graph)), options_(options), authors_(AuthorsByReader(graph_)) {}

int64_t FeedData::TimeOf(uint64_t number) const {
  const uint64_t rounds = std::max<uint64_t>(1, kPostSpanMillis / post_count());
  const uint64_t round = Random(Random(options_.seed).Next() + number).Below(rounds);
  return kFirstPostMillis + static_cast<int64_t>(round * post_count() + number);
}

Post FeedData::PostAt(uint64_t number) const {
  Random random(TimeOf(number));
  return {AuthorOf(number), TimeOf(number), RandomText(random, options_.post_bytes)};
}

std::vector<uint64_t> FeedData::History(UserNumber user) const {
  std::vector<uint64_t> numbers(options_.posts);
  std::iota(numbers.begin(), numbers.end(), uint64_t{user} * options_.posts);
  std::ranges::sort(numbers, {}, [this](uint64_t number) { return TimeOf(number); });
  return numbers;
}

std::vector<uint64_t> FeedData::Feed(UserNumber reader, size_t limit,
                                     const std::vector<UserNumber>& hidden) const {
  std::vector<std::pair<int64_t, uint64_t>> posts;
  const auto add = [&](uint64_t author) {
    if (std::ranges::binary_search(hidden, author)) return;
    for (uint64_t post = author * options_.posts; post < (author + 1) * options_.posts; ++post) {
      posts.emplace_back(TimeOf(post), post);
    }
  };
  add(reader);
  std::ranges::for_each(authors_[reader], add);
  std::vector<uint64_t> feed(std::min(limit, posts.size()));
  const auto last = posts.begin() + std::ssize(feed);
  std::ranges::nth_element(posts, last, std::greater());
  std::sort(posts.begin(), last, std::greater());
  for (size_t i = 0; i < feed.size(); ++i) feed[i] = posts[i].second;
  return feed;
}

}  // namespace kith::bench
