// `kithd dev` on whole graphs, and killed at any moment.
#include <csignal>
#include <span>

#include "base/limits.h"
#include "processes/system/load.h"
#include "processes/system/scale.h"

namespace kith::test {
namespace {

Command Shards(size_t shards, size_t replicas) {
  return {"--shards", std::to_string(shards), "--replicas", std::to_string(replicas)};
}

AssertionResult Crash(DevServer& server) {
  const Outcome outcome = server.Stop(SIGKILL);
  if (outcome.status != 128 + SIGKILL) return ::testing::AssertionFailure() << outcome;
  return server.Start();
}

void ImportAndServe(const GraphFile& graph) {
  constexpr size_t kMemoryBytes = 2048 * kMiB;
  DevServer server(Shards(16, 2));
  ASSERT_TRUE(server.Start());
  Checker checker(server.address());

  const Stopwatch importing;
  const Outcome import = checker.Kith({"import", graph.path(), "--type", graph.type()});
  ASSERT_EQ(import.status, 0) << import;
  ASSERT_TRUE(checker.Settle());
  const size_t peak_bytes = PeakResidentBytes(server.process().pid());
  Figure("imported and settled in {:.1f} s; peak memory: kithd {} MiB, kith at most {} MiB",
         importing.seconds(), peak_bytes / kMiB, import.peak_resident_bytes / kMiB);
  EXPECT_LE(peak_bytes + import.peak_resident_bytes, kMemoryBytes);

  const double live = checker.GetStatus().replication_overhead();
  const double planned =
      PlannedOverhead(graph, 16, 2, {"--policy", "refined", "--effort", "2"});  // An import's own.
  Figure("replication overhead {:.4f}, planned {:.4f}", live, planned);
  EXPECT_NEAR(live, planned, 1e-3);

  checker.model().Import(graph);
  ASSERT_TRUE(checker.AddPosts(2));
  EXPECT_TRUE(checker.EndsClean());
  Figure("peak memory of kithd after posts, verify and a read of every row: {} MiB",
         PeakResidentBytes(server.process().pid()) / kMiB);
}

TEST(Dev, ServesAnImportedGraphOfFriendsAsPlanned) {
  const auto graph = GraphFile::Choose(1000, "facebook-neworleans.txt.gz");
  if (!graph) GTEST_SKIP() << kNoDataSets;
  ImportAndServe(*graph);
}

TEST(Dev, ServesAnImportedGraphOfFollowersAsPlanned) {
  const auto graph = GraphFile::Choose(1000, "twitter-ego.txt.gz", "follows");
  if (!graph) GTEST_SKIP() << kNoDataSets;
  ImportAndServe(*graph);
}

// Sends each edge as a call of its own, a few at a time.
Status Replay(std::span<const std::pair<std::string, std::string>> edges,
              const std::string& address) {
  KITH_ASSIGN_OR_RETURN(const auto client,
                        Client::Connect({.addresses = {address}, .max_calls = 16}));
  Status first_error;
  for (const auto& [from, to] : edges) {
    auto request = Between<v1::AddAssociationRequest>("friend", from, to);
    request.set_create_missing_users(true);
    client->CallAsync(request, [&](const auto& reply) { first_error.Update(reply.status()); });
  }
  client->Wait();
  return first_error;
}

TEST(Dev, PlacesAGraphThatArrivesEdgeByEdgeUnderLoad) {
  const auto graph = GraphFile::Choose(600, "facebook-ego.txt.gz");
  if (!graph) GTEST_SKIP() << kNoDataSets;
  DevServer server(Shards(BySize(6, 16), 2));
  ASSERT_TRUE(server.Start());
  Checker checker(server.address());

  // The first edges make the users that the load works on.
  const auto edges = graph->Edges();
  const auto opening = std::span(edges).first(edges.size() / 50);
  ASSERT_OK(Replay(opening, server.address()));
  for (const auto& [from, to] : opening) checker.model().Link("friend", from, to);

  const Stopwatch replaying;
  Load load(checker, {.edges = false, .users = false});
  ASSERT_OK(Replay(std::span(edges).subspan(opening.size()), server.address()));
  ASSERT_TRUE(load.Progresses());
  ASSERT_TRUE(load.FinishWithoutErrors());
  Figure("{} edges in {:.1f} s, beside {}", edges.size(), replaying.seconds(), load.Summary());

  checker.model().Import(*graph);
  EXPECT_TRUE(checker.EndsClean());
  const v1::GetStatusResponse status = checker.GetStatus();
  EXPECT_GT(status.master_moves(), 0);
  Figure("{} masters moved; overhead {:.3f}, planned {:.3f}", status.master_moves(),
         status.replication_overhead(), PlannedOverhead(*graph, status.shards_size(), 2));
}

TEST(Dev, AnImportCutShortBySigkillCanBeRunAgain) {
  const auto graph = GraphFile::Choose(1500, "facebook-ego.txt.gz");
  if (!graph) GTEST_SKIP() << kNoDataSets;
  Random random(Seed());
  // Round 0 is left alone, and tells how long an import takes.
  double import_seconds = 0;
  for (int round = 0; round <= BySize(2, 12); ++round) {
    SCOPED_TRACE(fmt::format("round {}", round));
    DevServer server(Shards(4, 1));
    ASSERT_TRUE(server.Start());
    Checker checker(server.address());
    const Stopwatch importing;
    Process import(KithCommand(server.address(), {"import", graph->path(), "--type", "friend"}));
    if (round == 0) {
      ASSERT_EQ(import.Wait().status, 0) << import.Wait();
      import_seconds = importing.seconds();
      continue;
    }
    SleepUpTo(import_seconds, random);
    const bool acknowledged = import.Stop(SIGKILL).status == 0;
    ASSERT_TRUE(Crash(server));
    ASSERT_TRUE(checker.Settle());
    ASSERT_TRUE(checker.Does({"verify"}));
    checker.model().Import(*graph);
    if (acknowledged) {
      ASSERT_TRUE(checker.HoldsModel());
    }
    ASSERT_TRUE(checker.Import(*graph));
    ASSERT_TRUE(checker.EndsClean());
  }
}

TEST(Dev, KeepsEveryAcknowledgedWriteThroughSigkillsAmidMoves) {
  const auto graph = GraphFile::Choose(300, "facebook-ego.txt.gz");
  if (!graph) GTEST_SKIP() << kNoDataSets;
  Random random(Seed());
  DevServer server(Shards(5, 1));
  ASSERT_TRUE(server.Start());
  Checker checker(server.address());
  ASSERT_TRUE(checker.Import(*graph));

  const int kills = BySize(4, 40);
  Load load(checker, {.move_among = 5});
  for (int kill = 0; kill < kills; ++kill) {
    // One kill in four comes while it is still recovering from the last.
    if (kill % 4 != 3) {
      ASSERT_TRUE(load.Progresses());
    }
    SleepUpTo(0.3, random);
    ASSERT_TRUE(Crash(server));
  }
  ASSERT_TRUE(load.Finish());
  Figure("{} kills; {}", kills, load.Summary());
  EXPECT_TRUE(checker.EndsClean());
}

TEST(Dev, AFewUsersMovedInALoopLoseNothingAndAreNeverReadStale) {
  DevServer server(Shards(4, 1));
  ASSERT_TRUE(server.Start());
  Checker checker(server.address());
  ASSERT_TRUE(checker.Import(*GraphFile::Generate(100)));

  Load load(checker, {.move_among = 4, .max_users = 5});
  ASSERT_TRUE(load.Progresses(BySize(300, 5000)));
  ASSERT_TRUE(load.Finish());
  EXPECT_GT(checker.GetStatus().master_moves(), 10);
  Figure("{} moves; {}", checker.GetStatus().master_moves(), load.Summary());
  EXPECT_TRUE(checker.EndsClean());
}

}  // namespace
}  // namespace kith::test
