// Spaced syncs, on a simulated disk.
#include "kv/group_commit.h"

#include <set>

#include "sim/world/disk.h"
#include "support/testing.h"

namespace kith::sim {
namespace {

class GroupCommitTest : public ::testing::Test {
 protected:
  // Commits a row each millisecond for a second, and returns the longest wait for its sync.
  Duration WriteForASecond() {
    Duration longest{};
    int waiting = 0;
    for (int write = 0; write < 1000; ++write) {
      const std::string key = std::to_string(++rows_);
      store_->Put(key, "");
      commits_.Commit();
      ++waiting;
      commits_.WhenDurable([&, key, began = scheduler_.Now()] {
        EXPECT_TRUE(disk_.Image().contains(key));
        longest = std::max(longest, scheduler_.Now() - began);
        --waiting;
        syncs_.insert(disk_.Image().size());
      });
      scheduler_.RunFor(1ms);
    }
    scheduler_.RunFor(1s);
    EXPECT_EQ(waiting, 0);
    return longest;
  }

  Scheduler scheduler_{test::Seed()};
  SimExecutor& executor_ = scheduler_.NewExecutor("shard");
  Disk disk_{scheduler_};
  std::unique_ptr<KvStore> store_ = disk_.Open(executor_);
  GroupCommit commits_{executor_, *store_};
  int rows_ = 0;
  std::set<size_t> syncs_;  // Each is known by how many rows it left durable.
};

TEST_F(GroupCommitTest, SpacedSyncsAreFewAndNoWriteWaitsForMoreThanOne) {
  commits_.SetSyncSpacing(100ms);
  EXPECT_LT(WriteForASecond(), 110ms);
  EXPECT_LE(syncs_.size(), 11);

  commits_.SetSyncSpacing(Duration::zero());
  EXPECT_LT(WriteForASecond(), 10ms);
}

}  // namespace
}  // namespace kith::sim
