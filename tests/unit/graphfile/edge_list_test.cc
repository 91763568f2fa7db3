#include "graphfile/edge_list.h"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <set>

#include "graphfile/generator.h"
#include "support/testing.h"
#include "unit/graphfile/reading.h"

namespace kith::graphfile {
namespace {

EdgeList ListOf(const std::string& text, bool directed) {
  return ReadEdgeList(*Reader::FromBytes(text, "test").value(), directed).value();
}

std::string TextOf(const Counts& counts) {
  return fmt::format("rows {} users {} edges {} duplicates {} self_loops {} rejected {} other {}",
                     counts.rows, counts.users, counts.edges, counts.duplicates, counts.self_loops,
                     counts.rejected, counts.other_records);
}

TEST(EdgeList, CountsEveryRowOnce) {
  const std::string text = "b a 1700000000\na b 1700000001\nb a\nc c\nd\na e\n";
  const EdgeList list = ListOf(text, false);
  EXPECT_EQ(TextOf(list.counts),
            "rows 6 users 4 edges 2 duplicates 2 self_loops 1 rejected 1 other 0");
  EXPECT_EQ(list.users, (std::vector<std::string>{"b", "a", "c", "e"}));
  EXPECT_EQ(list.edges, (std::vector<Edge>{{0, 1}, {1, 3}}));
  EXPECT_EQ(list.times, (std::vector<int64_t>{1'700'000'000'000, kNoTime}));
  ASSERT_EQ(list.rejections.listed().size(), 1);
  EXPECT_EQ(list.rejections.listed()[0].line, 5);
  EXPECT_EQ(TextOf(ListOf(text, true).counts),
            "rows 6 users 4 edges 3 duplicates 1 self_loops 1 rejected 1 other 0");
}

TEST(EdgeList, KeepsTheUsersAndEdgesOfRecords) {
  const EdgeList list = ListOf(R"({"kind":"user","id":"a"}
    {"kind":"post","user":"b"}
    {"kind":"association","id1":"a","id2":"c","item2":4}
    {"kind":"association","id1":"a","id2":"d"})",
                               false);
  EXPECT_EQ(TextOf(list.counts),
            "rows 4 users 4 edges 1 duplicates 0 self_loops 0 rejected 0 other 3");
}

TEST(EdgeList, ListsOnlyTheFirstRejectionsAndReportsProgress) {
  const auto reader = Reader::FromBytes(Repeat("1 2\n3\n", 10'000), "test");
  ASSERT_OK(reader);
  int calls = 0;
  const auto list = ReadEdgeList(**reader, false, [&calls](const Counts&) { ++calls; });
  ASSERT_OK(list);
  EXPECT_EQ(list->counts.rejected, 10'000);
  EXPECT_EQ(list->rejections.listed().size(), kMaxListedRejections);
  EXPECT_GT(calls, 0);
}

TEST(EdgeList, FailsIfTheFileDoes) {
  const auto reader = Reader::FromBytes("3 3 2\n1 2\n", "a.mtx");
  ASSERT_OK(reader);
  EXPECT_ERROR(ReadEdgeList(**reader, false), kDataLoss, "a.mtx: is cut short");
}

// The number of users in the largest connected part.
size_t LargestPart(const EdgeList& list) {
  std::vector<uint32_t> parent(list.users.size());
  std::iota(parent.begin(), parent.end(), 0);
  const auto root = [&parent](uint32_t user) {
    while (parent[user] != user) user = parent[user] = parent[parent[user]];
    return user;
  };
  for (const auto& [from, to] : list.edges) parent[root(from)] = root(to);
  std::vector<size_t> sizes(parent.size());
  for (uint32_t user = 0; user < parent.size(); ++user) ++sizes[root(user)];
  return std::ranges::max(sizes);
}

TEST(Generator, MakesDistinctEdgesAtAnyDensity) {
  const uint64_t seed = test::Seed();
  for (const uint32_t users : {1, 2, 31, 32, 100}) {
    for (const double share : {0.0, 0.05, 0.22, 0.5, 1.0}) {
      for (const int variant : {0, 1, 2, 3}) {
        const bool directed = variant % 2 == 1;
        const double degree = share * (users - 1);
        const EdgeList list =
            Generate({users, degree, variant < 2 ? 0.0 : 1.0, directed, seed}).value();
        std::set<Edge> distinct;
        for (const auto& [from, to] : list.edges) {
          ASSERT_TRUE(from != to && from < users && to < users);
          distinct.insert(directed || from < to ? Edge(from, to) : Edge(to, from));
        }
        EXPECT_EQ(distinct.size(), static_cast<size_t>(users * degree / (directed ? 1 : 2)));
        EXPECT_EQ(list.counts.edges, distinct.size());
        EXPECT_EQ(list.times.size(), distinct.size());
        EXPECT_EQ(list.users.back(), std::to_string(users - 1));
      }
    }
  }
}

TEST(Generator, MakesCommunitiesAndPopularUsers) {
  const uint64_t seed = test::Seed();
  EXPECT_LT(LargestPart(Generate({.mixing = 0, .seed = seed}).value()), 1000);
  const EdgeList list = Generate({.seed = seed}).value();
  EXPECT_EQ(LargestPart(list), list.users.size());
  std::vector<int> degrees(list.users.size());
  for (const auto& [from, to] : list.edges) {
    ++degrees[from];
    ++degrees[to];
  }
  std::ranges::sort(degrees);
  EXPECT_GT(degrees.back(), 8 * degrees[degrees.size() / 2]);
}

TEST(Generator, RepeatsWithItsSeed) {
  const auto edges = [](uint64_t seed) { return Generate({.users = 500, .seed = seed})->edges; };
  EXPECT_TRUE(edges(1) == edges(1));
  EXPECT_FALSE(edges(1) == edges(2));
}

TEST(Generator, RefusesImpossibleOptions) {
  EXPECT_ERROR(Generate({.users = 0}), kInvalidArgument, "at least one user");
  EXPECT_ERROR(Generate({.users = 10, .mean_degree = 10}), kInvalidArgument, "mean degree");
  EXPECT_ERROR(Generate({.mean_degree = NAN}), kInvalidArgument, "mean degree");
  EXPECT_ERROR(Generate({.mixing = 1.5}), kInvalidArgument, "mixing");
  EXPECT_ERROR(Generate({.users = 4'000'000'000}), kInvalidArgument, "at most");
}

}  // namespace
}  // namespace kith::graphfile
