// The policy `paper`: the rule of "The Little Engine(s) That Could: Scaling Online Social
// Networks". It does not keep the caps.
#include <algorithm>
#include <array>
#include <cmath>
#include <functional>
#include <vector>

#include "placement/policies.h"
#include "placement/scorer.h"

namespace kith::placement {
namespace {

class PaperPlanner final : public GraphPlanner {
 public:
  explicit PaperPlanner(const Options& options) : GraphPlanner(options) {}

 private:
  struct Option {
    UserIndex user;
    Bin to;
    double saving;  // The copies saved, against leaving both masters where they are.
  };

  Bin PlaceNewUser(UserIndex /*user*/, uint64_t /*id_hash*/) override {
    return balance().Emptiest();
  }

  void OnEdgeAdded(UserIndex reader, UserIndex target, bool new_copy) override {
    if (!new_copy) return;
    std::array<Option, 2> moves = {Price(reader, target), Price(target, reader)};
    if (moves[1].saving > moves[0].saving) std::swap(moves[0], moves[1]);
    if (!TryMove(moves[0], std::max(moves[1].saving, 0.0))) TryMove(moves[1], 0);
  }

  Option Price(UserIndex mover, UserIndex host) const {
    const Bin to = partition().bin(host);
    if (partition().pinned(mover)) return {mover, to, 0};
    return {mover, to, scorer_.GainOf(partition(), mover, to) - partition().inertia(mover)};
  }

  bool TryMove(const Option& move, double next_saving) {
    if (move.saving <= 0) return false;
    const double ratio = Fullness(move.to) / Fullness(partition().bin(move.user));
    if (ratio >= 1 && move.saving - next_saving <= ratio) return false;
    MoveMaster(move.user, move.to);
    return true;
  }

  // Shards above their share give up their least replicated masters.
  void Fill() override {
    for (Bin bin = 0; bin < balance().bin_count(); ++bin) {
      const auto copies = [&](UserIndex user) { return partition().spread(user).size(); };
      for (UserIndex user : SortedMembers(bin, std::less(), copies)) {
        if (balance().mass(bin).users <= Share(bin)) break;
        if (!partition().pinned(user)) MoveMaster(user, balance().Emptiest());
      }
    }
  }

  // Each shard takes its share of the masters, and the best connected choose first.
  void Evacuate(Bin bin) override {
    std::vector<double> quota(balance().bin_count());
    for (Bin other = 0; other < quota.size(); ++other) {
      quota[other] = balance().fraction(other) * balance().mass(bin).users;
    }
    const auto degree = [&](UserIndex user) { return Neighbours(user).size(); };
    for (UserIndex user : SortedMembers(bin, std::greater(), degree)) {
      std::vector<uint32_t> neighbours(quota.size());
      for (UserIndex other : Neighbours(user)) ++neighbours[partition().bin(other)];
      Bin best = balance().Emptiest();
      for (Bin other = 0; other < quota.size(); ++other) {
        if (quota[other] <= 0) continue;
        if (quota[best] <= 0 || neighbours[other] > neighbours[best]) best = other;
      }
      --quota[best];
      MoveMaster(user, best);
    }
  }

  std::vector<UserIndex> Neighbours(UserIndex user) const {
    std::vector<UserIndex> neighbours = Targets(user);
    neighbours.insert(neighbours.end(), Readers(user).begin(), Readers(user).end());
    return neighbours;
  }

  template <typename Order, typename Key>
  std::vector<UserIndex> SortedMembers(Bin bin, Order order, Key key) const {
    std::vector<std::pair<size_t, UserIndex>> keyed;
    for (UserIndex user : partition().members(bin)) keyed.emplace_back(key(user), user);
    std::ranges::sort(keyed, order);
    std::vector<UserIndex> users;
    users.reserve(keyed.size());
    for (const auto& [unused, user] : keyed) users.push_back(user);
    return users;
  }

  double Fullness(Bin bin) const { return balance().mass(bin).users / balance().weight(bin); }
  double Share(Bin bin) const {
    return std::ceil(balance().fraction(bin) * balance().total().users);
  }

  const Scorer scorer_;
};

}  // namespace

std::unique_ptr<GraphPlanner> NewPaperPlanner(const Options& options) {
  return std::make_unique<PaperPlanner>(options);
}

}  // namespace kith::placement
