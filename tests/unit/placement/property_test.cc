// Random events of every kind, under every policy, against a recount.
#include <algorithm>
#include <iterator>
#include <string>

#include "base/random.h"
#include "model.h"
#include "support/testing.h"

namespace kith::placement {
namespace {

// Applies each random event to a planner and to the model.
class Workload {
 public:
  Workload(const Options& options, bool directed, uint32_t max_users)
      : model_(options),
        planner_(Planner::Create(options).value()),
        random_(options.seed),
        directed_(directed),
        max_users_(max_users),
        next_shard_(options.shards) {}

  Model& model() { return model_; }
  Planner& planner() { return *planner_; }

  void ChangeGraph() {
    const UserIndex a = random_.Below(max_users_);
    // Mostly within one of eight communities.
    const UserIndex b = random_.Chance(0.8) ? (a + 8 * random_.Below(max_users_)) % max_users_
                                            : random_.Below(max_users_);
    const double kind = random_.Fraction();
    if (!Exists(a) || !Exists(b)) {
      AddUser(Exists(a) ? b : a);
    } else if (kind < 0.02) {
      RemoveUser(a);
    } else if (kind < 0.25) {
      const std::set<UserIndex>& targets = model_.targets[a];
      RemoveEdge(a, targets.empty() ? b : *targets.begin());
    } else {
      AddEdge(a, b);
    }
  }

  void ChangeShards(bool fill) {
    if (model_.weights.size() > model_.options.replicas + 1 && random_.Chance(0.5)) {
      const ShardId shard = AnyShard();
      ASSERT_OK(planner_->RemoveShard(shard));
      model_.weights.erase(shard);
    } else {
      next_shard_ += 1000;  // Ids are not dense, and may exceed the limit on the number of shards.
      model_.weights[next_shard_] = 1 + random_.Below(2);
      ASSERT_OK(planner_->AddWeightedShard(next_shard_, model_.weights[next_shard_], fill));
    }
  }

  void PinSomebody() {
    const UserIndex user = random_.Below(max_users_);
    if (Exists(user)) planner_->Pin(user, AnyShard());
  }

 private:
  bool Exists(UserIndex user) const { return model_.targets.contains(user); }

  ShardId AnyShard() {
    return std::next(model_.weights.begin(), random_.Below(model_.weights.size()))->first;
  }

  void AddUser(UserIndex user) {
    planner_->AddUser(user, TestHash(user));
    model_.targets[user] = {};
  }

  void RemoveUser(UserIndex user) {
    planner_->RemoveUser(user);
    model_.targets.erase(user);
    model_.last_checked.erase(user);
    for (auto& [reader, targets] : model_.targets) targets.erase(user);
  }

  void AddEdge(UserIndex a, UserIndex b) {
    directed_ ? planner_->AddEdge(a, b) : planner_->AddFriendship(a, b);
    if (a == b) return;
    model_.targets[a].insert(b);
    if (!directed_) model_.targets[b].insert(a);
  }

  void RemoveEdge(UserIndex a, UserIndex b) {
    directed_ ? planner_->RemoveEdge(a, b) : planner_->RemoveFriendship(a, b);
    model_.targets[a].erase(b);
    if (!directed_) model_.targets[b].erase(a);
  }

  Model model_;
  std::unique_ptr<Planner> planner_;
  Random random_;
  bool directed_;
  uint32_t max_users_;
  ShardId next_shard_;
};

class PlacementProperty : public ::testing::TestWithParam<std::string> {};

TEST_P(PlacementProperty, AgreesWithARecountAfterEveryEvent) {
  Random random(test::Seed());
  for (int round = 0; round < 12 && !HasFailure(); ++round) {
    Options options{.policy = ParsePolicy(GetParam()).value(), .seed = random.Next()};
    options.shards = 1 + random.Below(6);
    options.replicas = random.Below(options.shards);
    options.locality = round % 4 != 3;
    if (round % 2 == 1) options.shards = 0;
    Workload workload(options, /*directed=*/round % 3 == 0, /*max_users=*/24);
    if (options.shards == 0) workload.ChangeShards(/*fill=*/random.Chance(0.5));
    for (int event = 0; event < 300 && !HasFailure(); ++event) {
      if (random.Chance(0.02)) {
        workload.ChangeShards(/*fill=*/random.Chance(0.5));
      } else if (random.Chance(0.02)) {
        workload.PinSomebody();
      } else if (options.policy == Policy::kOnline && random.Chance(0.01)) {
        EXPECT_OK(workload.planner().Refine(random.Below(8), {.effort = 1e-4}));
      } else {
        workload.ChangeGraph();
      }
      workload.model().Check(workload.planner());
    }
  }
}

INSTANTIATE_TEST_SUITE_P(Policies, PlacementProperty,
                         ::testing::Values("online", "paper", "hash", "full"));

TEST(OnlineProperty, KeepsBothCapsAfterEveryEvent) {
  constexpr int kWarmUpEvents = 4000;  // Until then one user is more than the caps' slack.
  Random random(test::Seed());
  for (int round = 0; round < 6; ++round) {
    Options options{.shards = 6, .replicas = static_cast<uint32_t>(round % 3)};
    options.seed = random.Next();
    Workload workload(options, /*directed=*/round % 2 == 0, /*max_users=*/1200);
    for (int event = 1; event <= 12000 && !HasFailure(); ++event) {
      workload.ChangeGraph();
      if (event % 2000 == 0) workload.ChangeShards(/*fill=*/true);
      if (event > kWarmUpEvents) ExpectWithinCaps(workload.planner(), options);
    }
    workload.model().Check(workload.planner());
  }
}

}  // namespace
}  // namespace kith::placement
