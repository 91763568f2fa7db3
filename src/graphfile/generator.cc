#include "graphfile/generator.h"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>
#include <vector>

#include "base/random.h"

namespace kith::graphfile {
namespace {

// The most users, and the most edges, that a generated graph may have.
constexpr uint64_t kMaxGenerated = 200'000'000;
constexpr uint32_t kSmallestCommunity = 16;
// The largest community against the smallest, and the most popular user against the least.
constexpr double kMaxSizeRatio = 16;
constexpr double kMaxPopularityRatio = 200;
// After so many pairs in a row that exist already, popularity is ignored for one edge.
constexpr int kMaxWeightedAttempts = 8;

// A power law from 1 to `most`. Square roots, unlike pow, round alike on every machine.
double HeavyTailed(Random& random, double most) {
  const double root = std::sqrt(1 - random.Fraction());
  return std::min(most, 1 / (root * std::sqrt(root)));
}

template <typename T>
void Shuffle(std::vector<T>& items, Random& random) {
  for (size_t left = items.size(); left > 1; --left) {
    std::swap(items[left - 1], items[random.Below(left)]);
  }
}

// Draws users with a chance in proportion to their tickets. A community's tickets are adjacent.
class Lottery {
 public:
  void Add(uint32_t user, size_t tickets) { tickets_.insert(tickets_.end(), tickets, user); }
  void EndCommunity() { starts_.push_back(tickets_.size()); }

  uint32_t Any(Random& random) const { return tickets_[random.Below(tickets_.size())]; }

  uint32_t Partner(uint32_t community, bool inside, Random& random) const {
    const size_t start = starts_[community];
    const size_t size = starts_[community + 1] - start;
    if (inside) return tickets_[start + random.Below(size)];
    const size_t ticket = random.Below(tickets_.size() - size);
    return tickets_[ticket < start ? ticket : ticket + size];
  }

 private:
  std::vector<uint32_t> tickets_;
  std::vector<size_t> starts_ = {0};
};

struct Population {
  uint32_t communities = 0;
  std::vector<uint32_t> community_of;
  Lottery by_popularity;
  Lottery evenly;
};

// Each community has twice the mean degree in users, so there is room for the edges inside it and
// out of it whatever the mixing. Too few users for two make one.
Population MakePopulation(const GeneratorOptions& options, Random& random) {
  std::vector<uint32_t> order(options.users);
  std::iota(order.begin(), order.end(), 0);
  Shuffle(order, random);
  const size_t smallest =
      std::max<size_t>(kSmallestCommunity, 2 * static_cast<size_t>(options.mean_degree) + 3);

  Population population;
  population.community_of.resize(options.users);
  for (size_t next = 0; next < order.size(); ++population.communities) {
    const size_t left = order.size() - next;
    const auto wanted =
        static_cast<size_t>(static_cast<double>(smallest) * HeavyTailed(random, kMaxSizeRatio));
    const size_t size = left < 2 * smallest ? left : std::min(wanted, left - smallest);
    for (const size_t end = next + size; next < end; ++next) {
      const uint32_t user = order[next];
      population.community_of[user] = population.communities;
      population.by_popularity.Add(
          user, static_cast<size_t>(2 * HeavyTailed(random, kMaxPopularityRatio)));
      population.evenly.Add(user, 1);
    }
    population.by_popularity.EndCommunity();
    population.evenly.EndCommunity();
  }
  return population;
}

Status Check(const GeneratorOptions& options) {
  if (options.users == 0) return InvalidArgument("a graph needs at least one user");
  if (std::isnan(options.mean_degree) || options.mean_degree < 0 ||
      options.mean_degree > options.users - 1) {
    return InvalidArgument("the mean degree of {} users must be from 0 to {}, not {}",
                           options.users, options.users - 1, options.mean_degree);
  }
  if (std::isnan(options.mixing) || options.mixing < 0 || options.mixing > 1) {
    return InvalidArgument("the mixing must be from 0 to 1, not {}", options.mixing);
  }
  return OkStatus();
}

}  // namespace

StatusOr<EdgeList> Generate(const GeneratorOptions& options) {
  KITH_RETURN_IF_ERROR(Check(options));
  const auto edges =
      static_cast<uint64_t>(options.users * options.mean_degree / (options.directed ? 1 : 2));
  if (std::max<uint64_t>(options.users, edges) > kMaxGenerated) {
    return InvalidArgument("a generated graph has at most {} users and as many edges",
                           kMaxGenerated);
  }
  Random random(options.seed);
  const Population population = MakePopulation(options, random);
  const double mixing = population.communities > 1 ? options.mixing : 0;
  const auto leaving = static_cast<uint64_t>(static_cast<double>(edges) * mixing);

  EdgeListBuilder builder(options.directed);
  for (uint32_t user = 0; user < options.users; ++user) builder.AddUser(std::to_string(user));
  for (uint64_t edge = 0; edge < edges; ++edge) {
    for (int attempt = 0;; attempt = std::min(attempt + 1, kMaxWeightedAttempts)) {
      const Lottery& lottery =
          attempt < kMaxWeightedAttempts ? population.by_popularity : population.evenly;
      // The first edges give each user one, as far as they go.
      const uint32_t from =
          edge < options.users && attempt < kMaxWeightedAttempts && edges >= options.users
              ? static_cast<uint32_t>(edge)
              : lottery.Any(random);
      const bool inside = edge + leaving < edges;
      if (builder.AddEdge(from, lottery.Partner(population.community_of[from], inside, random))) {
        break;
      }
    }
  }
  EdgeList list = std::move(builder).Finish();
  Shuffle(list.edges, random);
  list.counts = {.rows = edges, .users = options.users, .edges = edges};
  return list;
}

}  // namespace kith::graphfile
