// The seeded simulation, and tests of its own checks.
#include "sim/simulation/simulation.h"

#include <fcntl.h>

#include <fstream>

#include "runtime/subprocess.h"
#include "sim/fixture.h"
#include "sim/sanitized.h"

namespace kith::sim {
namespace {

using ::testing::HasSubstr;

constexpr uint64_t kSeedsPerBatch = kSanitized ? 10 : 100;
constexpr uint64_t kSeedsReplayed = kSanitized ? 2 : 20;

class SimulationTest : public ::testing::TestWithParam<uint64_t> {};

// The faults that have not happened yet.
std::vector<std::string> FaultsNotIn(Tally& tally) {
  std::vector<std::string> faults = {"crashes during a sync",
                                     "whole-cluster restarts",
                                     "pauses",
                                     "one-way cuts",
                                     "lossy networks",
                                     "erased disks",
                                     "full disks",
                                     "times without a control path",
                                     "moves asked for and made",
                                     "hung disks",
                                     "rolled-back disks",
                                     "damaged logs",
                                     "twins",
                                     "cuts that never heal",
                                     "disks that hang for good",
                                     "erased metadata stores",
                                     "rolled-back metadata stores"};
  std::erase_if(faults, [&](const std::string& fault) { return tally[fault] > 0; });
  return faults;
}

// The run would prove little if the faults had not happened, or had stopped every call. So it goes
// on past its batch until it has met the rarest.
TEST_P(SimulationTest, KeepsEveryPromise) {
  const uint64_t first = test::Seed() + GetParam() * kSeedsPerBatch;
  Tally tally;
  const auto lacks_faults = [&] { return !kSanitized && !FaultsNotIn(tally).empty(); };
  for (uint64_t done = 0; done < kSeedsPerBatch || lacks_faults(); ++done) {
    ASSERT_LT(done, 5 * kSeedsPerBatch) << ::testing::PrintToString(FaultsNotIn(tally));
    ASSERT_OK(Simulate(first + done, tally).status)
        << "replay: KITH_SIM_LOG=1 tools/simulate.sh 1 " << first + done;
  }
  EXPECT_GT(tally["calls answered"], tally["calls"] / 2);
}

INSTANTIATE_TEST_SUITE_P(Seeds, SimulationTest, ::testing::Range<uint64_t>(0, 4));

std::string OutputOf(const std::vector<std::string>& command) {
  const test::TempDir directory;
  const std::filesystem::path path = directory.path() / "output";
  const UniqueFd file = OpenFd(path, O_WRONLY | O_CREAT).value();
  Subprocess::Start(command, {.output = file.get()}).value().Wait();
  std::ifstream output(path);
  return {std::istreambuf_iterator<char>(output), {}};
}

TEST(ReplayTest, ASeedReplaysExactlyHereAndInAnotherProcess) {
  const uint64_t first = test::Seed();
  Tally tally;
  std::set<uint64_t> traces;
  for (uint64_t seed = first; seed < first + kSeedsReplayed; ++seed) {
    const uint64_t trace = Simulate(seed, tally).trace;
    EXPECT_TRUE(traces.insert(trace).second);
    EXPECT_EQ(Simulate(seed, tally).trace, trace) << "seed " << seed;
    EXPECT_THAT(OutputOf({KITH_SIM_PROGRAM, "1", std::to_string(seed)}),
                HasSubstr(fmt::format("trace {:016x}", trace)));
  }
}

// Histories written by hand, with times in microseconds.
class HistoryTest : public ::testing::Test {
 protected:
  // With no `reply`, the outcome is unknown.
  void Add(int start, int end, const v1::Request& request, const char* reply) {
    Call& call = history_.calls.emplace_back(Call{WithId(request, "id"), {Duration(start)}});
    if (reply == nullptr) return;
    call.span.end = Duration(end);
    call.reply = ParseResponse(reply);
  }

  // The verdict on the history with one more call.
  Status With(int start, int end, const v1::Request& request, const char* reply) {
    Add(start, end, request, reply);
    Status verdict = CheckHistory(history_);
    history_.calls.pop_back();
    return verdict;
  }

 private:
  History history_{.residents = {"a", "b"}};
};

constexpr const char* kOldProfile = "get_object { object { version: 1 } }";
constexpr const char* kNewProfile =
    "get_object { object { version: 2 fields { key: 'n' value: '1' } } }";

TEST_F(HistoryTest, FindsALostWrite) {
  Add(10, 20, Increment("a"), "increment_field { value: 1 version: 2 }");
  for (const bool critical : {false, true}) {
    EXPECT_OK(With(15, 30, GetObject("a", 0, critical), kOldProfile));
    EXPECT_OK(With(25, 30, GetObject("a", 0, critical), kNewProfile));
    EXPECT_FALSE(With(25, 30, GetObject("a", 0, critical), kOldProfile).ok());
    EXPECT_FALSE(With(1, 5, GetObject("a", 0, critical), kNewProfile).ok());
  }
}

TEST_F(HistoryTest, OnlyAPlainReadMaySeeAWriteThatIsThenUndone) {
  Add(10, 0, Increment("a"), nullptr);
  Add(40, 50, GetObject("a", 0, true), kOldProfile);
  EXPECT_OK(With(20, 30, GetObject("a", 0), kNewProfile));
  EXPECT_OK(With(60, 70, GetObject("a", 0, true), kNewProfile));
  EXPECT_ERROR(With(20, 30, GetObject("a", 0, true), kNewProfile), kInternal, "no order");
}

TEST_F(HistoryTest, FindsAWriteAppliedTwice) {
  EXPECT_FALSE(With(10, 20, Increment("a"), "increment_field { value: 2 version: 3 }").ok());
  Add(10, 20, Post("a", "", 7), "add_object { id { item: 1 } }");
  EXPECT_ERROR(With(30, 40, ListPosts("a", 9),
                    "list_objects { objects { id { user: 'a' item: 2 } time: 7 }"
                    "               objects { id { user: 'a' item: 1 } time: 7 } }"),
               kInternal, "written twice");
}

TEST_F(HistoryTest, FindsAMissingHalfAndAnIncompleteFeed) {
  Add(1, 2, Post("b", "", 7), "add_object { id { item: 1 } }");
  Add(10, 20, Link("a", "follows", "b", 5), "add_association { created: true }");
  EXPECT_OK(With(15, 40, ListLinks("b", "followed_by", 9), "list_associations {}"));
  EXPECT_ERROR(With(30, 40, ListLinks("b", "followed_by", 9), "list_associations {}"), kInternal,
               "the association to a");
  EXPECT_OK(With(30, 40, Feed("a", 9), "feed {}"));
  EXPECT_FALSE(With(30, 40, Feed("a", 9, true), "feed {}").ok());
  EXPECT_ERROR(With(9'000'000, 9'000'001, Feed("a", 9), "feed {}"), kInternal, "post 7");
}

TEST_F(HistoryTest, HoldsAReplicaToOneAndAHalfSeconds) {
  Add(1, 2, Link("a", "follows", "b", 5), "add_association { created: true }");
  Add(3, 4, Post("b", "", 7), "add_object { id { item: 1 } }");
  EXPECT_OK(With(1'500'000, 1'600'000, Feed("a", 9), "feed {}"));
  EXPECT_ERROR(With(1'500'010, 1'600'000, Feed("a", 9), "feed {}"), kInternal, "post 7");
}

TEST_F(HistoryTest, FindsPartOfABatch) {
  Add(10, 0,
      Parse(
          "write_batch { user: 'a' writes { add_object { user: 'a' type: 'post' time: 7 } }"
          "  writes { increment_field {} } writes { add_object { user: 'a' type: 'post' time: 8 } }"
          "  writes { increment_field {} } }"),
      nullptr);
  EXPECT_OK(With(20, 30, ListPosts("a", 9), "list_objects {}"));
  EXPECT_ERROR(
      With(20, 30, ListPosts("a", 9), "list_objects { objects { id { user: 'a' } time: 7 } }"),
      kInternal, "part of a batch");
}

TEST_F(HistoryTest, FindsAWrongQuery) {
  Add(1, 2, Link("a", "friend", "b", 5), "add_association { created: true }");
  EXPECT_OK(With(10, 20, CountLinks("a", "friend"), "count_associations { count: 1 }"));
  EXPECT_ERROR(With(10, 20, CountLinks("a", "friend"), "count_associations {}"), kInternal,
               "count");
  EXPECT_ERROR(With(10, 20, Parse("mutual_friends { user: 'a' other: 'b' type: 'friend' }"),
                    "mutual_friends { users: 'b' count: 1 }"),
               kInternal, "wrong about b");
  EXPECT_ERROR(With(10, 20, Parse("suggest_friends { user: 'a' type: 'friend' }"),
                    "suggest_friends { suggestions { user: 'b' mutual_friends: 1 } }"),
               kInternal, "wrong about b");
}

}  // namespace
}  // namespace kith::sim
