#include "placement/dense_partition.h"

#include "base/random.h"
#include "support/testing.h"

namespace kith::placement {
namespace {

constexpr uint32_t kRandomVertices = 200;

Hypergraph RandomHypergraph(Random& random) {
  NetBuilder nets(kRandomVertices);
  for (int net = 0; net < 300; ++net) {
    std::vector<Vertex> vertices(1 + random.Below(random.Chance(0.5) ? 4 : 40));
    for (Vertex& vertex : vertices) vertex = random.Below(kRandomVertices);
    nets.Add(vertices);
  }
  return {std::vector<Mass>(kRandomVertices, {1, 2}), std::move(nets).Finish()};
}

TEST(DensePartition, PricesMovesAsASparseOneDoes) {
  Random random(test::Seed());
  const Hypergraph graph = RandomHypergraph(random);
  for (const uint32_t bin_count : {3U, 17U, DensePartition::kMaxBins}) {
    const BinLimits limits{.weights = std::vector<double>(bin_count, 1), .floor = 3};
    std::vector<Bin> bins(kRandomVertices);
    for (Bin& bin : bins) bin = random.Below(bin_count);
    Partition sparse = MakePartition(graph, limits, bins);
    DensePartition dense(graph, limits, bins);
    for (int move = 0; move < 200; ++move) {
      const Smoothing smoothing = move % 2 == 0 ? Smoothing() : Smoothing{0.5, 0.3};
      Scorer expected(smoothing);
      DenseScorer actual(smoothing);
      const Vertex vertex = random.Below(kRandomVertices);
      ASSERT_EQ(actual.Score(dense, vertex), expected.Score(sparse, vertex));
      for (Bin bin = 0; bin < bin_count; ++bin) {
        ASSERT_NEAR(actual.Gain(bin), expected.Gain(bin), 1e-3);
      }
      const Bin to = (sparse.bin(vertex) + 1 + random.Below(bin_count - 1)) % bin_count;
      ASSERT_NEAR(actual.GainOf(dense, vertex, to), expected.Gain(to), 1e-3);
      sparse.Move(vertex, to);
      dense.Move(vertex, to);
      ASSERT_EQ(dense.cost(), sparse.cost());
      ASSERT_EQ(dense.balance().mass(to).work, sparse.balance().mass(to).work);
    }
  }
}

}  // namespace
}  // namespace kith::placement
