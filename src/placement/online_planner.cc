// The policy `online`: users are reviewed as their edges arrive and move to the shard that suits
// them best, and shards that go over a cap shed users.
#include <algorithm>
#include <utility>
#include <vector>

#include "base/random.h"
#include "placement/annealer.h"
#include "placement/offline.h"
#include "placement/policies.h"
#include "placement/scorer.h"
#include "placement/shedder.h"

namespace kith::placement {
namespace {

constexpr Smoothing kSmoothing{.softness = 0.5F, .spare_weight = 0.3F};
// The copies that any move must save, so that near ties move nobody.
constexpr double kLeastGain = 0.1;
// What an exchange must save on top of kLeastGain for each of its two moves.
constexpr double kLeastExchangeGain = 0.5;
constexpr int kExchangeSample = 8;
// A user is reviewed about this many times while its edges double, which keeps the time for an
// edge constant however large the user is.
constexpr uint64_t kReviewsPerDoubling = 8;
// Each edge pays for this many nets of reviews in rotation, which catch up with the moves of a
// user's neighbours.
constexpr int64_t kPatrolNetsPerEdge = 12;
// For this many events a user does not choose to go back to the shard that it left.
constexpr uint32_t kReturnDelayEvents = 4096;
constexpr uint64_t kMaxShedStepsPerEvent = 256;
// In a tiny graph every edge breaks the work cap somewhere, and chasing it would bounce users.
constexpr int64_t kToleratedWork = 16;
// How long shedding rests for each shard that it could not bring within the caps.
constexpr uint64_t kRestEventsPerStuckShard = 16;

// Filling a shard takes few sweeps, since the manager waits for them. The tolls keep most users
// where they are.
constexpr AnnealOptions kFilling{
    .sweeps = 12, .temperature = 0.03, .softness = 0.5, .stiffness = 0.3, .homes = {.toll = 1}};
constexpr AnnealOptions kDraining{.sweeps = 3, .softness = 1, .homes = {.toll = 1.5}};

class OnlinePlanner final : public GraphPlanner {
 public:
  explicit OnlinePlanner(const Options& options)
      : GraphPlanner(options),
        scorer_(kSmoothing),
        random_(options.seed),
        shedder_(&partition(), kSmoothing, random_.Next(),
                 [this](UserIndex user, Bin to) { Relocate(user, to); }) {}

  Status Refine(uint64_t max_moves, const Search& search) override {
    KITH_RETURN_IF_ERROR(ValidateEffort(search.effort));
    NoticeNewShards();
    const std::vector<Bin> before = partition().Assignment();
    Improve(partition(), {before, kLeastGain, max_moves}, search);
    NoteMovesSince(before);
    return OkStatus();
  }

 private:
  struct LastMove {
    Bin from = kNoBin;
    uint32_t event = 0;  // The low bits of events_.
  };

  Bin PlaceNewUser(UserIndex /*user*/, uint64_t /*id_hash*/) override {
    return balance().Emptiest();
  }

  void OnUserAdded(UserIndex user) override {
    NoticeNewShards();
    ForgetMoves(user);
    KeepCaps();
  }

  void OnUserRestored(UserIndex user) override {
    just_restored_ = true;
    ForgetMoves(user);
  }

  void ForgetMoves(UserIndex user) {
    last_moves_.GrowToHold(user);
    last_moves_[user] = {};
  }

  void OnEdgeAdded(UserIndex reader, UserIndex target, bool /*new_copy*/) override {
    NoticeNewShards();
    // The lighter end goes first: if it joins the other, the heavier can stay.
    if (partition().nets(target).size() < partition().nets(reader).size()) {
      std::swap(reader, target);
    }
    if (partition().bin(reader) != partition().bin(target)) {
      MaybeReview(reader);
      MaybeReview(target);
    }
    Patrol();
    KeepCaps();
  }

  void OnRemoval() override {
    NoticeNewShards();
    Patrol();
    KeepCaps();
  }

  void OnLastEvent() override { shedder_.Run(); }

  void Fill() override {
    just_restored_ = false;
    if (!balance().AnyOver()) return;
    const std::vector<Bin> before = partition().Assignment();
    Resettle(kFilling, before);
    NoteMovesSince(before);
  }

  void Evacuate(Bin bin) override {
    just_restored_ = false;
    if (partition().members(bin).empty()) {
      if (balance().AnyOver()) partition().balance().AwaitArrivals();  // Others may be new too.
      return;
    }
    const std::vector<Bin> before = partition().Assignment();
    std::vector<Bin> homes = before;
    std::ranges::replace(homes, bin, kNoBin);
    Shed(partition(), random_.Next(), kSmoothing);
    Resettle(kDraining, homes);
    NoteMovesSince(before);
  }

  void Resettle(AnnealOptions options, std::span<const Bin> homes) {
    options.homes.bins = homes;
    options.seed = random_.Next();
    Anneal(partition(), options);
    Shed(partition(), random_.Next());
  }

  // Without this, a new manager would at once fill a shard that the last one left to arrivals.
  void NoticeNewShards() {
    if (!std::exchange(just_restored_, false) || !balance().AnyOver()) return;
    partition().balance().AwaitArrivals();
  }

  void MaybeReview(UserIndex user) {
    if (random_.Below(partition().nets(user).size()) >= kReviewsPerDoubling) return;
    if (partition().pinned(user) || Review(user)) return;
    // With less than one spare place a shard, single moves are mostly blocked.
    const double spare = balance().total().users * (options().master_cap - 1);
    if (spare < balance().bin_count()) TryExchange(user, scorer_.Favourite());
  }

  void Patrol() {
    patrol_credit_ += kPatrolNetsPerEdge;
    while (patrol_credit_ > 0) {
      if (++patrolled_ >= partition().vertex_limit()) patrolled_ = 0;
      --patrol_credit_;
      if (!partition().Has(patrolled_)) continue;
      patrol_credit_ -= partition().nets(patrolled_).size();
      if (!partition().pinned(patrolled_)) Review(patrolled_);
    }
  }

  // Returns whether the user moved.
  bool Review(UserIndex user) {
    scorer_.Score(partition(), user);
    const Choice choice = scorer_.Best(partition(), ScaledTariff(partition(), kRentLevel),
                                       Reluctance(user), RecentlyLeft(user));
    if (choice.bin != kNoBin) Relocate(user, choice.bin);
    return choice.bin != kNoBin;
  }

  // Tries to swap `user` with a member of the bin `to`. The scorer must have scored `user` last.
  void TryExchange(UserIndex user, Bin to) {
    const Bin from = partition().bin(user);
    const double gain = scorer_.Gain(to) - Reluctance(user) - kLeastExchangeGain;
    if (gain <= 0 || to == RecentlyLeft(user)) return;
    partition().Move(user, to);  // On trial: the partner's gain depends on it.
    const std::span<const UserIndex> members = partition().members(to);
    UserIndex best = user;
    double best_gain = 0;
    for (int i = 0; i < kExchangeSample; ++i) {
      const UserIndex partner = members[random_.Below(members.size())];
      if (partner == user || partition().pinned(partner) || RecentlyLeft(partner) == from) continue;
      const Mass mass = partition().mass(partner);
      if (!balance().Fits(from, mass) || !balance().Fits(to, -mass)) continue;
      const double both = gain + scorer_.GainOf(partition(), partner, from) - Reluctance(partner);
      if (both <= best_gain) continue;
      best = partner;
      best_gain = both;
    }
    partition().Move(user, from);
    if (best == user) return;
    Relocate(user, to);
    Relocate(best, from);
  }

  double Reluctance(UserIndex user) const { return kLeastGain + partition().inertia(user); }

  Bin RecentlyLeft(UserIndex user) const {
    const LastMove last = last_moves_[user];
    return static_cast<uint32_t>(events_) - last.event < kReturnDelayEvents ? last.from : kNoBin;
  }

  void KeepCaps() {
    if (++events_ < rest_until_) return;
    rest_until_ =
        events_ + kRestEventsPerStuckShard * shedder_.Run(kMaxShedStepsPerEvent, kToleratedWork);
  }

  void Relocate(UserIndex user, Bin to) {
    last_moves_[user] = {partition().bin(user), static_cast<uint32_t>(events_)};
    MoveMaster(user, to);
  }

  Scorer scorer_;
  Random random_;
  Shedder shedder_;
  Column<LastMove> last_moves_;
  uint64_t events_ = 0;
  uint64_t rest_until_ = 0;
  UserIndex patrolled_ = 0;
  int64_t patrol_credit_ = 0;
  bool just_restored_ = false;
};

}  // namespace

std::unique_ptr<GraphPlanner> NewOnlinePlanner(const Options& options) {
  return std::make_unique<OnlinePlanner>(options);
}

}  // namespace kith::placement
