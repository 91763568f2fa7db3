#include "runtime/join.h"

#include <vector>

#include "support/testing.h"

namespace kith {
namespace {

class JoinTest : public ::testing::Test {
 protected:
  std::vector<Status> ends_;
  Join join_{[this](const Status& status) { ends_.push_back(status); }};
};

TEST_F(JoinTest, WithNoPiecesItEndsWhenSealed) {
  join_.Seal();
  EXPECT_EQ(ends_, std::vector{OkStatus()});
}

TEST_F(JoinTest, APieceThatEndsAtOnceDoesNotEndItEarly) {
  join_.Add()();
  const auto slow = join_.Add();
  join_.Seal();
  EXPECT_TRUE(ends_.empty());
  slow();
  EXPECT_EQ(ends_, std::vector{OkStatus()});
}

TEST_F(JoinTest, ItWaitsForAllAndGivesTheFirstError) {
  const auto first = join_.Add();
  const auto second = join_.Add();
  join_.Seal();
  second(NotFound("early"));
  EXPECT_TRUE(ends_.empty());
  first(Internal("late"));
  EXPECT_EQ(ends_, std::vector{NotFound("early")});
}

TEST(JoinLifetime, DroppingAPieceReleasesTheEndWithoutRunningIt) {
  const auto runs = std::make_shared<int>(0);
  {
    Join join([runs](const Status& /*status*/) { ++*runs; });
    const auto dropped = join.Add();
    join.Seal();
  }
  EXPECT_EQ(*runs, 0);
  EXPECT_EQ(runs.use_count(), 1);
}

}  // namespace
}  // namespace kith
