// The data that every system is given: a graph, and posts that follow from a seed.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "base/random.h"
#include "graphfile/edge_list.h"

namespace kith::bench {

using Graph = graphfile::EdgeList;
// An index into Graph::users.
using UserNumber = uint32_t;
using Lists = std::vector<std::vector<UserNumber>>;

struct GraphSource {
  // If empty, a graph of communities is generated.
  std::string path;
  bool directed = false;  // Whether its edges are `follows`, and not `friend`.
  uint32_t users = 10'000;
  double degree = 20;
};

// Reads or generates the graph. FailedPrecondition if it has no users.
StatusOr<Graph> MakeGraph(const GraphSource& source, uint64_t seed);

// `copies` of the graph, in which a tenth of the edges lead into another copy. Degrees are kept.
Graph Enlarge(const Graph& graph, uint32_t copies, uint64_t seed);

// Gives every user a random UUID of version 4 for its id.
void RenameToUuids(Graph& graph, uint64_t seed);
// The usual form of a UUID: 36 characters, in lower case.
std::string UuidText(uint64_t high, uint64_t low);
// Whether `id` has that form.
bool IsUuid(std::string_view id);

// For each user, the others whose posts it reads; and the others that read its posts.
Lists AuthorsByReader(const Graph& graph);
Lists ReadersByAuthor(const Graph& graph);

// Random letters and spaces, which compress less than prose does.
std::string RandomText(Random& random, size_t bytes);

struct Post {
  UserNumber user = 0;
  int64_t time = 0;
  std::string text;

  bool operator==(const Post&) const = default;
};

struct PostOptions {
  uint32_t posts = 10;  // The posts that each user starts with.
  uint32_t post_bytes = 140;
  uint32_t limit = 20;  // The posts that a feed asks for.
  uint64_t seed = 1;
};

// A graph with posts. These are numbered from 0, user by user, and no two have the same time, so
// that no system's order among equals matters.
class FeedData {
 public:
  FeedData(Graph graph, const PostOptions& options);

  const Graph& graph() const { return graph_; }
  const PostOptions& options() const { return options_; }
  size_t users() const { return graph_.users.size(); }
  uint64_t post_count() const { return users() * options_.posts; }
  // The users that `reader` reads, without the reader itself, whose posts are in its feed too.
  const std::vector<UserNumber>& AuthorsOf(UserNumber reader) const { return authors_[reader]; }

  Post PostAt(uint64_t number) const;
  // The numbers of a user's own posts, oldest first.
  std::vector<uint64_t> History(UserNumber user) const;
  // The numbers of the newest posts in a feed, newest first. `hidden` is in order.
  std::vector<uint64_t> Feed(UserNumber reader, size_t limit,
                             const std::vector<UserNumber>& hidden = {}) const;
  UserNumber AuthorOf(uint64_t number) const { return number / options_.posts; }
  int64_t TimeOf(uint64_t number) const;

 private:
  const Graph graph_;
  const PostOptions options_;
  const Lists authors_;
};

}  // namespace kith::bench
