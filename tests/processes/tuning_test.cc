// `kith refine`, `kith regroup` and `kith route`, on a live cluster.
#include "processes/command_fixture.h"

namespace kith::test {
namespace {

class TuningTest : public WithServer {
 protected:
  // Edge by edge, so that there is something left to gain.
  void ImportCommunities() {
    const Outcome graph = RunKith({"generate", "--users", "600", "--degree", "12"});
    ASSERT_EQ(graph.status, 0) << graph;
    AddUsers({"first"});
    Do({"import", "-", "--type", "friend"}, graph.out);
    Do({"settle"});
  }
};

TEST_F(TuningTest, RefineGainsWhatItsDryRunShowsWithinItsBudget) {
  ImportCommunities();
  const Json before = Do({"status"});
  const Command refine = {"refine", "--max-moves", "150", "--effort", "0.3"};
  const Json dry = Do(Join(refine, {"--dry-run"}));
  EXPECT_NEAR(dry["overhead_before"], before["replication_overhead"], 1e-3);
  EXPECT_LT(dry["replication_overhead"], dry["overhead_before"]);
  EXPECT_LE(dry["masters_to_move"], 150);
  EXPECT_GT(dry["copies_to_make"], 0);
  EXPECT_EQ(Do({"status"})["master_moves"], before["master_moves"]);

  EXPECT_EQ(Do(refine)["masters_to_move"], dry["masters_to_move"]);
  Do({"settle"});
  const Json after = Do({"status"});
  EXPECT_NEAR(after["replication_overhead"], dry["replication_overhead"], 1e-3);
  EXPECT_EQ(after["master_moves"].get<int>() - before["master_moves"].get<int>(),
            dry["masters_to_move"]);
  EXPECT_TRUE(Do({"verify"})["problems"].empty());
}

TEST_F(TuningTest, RegroupPutsFriendsTogetherAndThenChangesLittle) {
  ImportCommunities();
  EXPECT_TRUE(Fails(server.Kith({"regroup", "--by", "samples"}), 1, "sampled no feed"));
  EXPECT_TRUE(Fails(server.Kith({"regroup", "--by", "luck"}), 2, "feeds, samples or edges"));
  const Json first = Do({"regroup", "--effort", "0.3"});
  EXPECT_EQ(first["newly_grouped"], first["users"]);
  EXPECT_LT(first["groups_per_query"], first["groups_per_query_before"]);
  const Json second = Do({"regroup", "--by", "edges", "--effort", "0.3"});
  EXPECT_EQ(second["newly_grouped"], 0);
  EXPECT_EQ(second["groups_per_query_before"], first["groups_per_query"]);
  EXPECT_LE(second["regrouped"], 0.015 * first["users"].get<double>());
}

TEST_F(TuningTest, UsersOfOneLoggedQueryAreRoutedToOneServer) {
  ImportCommunities();
  AddUsers({"ann lee", "bo"});
  const Json report = Do({"regroup", "--queries", "-", "--effort", "0.3"},
                         "\xEF\xBB\xBF# read together\r\nann lee\tbo\r\n\r\nfirst, nobody\r\n");
  EXPECT_EQ(report["queries"], 2);
  const Json choices = Do({"route", "ann lee", "bo", "--servers", "a,b=2.5,c"})["choices"];
  EXPECT_EQ(choices[0]["group"], choices[1]["group"]);
  EXPECT_EQ(choices[0]["server"], choices[1]["server"]);
  EXPECT_EQ(choices[0]["group"], Do({"where", "bo"})["group"]);
  EXPECT_TRUE(Fails(server.Kith({"route", "bo", "--servers", "a=x"}), 2, "weight"));
}

}  // namespace
}  // namespace kith::test
