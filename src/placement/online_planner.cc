// The policy `online`: users are reviewed as their edges arrive and move to the shard that suits
// them best, and shards that go over a cap shed users.
#include <vector>

#include "base/random.h"
#include "placement/policies.h"
#include "placement/scorer.h"
#include "placement/shedder.h"

namespace kith::placement {
namespace {

constexpr Smoothing kSmoothing{.softness = 0.5F, .spare_weight = 0.3F};
constexpr double kTariffLevel = 0.5;
// The copies that any move must save, so that near ties move nobody.
constexpr double kLeastGain = 0.1;
// A user is reviewed about this many times while its edges double, which keeps the time for an
// edge constant however large the user is.
constexpr uint64_t kReviewsPerDoubling = 8;
// Each edge pays for this many nets of reviews in rotation, which catch up with the moves of a
// user's neighbours.
constexpr int64_t kPatrolNetsPerEdge = 12;
// For this many events a user does not choose to go back to the shard that it left.
constexpr uint32_t kReturnDelayEvents = 4096;
constexpr uint64_t kMaxShedStepsPerEvent = 256;
// How long shedding rests for each shard that it could not bring within the caps.
constexpr uint64_t kRestEventsPerStuckShard = 16;

class OnlinePlanner final : public GraphPlanner {
 public:
  explicit OnlinePlanner(const Options& options)
      : GraphPlanner(options),
        scorer_(kSmoothing),
        random_(options.seed),
        shedder_(&partition(), kSmoothing, random_.Next(),
                 [this](UserIndex user, Slot to) { Relocate(user, to); }) {}

 private:
  struct LastMove {
    Slot from = kNoSlot;
    uint32_t event = 0;  // The low bits of events_.
  };

  Slot PlaceNewUser(UserIndex /*user*/, uint64_t /*id_hash*/) override {
    return balance().Emptiest();
  }

  void OnUserAdded(UserIndex user) override {
    OnUserRestored(user);
    KeepCaps();
  }

  void OnUserRestored(UserIndex user) override {
    GrowToHold(last_moves_, user);
    last_moves_[user] = {};
  }

  void OnEdgeAdded(UserIndex reader, UserIndex target, bool /*new_copy*/) override {
    // The lighter end goes first: if it joins the other, the heavier can stay.
    if (partition().nets(target).size() < partition().nets(reader).size()) {
      std::swap(reader, target);
    }
    if (partition().slot(reader) != partition().slot(target)) {
      MaybeReview(reader);
      MaybeReview(target);
    }
    Patrol();
    KeepCaps();
  }

  void OnRemoval() override {
    Patrol();
    KeepCaps();
  }

  void Fill() override { shedder_.Run(); }

  void Evacuate(Slot /*slot*/) override { Fill(); }

  void MaybeReview(UserIndex user) {
    if (random_.Below(partition().nets(user).size()) < kReviewsPerDoubling) Review(user);
  }

  void Patrol() {
    patrol_credit_ += kPatrolNetsPerEdge;
    while (patrol_credit_ > 0) {
      if (++patrolled_ >= partition().vertex_limit()) patrolled_ = 0;
      --patrol_credit_;
      if (!partition().Has(patrolled_)) continue;
      patrol_credit_ -= partition().nets(patrolled_).size();
      Review(patrolled_);
    }
  }

  void Review(UserIndex user) {
    if (partition().pinned(user)) return;
    const LastMove last = last_moves_[user];
    const bool recent = static_cast<uint32_t>(events_) - last.event < kReturnDelayEvents;
    scorer_.Score(partition(), user);
    const Choice choice =
        scorer_.Best(partition(), ScaledTariff(partition(), kTariffLevel),
                     kLeastGain + partition().inertia(user), recent ? last.from : kNoSlot);
    if (choice.slot != kNoSlot) Relocate(user, choice.slot);
  }

  void KeepCaps() {
    if (++events_ < rest_until_) return;
    rest_until_ = events_ + kRestEventsPerStuckShard * shedder_.Run(kMaxShedStepsPerEvent);
  }

  void Relocate(UserIndex user, Slot to) {
    last_moves_[user] = {partition().slot(user), static_cast<uint32_t>(events_)};
    MoveMaster(user, to);
  }

  Scorer scorer_;
  Random random_;
  Shedder shedder_;
  std::vector<LastMove> last_moves_;
  uint64_t events_ = 0;
  uint64_t rest_until_ = 0;
  UserIndex patrolled_ = 0;
  int64_t patrol_credit_ = 0;
};

}  // namespace

std::unique_ptr<GraphPlanner> NewOnlinePlanner(const Options& options) {
  return std::make_unique<OnlinePlanner>(options);
}

}  // namespace kith::placement
