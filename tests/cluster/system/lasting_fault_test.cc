// Faults that do not heal by themselves, of shards that the leader still hears.
#include <gmock/gmock.h>

#include "base/limits.h"
#include "cluster/system/saboteur.h"
#include "cluster/system/scale.h"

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
    other_client_ = Client::Connect({.addresses = {checker().addresses()},
                                     .timeout = kPatience,
                                     .max_call_bytes = 1024 * kMiB})
                        .value();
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

TEST_F(LastingFault, WritesThatWaitForAHungGuardLeaveRoomForOtherUsers) {
  constexpr size_t kCallBytes = 512 * kKiB;
  constexpr size_t kBytesOfClient = 24 * kMiB;  // A server reads no more than 32 MiB of a stream.
  constexpr int kClients = 4;
  const Users victims =
      checker().UsersWhere([](const auto& at) { return at.master() == 1 && at.guards(0) == 0; });
  const Users others =
      checker().UsersWhere([](const auto& at) { return at.master() == 1 && at.guards(0) != 0; });
  ASSERT_THAT(victims, Not(IsEmpty()));
  saboteur_.HangDisk(cluster_.shards()[0]);

  std::atomic<size_t> refused = 0;
  std::vector<std::unique_ptr<Client>> clients;
  for (int i = 0; i < kClients; ++i) {
    clients.push_back(Client::Connect({.addresses = {checker().addresses()}}).value());
    for (size_t call = 0; call < kBytesOfClient / kCallBytes; ++call) {
      clients.back()->CallAsync(Pad(victims[0], kCallBytes), [&](const auto& reply) {
        refused += absl::IsResourceExhausted(reply.status()) ? 1 : 0;
      });
    }
  }
  do {
    ASSERT_TRUE(checker().IncrementAll(others));
  } while (ShardIn(checker().GetStatus(), 0).state() != "down" && !HasFailure());
  for (const auto& client : clients) client->Wait();
  Figure("{} of the writes that needed the hung guard were refused", refused.load());

  saboteur_.Heal();
  EXPECT_TRUE(checker().EndsClean());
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

}  // namespace
}  // namespace kith::test
