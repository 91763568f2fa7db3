// What databases, data frames and spreadsheets export. Each is read right, or refused.
#include <set>

#include <gmock/gmock.h>

#include "base/random.h"
#include "graphfile/edge_list.h"
#include "graphfile/ids.h"
#include "support/testing.h"
#include "unit/graphfile/reading.h"

namespace kith::graphfile {
namespace {

using ::testing::ElementsAre;
using ::testing::HasSubstr;

// Distinct follows among users 1 to `users`, in no order.
std::vector<Edge> Follows(Random& random, uint32_t users, size_t count) {
  std::vector<Edge> edges;
  for (std::set<Edge> seen; edges.size() < count;) {
    const Edge edge(1 + random.Below(users), 1 + random.Below(users));
    if (edge.first != edge.second && seen.insert(edge).second) edges.push_back(edge);
  }
  return edges;
}

// `row` has {0} for a row's id, {1} and {2} for its users, and {3} for a small weight.
std::string TableOf(Random& random, const std::vector<Edge>& edges, std::string text,
                    std::string_view row) {
  uint64_t id = random.Below(2) * 1000;
  for (const auto& [from, to] : edges) {
    id += random.Chance(0.2) ? 3 : 1;
    text += fmt::format(fmt::runtime(row), id, from, to, 1 + random.Below(5));
  }
  return text;
}

std::string TranscriptOf(const std::vector<Edge>& edges) {
  std::string text;
  for (const auto& [from, to] : edges)
    text += fmt::format("{}{}>{}", text.empty() ? "" : " | ", from, to);
  return text;
}

TEST(Exports, ARowIdIsNeverAUserAndAnyExampleIsRight) {
  Random random(test::Seed());
  for (int round = 0; round < 200; ++round) {
    const auto users = static_cast<uint32_t>(8 + random.Below(round % 2 == 0 ? 8 : 200));
    const std::vector<Edge> edges = Follows(random, users, users * (2 + random.Below(3)));
    for (const auto& [header, row] :
         std::vector<std::pair<std::string, std::string>>{{"", "{0}\t{1}\t{2}\n"},
                                                          {"", "{0},{1},{2},accepted\n"},
                                                          {"n,p,q\n", "{0},{1},{2}\n"},
                                                          {"id,p,q\n", "{0},{1},{2}\n"}}) {
      const std::string read = Read(TableOf(random, edges, header, row));
      if (!read.starts_with("error")) {
        ASSERT_EQ(read, TranscriptOf(edges)) << header << row;
      } else if (!read.ends_with("--columns")) {
        ASSERT_THAT(read, ::testing::EndsWith("--columns 2,3"));
      }
    }
  }
}

TEST(Exports, NamedTablesAndWeightedListsNeedNoFlag) {
  Random random(test::Seed());
  for (int round = 0; round < 100; ++round) {
    const auto users = static_cast<uint32_t>(12 + random.Below(200));
    std::vector<Edge> edges = Follows(random, users, users * 3);
    if (round % 2 == 0) std::ranges::sort(edges);
    for (const auto& [header, row] : std::vector<std::pair<std::string, std::string>>{
             {"", "{1} {2} {3}\n"},
             {"", "{1},{2},{0}\n"},
             {"id,requester_id,addressee_id,status\n", "{0},{1},{2},accepted\n"},
             {"id,follower_id,leader_id\n", "{0},{1},{2}\n"},
             {",Unnamed: 0,p,q\n", "{0},{0},{1},{2}\n"},
             {"\"V1\" \"V2\"\n", "\"{0}\" {1} {2}\n"}}) {
      ASSERT_EQ(Read(TableOf(random, edges, header, row)), TranscriptOf(edges)) << header << row;
    }
  }
}

TEST(Exports, UsersWithOneRowEachAreNotRowIds) {
  ExpectAll({
      {"1 2 3\n2 3 3\n3 4 1\n4 5 2\n5 6 2\n6 1 1\n", "1>2 | 2>3 | 3>4 | 4>5 | 5>6 | 6>1"},
      {"2 1 70\n3 1 40\n4 2 90\n5 2 10\n6 3 25\n", "2>1 | 3>1 | 4>2 | 5>2 | 6>3"},
      {"1 2 5\n3 4 7\n", "1>2 | 3>4"},
      {"5 1\n6 1\n7 1\n", "5>1 | 6>1 | 7>1"},
      {"id,manager_id,level\n2,1,1\n3,1,1\n4,2,2\n5,2,2\n6,4,3\n", "2>1 | 3>1 | 4>2 | 5>2 | 6>4"},
  });
}

TEST(Exports, AnotherKindOfThingIsNoUser) {
  ExpectAll({
      {"user_id,post_id\n1,2\n2,1\n", "error: *two id spaces*--columns"},
      {"user_id,post_id\n1,2\n2,1\n", "1>2 | 2>1", {.columns = "1,2"}},
      {"id,user_id,post_id,created_at\n1,1,2,2024-01-31\n", "error: *--columns"},
      {"user_id,recipe_id\n1,101\n2,102\n1,102\n", "error: *another kind of thing*--columns"},
      {"Person.id|Post.id\n1|2\n", "error: *two id spaces*"},
      {"Person.id|University.id|classYear\n1|2|2003\n", "error: *two id spaces*"},
      {":START_ID(User),:END_ID(Team)\n1,2\n", "error: *(User)*(Team)*two id spaces*"},
      {"user1,post1\nuser2,post1\n", "error: *two kinds of thing*"},
      {"1,ann\n2,bo\n", "error: *only one column*--columns"},
      {"ann,Ann Lee\nbo,Bo Ray\ncy,Cy Fox\n", "error: *describe one user*"},
      {"id,user_id\n1,3\n2,1\n3,1\n", "error: *numbers the rows*"},
      {"Account,Boosts\na@x.org,true\nb@x.org,false\n", "error: *flags*only one column*--columns"},
      {"Account address,Show boosts,Notify,Languages\na@x.org,true,false,\nb@x.org,true,true,en\n",
       "error: *only one column*--columns"},
      {"user_id,followers\n1,40\n2,7\n3,90\n", "error: *may be counts*"},
      {"post_id,parent_post_id\n1,2\n", "1>2"},
      {"a.id,b.id\n1,2\n", "1>2"},
  });
}

TEST(Exports, ARefusalShowsTheFirstRows) {
  const auto reader = Reader::FromBytes("p,q,r\n7,ann,bo\n9,bo,cy\n", "a.csv");
  EXPECT_ERROR(reader, kInvalidArgument, "--columns 2,3");
  EXPECT_THAT(PreviewOf(reader.status()), ElementsAre("column  1  2    3", "header  p  q    r",
                                                      "line 2  7  ann  bo", "line 3  9  bo   cy"));
}

TEST(Exports, KnowsTheDefaultHeaders) {
  for (const char* header : {"\"V1\",\"V2\"", "X1,X2", "0,1", "_c0,_c1", "_1,_2", "col1,col2",
                             "column_1,column_2", "a,b", "mentor,pupil", "blocker_id,blocked_id"}) {
    ExpectAll({{fmt::format("{}\nann,bo\nbo,cy\n", header), "ann>bo | bo>cy"}});
  }
  const std::string indexed = "\"\",\"V1\",\"V2\"\n\"1\",\"ann\",\"bo\"\n\"4\",\"bo\",\"cy\"\n";
  ExpectAll({
      {indexed, "ann>bo | bo>cy"},
      {indexed, "ann>bo | bo>cy", {.columns = "2,3"}},
      {"\"\",X,V1,V2\n1,1,ann,bo\n2,4,bo,cy\n", "ann>bo | bo>cy"},
      {"\"to\" \"from\"\n\"2\" bo ann\n\"5\" cy bo\n", "ann>bo | bo>cy"},
      {"to from\n0 bo ann\n1 cy bo\n", "error: *name them with --columns"},
      {"V1,V2\nV2,V3\n", "V1>V2 | V2>V3"},
      {"_c0,_c1\n", "error: *header but no rows*"},
      {"user_id,friend_id\n", "error: *header but no rows*"},
      {"0,1\n1,2\n", "0>1 | 1>2"},
      {"who,whom\na@x.org,b@x.org\nb@x.org,c@x.org\n", "a@x.org>b@x.org | b@x.org>c@x.org"},
  });
  EXPECT_THAT(Read("sage,novice\n" + Repeat("ann,bo\nbo,cy\n", 5)), HasSubstr("give --header"));
}

TEST(Exports, ANullIsNoUser) {
  ExpectAll({
      {"1\t2\n\\N\t2\n3\tNULL\n4\tnan\n5\t\"NA\"\n",
       "1>2 | rejected 2: *no user id* | rejected 3: * | rejected 4: * | rejected 5: *"},
      {"1\t2\t1700000000000\n\\N\t2\t1700000000000\n", "1>2@1700000000000 | rejected 2: *"},
      {"ann,bo\nbo,NULL\nbo,None\nnan,\"NULL\"\n",
       "ann>bo | rejected 2: *--literal-ids* | rejected 3: * | nan>NULL"},
      {"ann,bo\nbo,NULL\n", "ann>bo | bo>NULL", {.literal_ids = true}},
      {"ann\tNULL\t0\n", "ann>NULL@0"},
  });
}

TEST(Exports, RoundedIdsAreRefused) {
  ExpectAll({
      {"783,12\n12,1.29403E+18\n", "783>12 | error: *line 2*spreadsheet*'1.29403E+18'*"},
      {"source;target\n1,29403E+18;12\n", "error: *spreadsheet*"},
      {"1.23457e+06 12\n", "error: *rounded*"},
      {"1294031234567890000,1102351234567810000\n5,1102359876543210000\n", "error: *15 digits*"},
      {R"({"source": 1.29403e+18, "target": 5})", "error: *rounded*"},
      {"1e+05,12\n12e45678,ab\n", "1e+05>12 | 12e45678>ab"},
      {"1.29403E+18,12\n", "1.29403E+18>12", {.literal_ids = true}},
  });
}

TEST(Exports, OneNumberWrittenInTwoWaysGetsAWarning) {
  using Users = std::vector<std::string>;
  EXPECT_THAT(WarnOfSplitUsers(Users{"7.0", "8", "7"}).value_or(""), HasSubstr("7 and 7.0"));
  EXPECT_THAT(WarnOfSplitUsers(Users{"1e+05", "100000"}).value_or(""),
              HasSubstr("100000 and 1e+05"));
  EXPECT_EQ(WarnOfSplitUsers(Users{"7.0", "8", "8.5", "1e5", "100000"}), std::nullopt);
}

TEST(Exports, AFooterIsNoRowAndItsCountIsChecked) {
  const std::string psql = " a | b \n---+---\n 1 | 2\n 2 | 3\n";
  const std::string mysql = "+---+---+\n| a | b |\n+---+---+\n| 1 | 2 |\n+---+---+\n";
  ExpectAll({
      {psql + "(2 rows)\n\nTime: 0.412 ms\n", "1>2 | 2>3"},
      {psql + "   |  \n(3 rows)\n", "1>2 | 2>3"},
      {psql + "(3 rows)\n", "1>2 | 2>3 | error: *counts 3 rows*"},
      {mysql + "1 row in set (0.00 sec)\n", "1>2"},
      {mysql + "only showing top 1 row\n", "1>2 | error: *cut short*"},
      {"a b\n- -\n1 2\n\n(1 rows affected)\n", "1>2"},
      {"1\t2\n\\.\n", "1>2"},
      {"5 rows\tin\t0\n", "5 rows>in@0"},
  });
}

TEST(Exports, NamesWhatIsNotRead) {
  ExpectAll({
      {"INSERT INTO follows VALUES(2,1);\n", "error: *is SQL*"},
      {"--\n-- dump\nSET x = 0;\nCOPY public.f (a, b) FROM stdin;\n1\t2\n", "error: *is SQL*"},
      {"CREATE (a)-[:KNOWS]->(b)\n", "error: *Cypher*"},
      {"0,1,1\n1,0,0\n1,0,0\n", "error: *adjacency matrix*"},
      {",ann,bo,cy\nann,0,2,5\nbo,2,0,0\ncy,1,0,0\n", "error: *adjacency matrix*"},
      {"0 1 2\n0 1 1\n1 0 0\n1 0 0\n", "error: *adjacency matrix*"},
      {"False,True,True\nTrue,False,False\nTrue,False,False\n", "error: *adjacency matrix*"},
      {"0 2\n1 {}\n2 {}\n1 0\n", "error: *multiline adjacency list*"},
  });
}

TEST(Exports, ATypeColumnSelectsOrMaps) {
  const std::string mixed = ":START_ID,:END_ID,:TYPE\na,b,BLOCKS\nb,c,FOLLOWS\n";
  ExpectAll({
      {mixed,
       "skipped | b>c | warning: *2 values, 'BLOCKS', 'FOLLOWS'*",
       {.default_type = "follows"}},
      {mixed, "a>b | error: *several types*--types*", {.default_type = "friend"}},
      {mixed, "a>b as blocks | b>c as follows"},
      {mixed, "a>b as foe | b>c", {.default_type = "friend", .types = "BLOCKS=foe,follows"}},
      {mixed, "a>b | b>c", {.default_type = "friend", .type_column = "none"}},
      {":START_ID,:END_ID,:TYPE\na,b,KNOWS\n", "a>b", {.default_type = "friend"}},
      {"from,to,type\na,b,kin\nb,c,work\n",
       "a>b | b>c | warning: *all are taken*",
       {.default_type = "friend"}},
      {"Source,Target,Type\na,b,Directed\nb,c,Undirected\n", "a>b | b>c"},
      {"from,to,status\na,b,pending\nb,c,ok\n", "a>b | b>c | warning: *--type-column 3*"},
      {"from,to\na,b\n", "error: *--type-column", {.types = "x"}},
      {"_id,_labels,name,_start,_end,_type\n1,:User,ann,,,\n2,:User,bo,,,\n,,,1,2,FOLLOWS\n",
       "skipped | skipped | 1>2",
       {.default_type = "follows"}},
  });
  EXPECT_THAT(Read("from,to,type\n" + Repeat("a,b,block\n", 20'000) + "b,c,follow\n",
                   {.default_type = "follows"}),
              ::testing::EndsWith("VALUE=TYPE"));
}

TEST(Exports, TheTimeIsWhenTheEdgeWasMade) {
  ExpectAll({
      {"from,to,updated_at,created_at\n1,2,2030-01-01,2024-01-31\n", "1>2@1706659200000"},
      {"from,to,unfollowed_at\n1,2,2024-01-31\n", "1>2 | warning: *have ended*"},
      {"from,to,since\n1,2,0000-00-00 00:00:00\n2,3,2024-01-31\n", "1>2 | 2>3@1706659200000"},
      {"1 2 2024-01-31 11:00 CET\n", "1>2@1706695200000"},
  });
}

TEST(Exports, ReadsAdjacencyLists) {
  const std::string numbers =
      "user 0 | 0>1 | 0>2 | 0>3 | user 1 | 1>2 | 1>0 | user 2 | user 3 | 3>0";
  for (const char* text :
       {"# made by NetworkX\n0 1 2 3\n1 2 0\n2\n3 0\n", "0\t1,2,3\n1\t2,0\n2\t\n3\t0\n",
        "0: 1 2 3\n1: 2 0\n2:\n3: 0\n", "0 -> 1, 2, 3\n1 -> 2, 0\n2 ->\n3 -> 0\n",
        "0,1,2,3\n1,2,0,\n2,,,\n3,0,,\n", "user,friends\n0,1;2;3\n1,2;0\n2,\n3,0\n",
        "id,friends\n0,\"[1, 2, 3]\"\n1,\"[2, 0]\"\n2,[]\n3,[0]\n",
        "0\t{1,2,3}\n1\t{2,0}\n2\t{}\n3\t{0}\n", "0 3 1 2 3\n1 2 2 0\n2 0\n3 1 0\n",
        "user_id,name,friends\n0,Al,\"1, 2, 3\"\n1,Bo,\"2, 0\"\n2,Cy,None\n3,Di,0\n"}) {
    ExpectAll({{text, numbers}});
  }
  const std::string even = "ann;bo;cy\nbo;cy;di\ncy;di;ann\ndi;ann;bo\n";
  ExpectAll({
      {"Ann Lee: Bo Ray, Cy\nCy: Ann Lee\nBo Ray: Cy, Ann Lee\n",
       "user Ann Lee | Ann Lee>Bo Ray | Ann Lee>Cy | user Cy | Cy>Ann Lee | user Bo Ray | Bo "
       "Ray>Cy "
       "| Bo Ray>Ann Lee"},
      {"user,followers\nann,\"['bo', 'cy']\"\nbo,[]\n", "user ann | bo>ann | cy>ann | user bo"},
      {"0\t1,NULL,2\n1\t0\n2\t0,1\n",
       "user 0 | 0>1 | rejected 1: a neighbour* | 0>2 | user 1 | 1>0 | user 2 | 2>0 | 2>1"},
      {"follows,user\n\"[1, 2]\",0\n[0],1\n", "user 0 | 0>1 | 0>2 | user 1 | 1>0"},
      {"NaN\t1,2\n1\t2,3\n2\t1,3,4\n"
       "3\t1\n4\t1\n5\t1\n6\t1\n7\t1\n8\t1\n9\t1\n",
       "rejected 1: * | user 1 | 1>2 | 1>3 | user 2 | 2>1 | 2>3 | 2>4 | user 3 | 3>1 | user 4 | "
       "4>1 | user 5 | 5>1 | user 6 | 6>1 | user 7 | 7>1 | user 8 | 8>1 | user 9 | 9>1"},
      {"Saved: today\n\n:START_ID,:END_ID\nann,bo\nbo,cy\ncy,ann\n", "ann>bo | bo>cy | cy>ann"},
      {even, "error: *adjacency list, give --format adjlist*"},
      {"ann;bo;cy\n", "user ann | ann>bo | ann>cy", {.format = "adjlist"}},
      {"user_id,post_ids\n1,\"[1, 2]\"\n2,[3]\n", "error: *two id spaces*"},
  });
}

TEST(Exports, KonectsCountsAndRemovalsHold) {
  ExpectAll({
      {"% sym unweighted\n% 3 3 3\n1 2\n2 3\n", "1>2 | 2>3 | error: *cut short*3 edges*"},
      {"# Nodes: 3 Edges: 3\n1 2\n", "1>2 | warning: *may be cut short"},
      {"% sym dynamic\n1 2 +1 5\n2 1 -1 6\n2 3 1 9\n2 3 -1 8\n",
       "skipped | skipped | 2>3@9000 | skipped | user 1 | user 2 | user 3"},
      {"% asym dynamic\n1 2 1 5\n2 1 -1 6\n", "1>2@5000 | skipped | user 1 | user 2"},
      {"% asym signed\n1 2 -1\n", "1>2"},
  });
}

TEST(Exports, ACutMetisFileFails) {
  for (const char* text : {"6 7\n2 3\n1 3 4\n1 2\n2 5 6\n4", "4 4\n2\n1 3\n2 4\n3\n"}) {
    EXPECT_THAT(Read(text), HasSubstr("is cut short")) << text;
  }
}

TEST(Exports, JsonLinesShareTheTablesCareForTimes) {
  const auto time_of = [](const std::string& text, const ReaderOptions& options = {}) {
    return ReadEdgeList(*Reader::FromBytes(text, "a", options).value(), true).value().times.at(0);
  };
  const std::string seconds = R"({"kind":"edge","id1":"a","id2":"b","time":1700000000})";
  const std::string either = R"({"from":"a","to":"b","updated_at":"x","created_at":"01/02/2024"})";
  ExpectAll({{seconds, "record | warning: *looks like seconds*1970*--time-unit"},
             {either, "error: *day or the month first*"}});
  EXPECT_EQ(time_of(seconds, {.time_unit = "s"}), 1'700'000'000'000);
  EXPECT_EQ(time_of(either + "\n" + R"({"from":"b","to":"c","created_at":"25/01/2024"})"),
            1'706'745'600'000);
}

TEST(Exports, RejectionsAreSummedByCause) {
  const auto reader = Reader::FromBytes(Repeat("1,2\n3,\n,4\n", 100) + "5\n", "a");
  ASSERT_OK(reader);
  const EdgeList list = ReadEdgeList(**reader, true).value();
  ASSERT_EQ(list.rejections.causes().size(), 2);
  EXPECT_EQ(list.rejections.causes()[0].rows, 200);
  EXPECT_EQ(list.rejections.causes()[1].first.line, 301);
}

class Parts : public ::testing::Test {
 protected:
  std::string ReadFolder(const std::vector<std::pair<std::string, std::string>>& files,
                         const ReaderOptions& options = {}) {
    const test::TempDir folder;
    for (const auto& [name, text] : files) folder.Write(name, text);
    return Transcribe(Reader::Open(folder.path(), options));
  }
};

TEST_F(Parts, AreReadAsOneGraph) {
  EXPECT_EQ(ReadFolder({{"part-0.csv", "to,from\nb,a\n"},
                        {"part-1.csv", ""},
                        {"part-2.csv", "to,from\n"},
                        {"part-3.csv", "to,from\nc,b\n"},
                        {"part-4.csv", "source,target\nc,d\n"},
                        {"_SUCCESS", "x y\n"},
                        {".part-0.csv.crc", "x y\n"}}),
            "a>b | b>c | c>d");
  // The header may be in the first part only, or be all of it.
  EXPECT_EQ(ReadFolder({{"xaa", "p,q\n1,2\n"}, {"xab", "2,3\n"}}, {.header = true}), "1>2 | 2>3");
  EXPECT_EQ(ReadFolder({{"a.csv", "9,2,1\n"}, {"z-header.csv", "id,:END_ID,:START_ID\n"}}), "1>2");
}

TEST_F(Parts, AnErrorNamesItsFile) {
  EXPECT_THAT(ReadFolder({{"a.csv", "1,2\n"}, {"b.csv", "id,name\n1,ann\n2,bo\n"}}),
              HasSubstr("b.csv: column 1"));
  EXPECT_THAT(ReadFolder({{"a.csv", "1,2\n"}, {"README.md", "Our graph\n"}}),
              HasSubstr("several kinds"));
  const test::TempDir folder;
  const std::vector<std::string> paths = {folder.Write("a", "1,2\n2,3\n"),
                                          folder.Write("b", "3,4\nx\n")};
  const auto reader = Reader::OpenAll(paths);
  ASSERT_OK(reader);
  const EdgeList list = ReadEdgeList(**reader, true).value();
  EXPECT_EQ((*reader)->Locate(list.rejections.listed().at(0).line), paths[1] + ": line 2");
}

}  // namespace
}  // namespace kith::graphfile
