#include <numeric>
#include <set>

#include "bench/bg/emulator.h"
#include "bench/bg/rating.h"
#include "support/testing.h"

namespace kith::bench::bg {
namespace {

// Member 0's friends are 1 and 9.
Society SmallRing() {
  return Society::Make({.members = 10, .friends = 2, .pages = 0, .shares = 0, .top = 2}).value();
}

TEST(BgPartition, ClientsTogetherFollowOneZipfian) {
  const Society society = Society::Make({.members = 1000, .seed = test::Seed()}).value();
  const auto shares_of = [&](uint32_t clients) {
    std::map<Account, double> shares;
    for (uint32_t number = 0; number < clients; ++number) {
      const Partition part = MakePartition(society, 0.27, number, clients);
      const double total = std::accumulate(part.weights.begin(), part.weights.end(), 0.0);
      for (size_t i = 0; i < part.members.size(); ++i) {
        EXPECT_TRUE(shares.emplace(part.members[i], part.weights[i] / total / clients).second);
      }
    }
    return shares;
  };
  const auto alone = shares_of(1);
  const auto together = shares_of(8);
  ASSERT_EQ(together.size(), 1000U);
  for (const auto& [member, share] : alone) EXPECT_NEAR(together.at(member) / share, 1, 0.01);
}

TEST(BgMix, HasTheStatedSharesOfWritesAndRefusesNonsense) {
  for (const auto& [name, percent] : std::map<std::string, double>{
           {"very-low", 0.1}, {"low", 1}, {"high", 10}, {"feed-low", 0.2}, {"feed-high", 11}}) {
    const Mix mix = ParseMix(name).value();
    double writes = 0;
    for (size_t i = 0; i < mix.weights.size(); ++i) {
      if (IsWrite(mix.sessions[i].front().action)) writes += mix.weights[i];
    }
    EXPECT_NEAR(writes, percent, 1e-9) << name;
    EXPECT_NEAR(std::accumulate(mix.weights.begin(), mix.weights.end(), 0.0), 100, 1e-9) << name;
  }
  for (const char* bad : {"", "VP", "VP=", "VP=0", "VP=-1", "VP=nan", "VP=1x", "XX=1"}) {
    EXPECT_FALSE(ParseMix(bad).ok()) << bad;
  }
}

TEST(BgModel, PlansOnlyValidWritesWhileOthersAreOpen) {
  const Society society = SmallRing();
  Random random(test::Seed());
  Model model(society, MakePartition(society, 0.27, 0, 1), random.Next());
  // What a store would hold if every write took effect as it was sent.
  std::map<std::set<Account>, Action> pairs;
  for (Account member = 0; member < 10; ++member) pairs[{member, (member + 1) % 10}] = kAccept;
  std::vector<std::pair<Visit, Request>> open;
  std::set<Action> planned;
  for (int step = 0; step < 5000; ++step) {
    const auto action = static_cast<Action>(kInvite + random.Below(4));
    Visit visit = model.Enter(action).value();
    for (const auto& [other, write] : open) ASSERT_NE(other.socialite, visit.socialite);
    const std::optional<Request> write = model.Plan({action}, visit);
    if (!write) {
      model.Leave(visit);
      continue;
    }
    Action& last = pairs.try_emplace({write->owner, write->other}, kThaw).first->second;
    ASSERT_TRUE(action == kInvite ? last == kThaw || last == kReject
                                  : last == (action == kThaw ? kAccept : kInvite));
    planned.insert(last = action);
    open.emplace_back(visit, *write);
    if (open.size() < 5) continue;
    std::swap(open[random.Below(open.size())], open.back());
    model.Applied(open.back().second);
    model.Leave(open.back().first);
    open.pop_back();
  }
  EXPECT_EQ(planned.size(), 4U);
}

class BgLedger : public ::testing::Test {
 protected:
  void Write(const Request& write, Stamp began, Stamp ended) {
    ledger.BeginWrite(write, began);
    if (ended != 0) ledger.EndWrite(write, ended);
  }

  bool Valid(Action action, std::vector<uint64_t> ids, Stamp began, Stamp ended) {
    ledger.LogRead({action, 0}, {.ids = std::move(ids)}, began, ended);
    last = ledger.Validate();
    return last.unpredictable == 0;
  }

  const Society society = SmallRing();
  Ledger ledger{society, MakePartition(society, 1, 0, 1)};
  Validation last;
};

TEST_F(BgLedger, AllowsEitherCountOnlyWhileAWriteIsOpen) {
  Write({kThaw, 1, 0}, 10, 20);
  EXPECT_FALSE(Valid(kListFriends, {9}, 1, 9));
  EXPECT_TRUE(Valid(kListFriends, {9}, 1, 11));
  EXPECT_TRUE(Valid(kListFriends, {1, 9}, 19, 30));
  EXPECT_FALSE(Valid(kListFriends, {1, 9}, 21, 30));
  EXPECT_EQ(last.recent_reads[0], 1U);
  EXPECT_EQ(last.recent_valid[0], 0U);
  EXPECT_TRUE(Valid(kListFriends, {9}, 5'000'000, 5'000'001));
  EXPECT_EQ(last.recent_reads[0], 0U);
  EXPECT_EQ(last.recent_valid[1], 1U);

  Write({kInvite, 0, 5}, 40, /*ended=*/0);
  EXPECT_TRUE(Valid(kViewRequests, {}, 100, 101));
  EXPECT_TRUE(Valid(kViewRequests, {5}, 100, 101));
  EXPECT_FALSE(Valid(kViewRequests, {5, 6}, 100, 101));
}

TEST_F(BgLedger, FindsMissingAndForbiddenShares) {
  Write({kShare, 1, 1, 0, {.id = 1, .author = 1}}, 10, 11);
  Write({kShare, 9, 9, 0, {.id = 2, .author = 9, .audience = {8}}}, 12, 13);
  Write({kShare, 5, 5, 0, {.id = 3, .author = 5}}, 14, 15);
  Write({kShare, 9, 9, 0, {.id = 4, .author = 9}}, 20, 30);
  EXPECT_TRUE(Valid(kViewFeed, {1}, 21, 22));
  EXPECT_TRUE(Valid(kViewFeed, {4, 1}, 21, 22));
  EXPECT_FALSE(Valid(kViewFeed, {4, 1}, 16, 17)) << "not yet shared";
  EXPECT_FALSE(Valid(kViewFeed, {1}, 31, 32)) << "stale";
  EXPECT_FALSE(Valid(kViewFeed, {4, 2}, 31, 32)) << "for another";
  EXPECT_FALSE(Valid(kViewFeed, {4, 3}, 31, 32)) << "a stranger's";
  EXPECT_FALSE(Valid(kViewFeed, {1, 4}, 31, 32)) << "out of order";
  Write({kAccept, 0, 5}, 40, 41);
  EXPECT_TRUE(Valid(kViewFeed, {4, 3}, 42, 43));
  EXPECT_FALSE(Valid(kViewFeed, {4, 1}, 42, 43)) << "without the new friend";
  Write({kThaw, 9, 0}, 50, 51);
  EXPECT_TRUE(Valid(kViewFeed, {3, 1}, 52, 53));
  EXPECT_FALSE(Valid(kViewFeed, {4, 3}, 52, 53)) << "with the old friend";
}

// Acknowledges writes, and answers as if there had been none.
class ForgetfulStore final : public Store {
 public:
  explicit ForgetfulStore(const Society& society) : loaded_(society, {}, 0) {}

  void Run(const Request& request, Answer& answer, Finished done) override {
    if (!IsWrite(request.action)) answer = loaded_.Expected(request);
    loop_->Post([done = std::move(done)]() mutable { done(OkStatus()); });
  }

 private:
  const Model loaded_;
  const std::unique_ptr<EventLoop> loop_ = EventLoop::Start("store");
};

TEST(BgEmulator, CatchesAStoreThatLosesWrites) {
  const Society society = SmallRing();
  ForgetfulStore store(society);
  Emulator emulator(society, MakePartition(society, 0.27, 0, 1), store);
  EXPECT_ERROR(emulator.Check(500, Duration::zero()), kDataLoss, "is wrong");
}

TEST(BgRating, FindsThePeakAndTheLimit) {
  std::set<uint32_t> tried;
  const auto parabola = [&](uint32_t socialites) -> StatusOr<Trial> {
    EXPECT_TRUE(tried.insert(socialites).second);
    return Trial{socialites * (1000.0 - socialites), socialites <= 900};
  };
  const Rating rating = Rate(1, 100'000, parabola).value();
  EXPECT_NEAR(rating.soar, 500 * 500, 0.1 * 500 * 500);
  EXPECT_LE(rating.socialites, 900U);
  EXPECT_GE(rating.socialites, 900 / 1.1);
  EXPECT_LT(tried.size(), 16U);
  tried.clear();
  EXPECT_EQ(Rate(1, 50, parabola).value().socialites, 50U);
  tried.clear();
  EXPECT_GE(Rate(4000, 4000, parabola).value().socialites, 900 / 1.1);
  EXPECT_EQ(Rate(64, 100, [](uint32_t) { return Trial{1, false}; }).value().soar, 0);
}

TEST(BgRating, IsConfirmedWithFewerSocialitesIfALongRunMisses) {
  const auto up_to = [](uint32_t most) {
    return [most](uint32_t socialites) { return Trial{1, socialites <= most}; };
  };
  EXPECT_EQ(Confirm(100, up_to(100)).value(), 100U);
  EXPECT_EQ(Confirm(100, up_to(90)).value(), 80U);
  EXPECT_EQ(Confirm(100, up_to(1)).value(), 1U);
  EXPECT_EQ(Confirm(100, up_to(0)).value(), 0U);
}

}  // namespace
}  // namespace kith::bench::bg
