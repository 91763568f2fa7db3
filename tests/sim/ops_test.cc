// The operator's jobs in src/ops, as the `kith` command runs them, while machines crash.
#include <set>

#include <absl/strings/str_split.h>

#include "graphfile/formats/json_lines.h"
#include "ops/backup/backup.h"
#include "ops/backup/restore.h"
#include "ops/export/export.h"
#include "ops/import/import.h"
#include "ops/tuning/refine.h"
#include "sim/fixture.h"
#include "sim/world/caller.h"

namespace kith::sim {
namespace {

constexpr int kUsersInFile = 24;
// Long enough that a shard is sometimes failed over.
constexpr Duration kMaxDowntime = 4s;
constexpr double kSlightEffort = 0.001;

// A random graph, as the lines that an export of it has, types aside.
struct SampleGraph {
  explicit SampleGraph(Random& random) {
    for (int i = 0; i < kUsersInFile; ++i) {
      const std::string user = UserName(i);
      Add(graphfile::UserRecord{user, i, 2, {{"name", user}}});
      Add(graphfile::ObjectRecord{user, 7, "post", i, 1, {{"text", user}}});
      const auto other = [&] {
        return UserName((i + 1 + random.Below(kUsersInFile - 1)) % kUsersInFile);
      };
      const std::string companion = other();
      // A friendship that both ends draw is the same line.
      AddEdge({{std::min(user, companion)}, {std::max(user, companion)}, "friend", 5});
      AddEdge({{user}, {other()}, "follows", i});
      AddEdge({{user}, {other(), 7}, "likes", i, {{"stars", "3"}}});
    }
  }

  bool Add(const graphfile::Record& record) {
    std::string line;
    graphfile::AppendJsonLine(record, line);
    return lines.insert(line).second;
  }
  void AddEdge(const graphfile::AssociationRecord& record) { edges += Add(record); }

  std::string File() const {
    std::string file;
    graphfile::AppendJsonLine(graphfile::AssociationTypeRecord{"likes", "pleases"}, file);
    for (const std::string& line : lines) file += line;
    return file;
  }

  std::set<std::string> lines;
  uint64_t edges = 0;
};

class OpsTest : public SimTest {
 protected:
  enum class Victim { kShard, kLeader };

  void SetUp() override {
    StartWithCaller(Shape(4, 1));
    graph_.emplace(random());
  }

  void StartWithCaller(const ClusterOptions& options) {
    caller_.reset();
    Start(options);
    caller_.emplace(cluster());
    caller_->BeforeEachCall([this](const v1::Request& request) { CrashIfDue(request); });
  }

  Random& random() { return cluster().scheduler().random(); }

  // Crashes a machine just before one of the job's next `among` calls of this kind, and starts it
  // again a while later.
  void CrashAt(v1::Request::CallCase call, uint64_t among, Victim victim) {
    crashes_.push_back({call, random().Below(among), victim});
  }

  // Expects that every crash has happened, and that the cluster gets over them.
  void ExpectRecovery() {
    EXPECT_TRUE(crashes_.empty());
    cluster().Heal();
    ExpectSound();
  }

  StatusOr<ops::ImportSummary> Import(const ops::Caller& caller) {
    KITH_ASSIGN_OR_RETURN(const auto reader, graphfile::Reader::FromBytes(graph_->File(), "graph",
                                                                          {.format = "jsonl"}));
    KITH_ASSIGN_OR_RETURN(ops::ImportSet set, ops::ReadImport(caller, silent_, *reader, {}));
    StatusOr<ops::ImportSummary> summary =
        ops::WriteImport(caller, silent_, set, {.effort = kSlightEffort});
    EXPECT_EQ(set.counts.rejected, 0);
    return summary;
  }

  void ExpectExportOfTheGraph() {
    const StatusOr<ops::ExportScope> scope = ops::ChooseExport(*caller_, std::nullopt);
    ASSERT_OK(scope);
    std::string text;
    const auto append = [&](std::string_view piece) {
      text += piece;
      return OkStatus();
    };
    ASSERT_OK(ops::Export(*caller_, silent_, *scope, ops::ExportFormat::kJsonLines, append));
    Strings lines;
    for (const absl::string_view line : absl::StrSplit(text, '\n', absl::SkipEmpty())) {
      const StatusOr<graphfile::Record> record = graphfile::ParseJsonLine(std::string(line));
      ASSERT_OK(record);
      if (!std::holds_alternative<graphfile::ObjectTypeRecord>(*record) &&
          !std::holds_alternative<graphfile::AssociationTypeRecord>(*record)) {
        lines.push_back(std::string(line) + '\n');
      }
    }
    std::ranges::sort(lines);
    EXPECT_EQ(lines, Strings(graph_->lines.begin(), graph_->lines.end()));
  }

  // Crashes `victim`, if there is one, while the moves are awaited.
  Status Refine(uint64_t max_moves, std::optional<Victim> victim) {
    KITH_ASSIGN_OR_RETURN(
        const ops::Refinement plan,
        ops::PlanRefinement(*caller_, silent_,
                            {max_moves, {.effort = kSlightEffort, .threads = 1}}));
    KITH_RETURN_IF_ERROR(caller_->Call(plan.request));
    if (victim) CrashAt(v1::Request::kGetStatus, 2, *victim);
    return ops::AwaitRefinement(*caller_, silent_, 2min, plan);
  }

  std::optional<SimCaller> caller_;
  std::optional<SampleGraph> graph_;
  ops::Observer silent_;

 private:
  struct PlannedCrash {
    v1::Request::CallCase call;
    uint64_t calls_to_pass;
    Victim victim;
  };

  void CrashIfDue(const v1::Request& request) {
    const auto crash = std::ranges::find(crashes_, request.call_case(), &PlannedCrash::call);
    if (crash == crashes_.end() || crash->calls_to_pass-- > 0) return;
    // There is one manager, so it leads.
    Machine& machine =
        Pick(random(), crash->victim == Victim::kShard ? cluster().shards() : cluster().managers());
    crashes_.erase(crash);
    Scheduler& scheduler = cluster().scheduler();
    Wait(scheduler.Between(0us, 1ms));  // The calls before this one get part of the way.
    machine.Crash();
    scheduler.After(scheduler.Between(0us, kMaxDowntime), [&machine] { machine.Start(); });
  }

  std::vector<PlannedCrash> crashes_;
};

TEST_F(OpsTest, AnImportLoadsAnEmptyCluster) {
  CrashAt(v1::Request::kLoadUsers, 1, Victim::kLeader);
  CrashAt(v1::Request::kLoadAssociations, kUsersInFile, Victim::kShard);
  CrashAt(v1::Request::kRestoreObject, kUsersInFile, Victim::kShard);
  const StatusOr<ops::ImportSummary> summary = Import(*caller_);
  ASSERT_OK(summary);
  EXPECT_TRUE(summary->load.has_value());
  EXPECT_EQ(summary->edges_added, graph_->edges);
  ExpectRecovery();
  ExpectExportOfTheGraph();
}

TEST_F(OpsTest, AnImportAddsToALiveClusterOnlyWhatItLacks) {
  Do(AddUser(UserName(0)));
  CrashAt(v1::Request::kGetAssociations, 4, Victim::kLeader);
  CrashAt(v1::Request::kAddAssociation, kUsersInFile, Victim::kShard);
  const StatusOr<ops::ImportSummary> first = Import(*caller_);
  ASSERT_OK(first);
  EXPECT_FALSE(first->load.has_value());
  EXPECT_EQ(first->edges_added, graph_->edges);
  ExpectRecovery();

  const StatusOr<ops::ImportSummary> second = Import(*caller_);
  ASSERT_OK(second);
  EXPECT_EQ(second->edges_added + second->objects_added, 0);
  ExpectExportOfTheGraph();
}

TEST_F(OpsTest, AnInterruptedLoadShowsNobodyAndASlowOneIsKeptOpen) {
  SimCaller doomed(cluster());
  doomed.BeforeEachCall([&](const v1::Request& request) {
    if (request.has_finish_load()) doomed.Interrupt();
  });
  EXPECT_ERROR(Import(doomed), kCancelled, "interrupted");
  EXPECT_TRUE(Do(Parse("list_users {}")).list_users().users().empty());

  int loads = 0;
  caller_->BeforeEachCall([&](const v1::Request& request) {
    loads += request.has_begin_load();
    if (request.has_finish_load()) Wait(7s);  // A silent caller's load is discarded after 5 s.
  });
  ASSERT_OK(Import(*caller_));
  EXPECT_EQ(loads, 1);
  ExpectSound();
  ExpectExportOfTheGraph();
}

TEST_F(OpsTest, TheScrubWaitsForALoadToClose) {
  ClusterOptions options = Shape(4, 1);
  options.shard.scrub_period = 10ms;
  StartWithCaller(options);
  const auto reads_in_a_quiet_second = [&] {
    const Disk& disk = ShardAt(0).disk();
    Wait(2s);
    const uint64_t before = disk.lookups() + disk.rows_scanned();
    Wait(1s);
    return disk.lookups() + disk.rows_scanned() - before;
  };
  uint64_t reads_in_load = UINT64_MAX;
  caller_->BeforeEachCall([&](const v1::Request& request) {
    if (request.has_finish_load()) reads_in_load = reads_in_a_quiet_second();
  });
  ASSERT_OK(Import(*caller_));
  EXPECT_EQ(reads_in_load, 0);
  EXPECT_GT(reads_in_a_quiet_second(), 0);
}

TEST_F(OpsTest, AnExportHasEverythingOnce) {
  ASSERT_OK(Import(*caller_));
  CrashAt(v1::Request::kListUsers, 1, Victim::kLeader);
  CrashAt(v1::Request::kScanUser, kUsersInFile / 2, Victim::kShard);
  ExpectExportOfTheGraph();
  ExpectRecovery();
}

TEST_F(OpsTest, ABackupIsRestoredToAClusterOfAnotherShape) {
  ASSERT_OK(Import(*caller_));
  const test::TempDir directory;
  CrashAt(v1::Request::kListUsers, 2, Victim::kLeader);
  CrashAt(v1::Request::kScanUser, kUsersInFile / 2, Victim::kShard);
  const StatusOr<ops::BackupSummary> saved = ops::BackUp(*caller_, silent_, directory.path());
  ASSERT_OK(saved);
  EXPECT_EQ(saved->graph.users, kUsersInFile);
  EXPECT_EQ(saved->graph.associations, graph_->edges);
  ExpectRecovery();

  const StatusOr<ops::CheckedBackup> backup = ops::CheckBackup(silent_, directory.path());
  ASSERT_OK(backup);
  EXPECT_ERROR(ops::Restore(*caller_, silent_, *backup), kFailedPrecondition, "not empty");

  ClusterOptions smaller = Shape(3, 1);
  smaller.manager.settings.set_policy("hash");  // Its plan takes no search.
  StartWithCaller(smaller);
  CrashAt(v1::Request::kLoadRecords, kUsersInFile, Victim::kShard);
  CrashAt(v1::Request::kFinishLoad, 1, Victim::kLeader);
  ASSERT_OK(ops::Restore(*caller_, silent_, *backup));
  ExpectRecovery();
  ExpectExportOfTheGraph();
  EXPECT_GT(Do(Post(UserName(0), "new", 1)).add_object().id().item(), 7);
}

TEST_F(OpsTest, ARefinementCanBeRunAgainAfterCrashes) {
  constexpr int kScatteredUsers = 40;
  Populate(kScatteredUsers);
  std::vector<v1::Request> scatter;
  scatter.reserve(kScatteredUsers);
  for (int i = 0; i < kScatteredUsers; ++i) scatter.push_back(MoveUser(UserName(i), i % 4));
  DoTogether(scatter);
  ExpectSound();
  const double scattered = Overview().replication_overhead();

  for (const Victim victim : {Victim::kLeader, Victim::kShard}) {
    const Status status = Refine(kScatteredUsers / 2, victim);
    EXPECT_TRUE(status.ok() || absl::IsAborted(status)) << status;
    ExpectRecovery();
  }
  ASSERT_OK(Refine(kScatteredUsers, std::nullopt));
  ExpectSound();
  EXPECT_LT(Overview().replication_overhead(), scattered);
  ExpectPopulated(kScatteredUsers);
}

}  // namespace
}  // namespace kith::sim
