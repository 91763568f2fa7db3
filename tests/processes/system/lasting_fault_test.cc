// Faults that do not heal by themselves, of shards that the leader still hears.
#include <gmock/gmock.h>

#include "base/limits.h"
#include "processes/system/saboteur.h"
#include "processes/system/scale.h"

namespace kith::test {
namespace {

using ::testing::HasSubstr;
using ::testing::IsEmpty;
using ::testing::Not;
using Users = std::vector<std::string>;

class LastingFault : public ::testing::Test {
 protected:
  void SetUp() override {
    ASSERT_TRUE(cluster_.StartWith(*GraphFile::Generate(200)));
    other_client_ =
        Client::Connect({.addresses = {checker().addresses()}, .timeout = kPatience}).value();
  }

  Checker& checker() { return cluster_.checker(); }

  // Writes once to each of `victims`, and to `bystanders` again and again until that is done.
  void TimeWrites(const Users& victims, const Users& bystanders) {
    ASSERT_THAT(victims, Not(IsEmpty()));
    ASSERT_THAT(bystanders, Not(IsEmpty()));
    const Stopwatch outage;
    std::atomic<size_t> waiting = victims.size();
    std::atomic<double> resumed_seconds = 0;
    for (const std::string& user : victims) {
      ++checker().model()[user].counter;
      other_client_->CallAsync(Increment(user), [&](const auto& sum) {
        EXPECT_OK(sum);
        resumed_seconds = outage.seconds();
        --waiting;
      });
    }
    double longest_seconds = 0;
    while (waiting > 0 && !HasFailure()) {
      const Stopwatch round;
      EXPECT_TRUE(checker().IncrementAll(bystanders));
      longest_seconds = std::max(longest_seconds, round.seconds());
      std::this_thread::sleep_for(std::chrono::milliseconds(50));
    }
    other_client_->Wait();
    Figure("writes to {} users resumed after {:.1f} s; {} others waited at most {:.2f} s",
           victims.size(), resumed_seconds.load(), bystanders.size(), longest_seconds);
  }

  // The fault is still there when every user has its guards again, and is still named.
  void ExpectServedUntilHealed(const std::string& cause) {
    ASSERT_TRUE(checker().AwaitWarning(cause));
    ASSERT_TRUE(checker().Await([](const auto& status) { return status.degraded_users() == 0; }));
    EXPECT_TRUE(checker().IncrementAll(checker().model().UserIds()));
    EXPECT_TRUE(checker().FeedsMatch(false));
    EXPECT_FALSE(checker().GetStatus().healthy());
    EXPECT_THAT(checker().Kith({"status"}).out, HasSubstr(cause));

    saboteur_.Heal();
    EXPECT_TRUE(checker().EndsClean());
  }

  Deployment cluster_{{.shards = 4}};
  Saboteur saboteur_{cluster_};
  std::unique_ptr<Client> other_client_;
};

TEST_F(LastingFault, AShardWhoseDiskHangsIsFailedOver) {
  const Users victims = checker().UsersWhere([](const auto& at) { return NeedsForWrites(at, 0); });
  const Users others = checker().UsersWhere([](const auto& at) { return !NeedsForWrites(at, 0); });
  saboteur_.HangDisk(cluster_.shards()[0]);
  ASSERT_NO_FATAL_FAILURE(TimeWrites(victims, others));
  EXPECT_THAT(cluster_.shards()[0].log(), HasSubstr("its disk hangs"));
  ExpectServedUntilHealed("shard 0 cannot write: its disk hangs");
}

TEST_F(LastingFault, OneOfTwoShardsThatCannotReachEachOtherIsFailedOver) {
  const Users victims = checker().UsersWhere(
      [](const auto& at) { return NeedsForWrites(at, 0) && NeedsForWrites(at, 1); });
  const Users others = checker().UsersWhere(
      [](const auto& at) { return !NeedsForWrites(at, 0) || !NeedsForWrites(at, 1); });
  saboteur_.Cut(cluster_.shards()[0], cluster_.shards()[1]);
  ASSERT_NO_FATAL_FAILURE(TimeWrites(victims, others));
  EXPECT_THAT(cluster_.Leader().log(), HasSubstr("cannot reach each other"));
  ExpectServedUntilHealed("shard 0 and shard 1 cannot reach each other");
}

TEST_F(LastingFault, WritesThatWaitForAHungGuardLeaveRoomForOtherUsers) {
  constexpr size_t kCallBytes = 512 * kKiB;
  constexpr size_t kOfferedBytes = 24 * kMiB;  // A server reads no more than 32 MiB of a stream.
  constexpr std::chrono::seconds kTimeout{2};
  const std::string victim =
      checker()
          .UsersWhere([](const auto& at) { return at.master() == 1 && at.guards(0) == 0; })
          .at(0);
  const Users others =
      checker().UsersWhere([](const auto& at) { return at.master() == 1 && at.guards(0) != 0; });
  ASSERT_THAT(others, Not(IsEmpty()));
  ASSERT_TRUE(checker().IncrementAll(checker().model().UserIds()));  // Every route is now known.

  // With no manager to fail over, the writes stay stuck for as long as the test looks.
  cluster_.Leader().Freeze();
  saboteur_.HangDisk(cluster_.shards()[0]);
  std::atomic<bool> is_full = false;
  ASSERT_TRUE(Eventually([&] {
    for (size_t bytes = 0; bytes < kOfferedBytes; bytes += kCallBytes) {
      const auto note = [&](const auto& reply) {
        if (absl::IsResourceExhausted(reply.status())) is_full = true;
      };
      checker().client().CallAsync(Pad(victim, kCallBytes), note, kTimeout);
    }
    checker().client().Wait();
    return is_full.load();
  }));
  for (int i = 0; i < 4; ++i) ASSERT_OK(checker().client().Call(Pad(others[0], kCallBytes)));
  EXPECT_TRUE(checker().IncrementAll(others));

  saboteur_.Heal();
  ASSERT_TRUE(cluster_.Start());
  EXPECT_TRUE(checker().EndsClean());
}

}  // namespace
}  // namespace kith::test
