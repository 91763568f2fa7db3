#include <gtest/gtest.h>

#include "graphfile/bytes/line_reader.h"
#include "unit/graphfile/reading.h"

namespace kith::graphfile {
namespace {

TEST(Table, FindsTheSeparator) {
  ExpectAll({
      {"1 2\n2  3\n  3\t4 \n", "1>2 | 2>3 | 3>4"},
      {"1,2\n2, 3\n", "1>2 | 2>3"},
      {"1;2;0,5\n2;3;1,5\n", "1>2 | 2>3"},
      {"1 2 0,5\n2 3 1,5\n", "1>2 | 2>3"},
      {"1 | 2\n2 | 3\n", "1>2 | 2>3"},
      {"1,\t2\n2,\t3\n", "1>2 | 2>3"},
      {"1 2\t1\n2 3\t1\n", "1>2 | 2>3"},
      {"al\t\tbob\nchristopher\tal\n", "al>bob | christopher>al"},
      {"Ann Lee\tBo Ray\nBo Ray\tLee, Ann\n", "Ann Lee>Bo Ray | Bo Ray>Lee, Ann"},
      {"Mary Ann Lee,Bo\nBo,Cy de Vil\n", "Mary Ann Lee>Bo | Bo>Cy de Vil"},
      {"Lee, A;Ray, B\nRay, B;Fox, C\n", "Lee, A>Ray, B | Ray, B>Fox, C"},
      {"a,b,x|y\nb,c,y|z\n", "a>b | b>c"},
      {"sep=:\n1:2\n", "1>2"},
      {"from\tto\tweight\n-\t-\t-\n1\t2\t1.5\n2\t3\t1\n", "1>2 | 2>3"},
      {"1 2 so good, really\n2 3 no, thanks a lot\n", "1>2 | 2>3"},
      {"p|1,p|2\np|2,p|3\n", "error: *pipes or commas*--separator"},
      {"p|1,p|2\np|2,p|3\n", "p|1>p|2 | p|2>p|3", {.separator = "comma"}},
      {"1:2\n2:3\n", "error: *--separator"},
      {"1:2\n2:3\n", "1>2 | 2>3", {.separator = ":"}},
  });
}

TEST(Table, KeepsIdsExactlyAsWritten) {
  ExpectAll({
      {"9007199254740993 18446744073709551616\n007 7\n1.0 1e3\n",
       "9007199254740993>18446744073709551616 | 007>7 | 1.0>1e3"},
      {"alice,bob\n007,7\nNull,alice\n", "alice>bob | 007>7 | Null>alice"},
      {"{AB-1},{AB-2}\n{AB-2},{AB-3}\n", "{AB-1}>{AB-2} | {AB-2}>{AB-3}"},
      {"Zoe\u0308,Zo\u00EB\n", "Zoe\u0308>Zo\u00EB"},
      {"Flat # 5,Flat # 6\n", "Flat # 5>Flat # 6"},
  });
}

TEST(Table, ReadsQuotes) {
  ExpectAll({
      {"\"Lee, Ann\",\"say \"\"hi\"\"\"\n\" a \", \"b\" \n", "Lee, Ann>say \"hi\" |  a >b"},
      {"\"Ann Lee\" \"Bo Ray\"\n\"Bo Ray\" Cy\n", "Ann Lee>Bo Ray | Bo Ray>Cy"},
      {"a,5\" nail\n", "a>5\" nail"},
      {"from,to,note\n1,2,\"x\n\n# y\n8,9\"\n3\n", "1>2 | rejected 6: *"},
      {"1,2,\"said \"hi\" twice\"\n2,3,ok\n", "1>2 | 2>3"},
      {"1,2\n\"2,3\n3,4\n\"4\",5\n", "1>2 | rejected 2: *never closed | 3>4 | 4>5"},
      {"1,2\n\"2\"x,3\n", "1>2 | rejected 2: *after its closing quote"},
      {"1,2\n\"a\nb\",3\n3,4\n", "1>2 | rejected 2: *control character | 3>4"},
  });
}

TEST(Table, SkipsCommentsTitlesAndEmptyRows) {
  ExpectAll({
      {"# a\n% b\n// c\n\n1 2 # d\n \t\n  # e\n2 3\n", "1>2 | 2>3"},
      {"1,2 # d\n,\n2,3\n,,\n", "1>2 | 2>3"},
      {"```csv\n1,2\n```\n", "1>2"},
      {"Friends,,\n,,\nfrom,to,w\na,b,1\n", "a>b"},
      {"Made by,Ann\nOn,2024-01-31\nSource,Target\na,b\n", "a>b"},
      {"Who knows whom\n\nal,bo\nbo,cy\n", "al>bo | bo>cy"},
      {"Who knows whom\nal bo\nbo cy\n", "al>bo | bo>cy"},
      {"Club report\n\nal bo\nbo cy\n", "al>bo | bo>cy"},
      {"Friends of 2024\n1 2\n2 3\n", "1>2 | 2>3"},
      {"Friends 2024\n\n1 2\n2 3\n", "1>2 | 2>3"},
      {"2024 report\n2024-01-31\n1 2\n2 3\n", "1>2 | 2>3"},
      {"| from | to |\n|:---|---|\n| al | bo |\n", "al>bo"},
      {"Saved: 2024-01-31\n1 2\n2 3\n", "1>2 | 2>3"},
      {"People,,Values\nsource,target,weight\n1,2,3\n", "1>2"},
      {"from,to\n1,2\nfrom,to\n2,3\n", "1>2 | 2>3"},
      {Repeat("# licence\n", kMaxSampleLines + 5) + "1,2\nx\n", "1>2 | rejected 10007: *"},
  });
}

TEST(Table, NeverDropsAnIdThatLooksLikeAComment) {
  ExpectAll({
      {"1,2\n#2,3\n3,4\n", "1>2 | 3>4"},
      {"al,#rust\n#rust,bo\n# a, b\n", "al>#rust | #rust>bo"},
      {"from,to\nal,bo\n#rust,bo\n\"%go\",al\n", "al>bo | rejected 3: *double quotes | %go>al"},
      {"al,%bo\nal,//cy\n%bo,al\n//cy,al\n% a,b\n", "al>%bo | al>//cy | %bo>al | //cy>al"},
      {"al bo\n%cy al\n#more edges\n", "al>bo | rejected 2: *double quotes"},
      {"#from,to\nal,bo\n//cy,di\n", "al>bo | rejected 3: *double quotes"},
      {"1,2\n#N/A,3\n3,#REF!\n", "1>2 | rejected 2: *error #N/A | rejected 3: *error #REF!"},
  });
}

TEST(Table, TellsAHeaderFromAnEdge) {
  ExpectAll({
      {"node_1,node_2\n1,2\n", "1>2"},
      {"foo,bar\n1,2\n", "1>2"},
      {"from, to\n1 2\n2 3\n", "1>2 | 2>3"},
      {"to,from\n1 2\n2 3\n3 4\n", "2>1 | 3>2 | 4>3"},
      {"Source,Target\nal,bo\n", "al>bo"},
      {"user1,user2\nal,bo\n", "al>bo"},
      {"hero1,hero2\nal,bo\n", "al>bo"},
      {"Nach;Von\nbo;al\n", "al>bo"},
      {"u,v\nal,bo\n", "al>bo"},
      {"mentor,pupil,hours\nal,bo,4\n", "al>bo"},
      {"a,b\nb,c\n", "a>b | b>c"},
      {"al,bo\ncy,di\n", "al>bo | cy>di"},
      {"user1,user2\nuser3,user4\n", "user1>user2 | user3>user4"},
      {"user1,user2\n", "user1>user2"},
      {"al,1\n2,3\n", "al>1 | 2>3"},
      {"person,sage\nal,bo\n", "error: *line 1*--header or --no-header"},
      {"person,sage\nal,bo\n", "al>bo", {.header = true}},
      {"from,to\nal,bo\n", "from>to | al>bo", {.header = false}},
      {"1,2\n1,2\n3,4\n", "1>2 | 3>4", {.header = true}},
      {"Friends 2024\n" + Repeat("1 2\n", 10), "error: *line 1*--header or --no-header"},
      {"Target\nAnn Lee\nBo Ray\n", "error: *only one column*--no-header"},
      {"Target\nal bo\n", "al>bo", {.header = false}},
      {"source,target\n", "error: *a header but no rows*"},
  });
}

TEST(Table, FindsTheUsersByName) {
  ExpectAll({
      {"weight,TARGET,source\n5,b,a\n", "a>b"},
      {"node_2,node_1\nbo,al\n", "al>bo"},
      {"followee_id,follower_id\n2,1\n", "1>2"},
      {"id,user_id,friend_id\n9,1,2\n", "1>2"},
      {"id,friend_id,note\n1,2,x\n", "1>2"},
      {"Person.id|Person.id\n1|2\n", "1>2"},
      {":START_ID(Person)|:END_ID(Person)|:TYPE\n1|2|KNOWS\n", "1>2 as knows"},
      {"source_name,source_id,target_name,target_id\nal,1,bo,2\n", "1>2"},
      {"user_a,user_b,source\n1,2,web\n", "1>2"},
      {",0,1\n0,al,bo\n1,bo,cy\n", "al>bo | bo>cy"},
      {"\"\",\"V1\",\"V2\"\n\"1\",5,6\n\"2\",6,7\n", "5>6 | 6>7"},
      {"\"from\" \"to\"\n\"1\" 5 6\n\"2\" 6 7\n", "5>6 | 6>7"},
      {",1,2\n,2,3\n", "1>2 | 2>3"},
      {"user_id,friend_id,source\n3,2,web\n2,4,app\n", "3>2 | 2>4"},
      {"user_id,friend_id,source\n3,2,2\n2,3,3\n", "error: *more than two*--columns"},
      {"target,weight\n1,2\n", "error: *--columns*"},
  });
}

TEST(Table, AsksWhenTheFirstTwoColumnsMayNotBeTheUsers) {
  ExpectAll({
      {"al follows bo\nbo follows cy\n", "error: *--columns 1,3"},
      {"1 -> 2\n2 -> 3\n", "error: *--columns 1,3"},
      {"0,al,bo\n1,bo,cy\n", "error: *--columns 2,3"},
      {"0.5 1 2\n0.7 2 3\n", "error: *--columns 2,3"},
      {"1 2 3 4\n2 3\n1 4 5\n", "error: *different lengths*--format adjlist*"},
      {"al bo friend\ncy di foe\n", "al>bo | cy>di"},
      {"1 100 1\n2 101 1\n", "1>100 | 2>101"},
  });
}

TEST(Table, TakesColumnsFromFlags) {
  ExpectAll({
      {"al follows bo\n", "al>bo", {.columns = "1,3"}},
      {"x,Y,z\n1,2,3\n", "3>2", {.columns = "z, y"}},
      {"p|p\n1|2\n", "1>2", {.columns = "p,p"}},
      {"# FromNodeId\tToNodeId\n1\t2\n", "2>1", {.columns = "ToNodeId,FromNodeId"}},
      {"x,y\n1,2\n", "error: *--columns*'q'*'x', 'y'", {.columns = "x,q"}},
      {"1,2\n", "error: *--columns names column 5*have 2", {.columns = "1,5"}},
      {"x,y\n1,2\n", "error: *two different*", {.columns = "x,1"}},
  });
}

TEST(Table, RejectsBadRowsByLineAndReadsOn) {
  ExpectAll({
      {"\xEF\xBB\xBF\"src\",\"dst\"\r\n\"1\",\"2\"\r\n3\r\n4,5\r\n",
       "1>2 | rejected 3: expected 2 columns separated by commas, but found 1 | 4>5"},
      {"7\n1 2\n", "rejected 1: * | 1>2"},
      {"al,\nal,bo\n,bo\n", "rejected 1: column 2 has no* | al>bo | rejected 3: column 1 has no*"},
      {"1 2\n1 " + Repeat("x", 129) + "\n", "1>2 | rejected 2: *129 bytes*"},
      {"1 2\n1 a\x1B[0m\n", "1>2 | rejected 2: *a\\x1b[0m*control character"},
      {"1 2\nthis is no edge\n2 3\n", "1>2 | rejected 2: expected 2 columns but found 4* | 2>3"},
      {"from,to\nal,bo\nLee, Ann,bo\n", "al>bo | rejected 3: *double quotes*"},
      {"Ann Lee\tBo\nAnn Lee\nBo\tCy\n", "Ann Lee>Bo | rejected 2: * | Bo>Cy"},
      {"al bo {}\nAnn Lee bo {}\nbo cy {}\n", "al>bo | rejected 2: * | bo>cy"},
      {"al bo\nbo cy 0.5\ncy di\n", "al>bo | bo>cy | cy>di"},
  });
}

TEST(Table, FindsTimesInNumbers) {
  ExpectAll({
      {"1 2 1700000000\n2 3 0\n3 4\n", "1>2@1700000000000 | 2>3@0 | 3>4"},
      {"1,2,1700000000123\n", "1>2@1700000000123"},
      {"1 2 1700000000123456\n", "1>2@1700000000123"},
      {"1 2 5 1700000000.25 RT\n", "1>2@1700000000250"},
      {"1;2;1.700.000.000\n2;3;1,7E+09\n", "1>2@1700000000000 | 2>3@1700000000000"},
      {"1700000000 1 2\n1700000020 2 3\n", "1>2@1700000000000 | 2>3@1700000020000"},
      {"1\t2\t\\N\n2\t3\t1700000000\n", "1>2 | 2>3@1700000000000"},
      {"% sym weighted\n1 2 1700000000 -5\n", "1>2@-5000"},
      {"a,b,time_ms\n1,2,5\n", "1>2@5"},
      {"a,b,ts\n1,2,1700000000123456789\n", "1>2@1700000000123"},
      {"a,b,date\n1,2,20240131\n", "1>2@1706659200000"},
      {"1 2 {'w': [1, 2], 'time': 1700000000}\n2 3 {}\n", "1>2@1700000000000 | 2>3"},
      {"1 2 1700000000\n2 3 soon\n3 4 1700000001\n",
       "1>2@1700000000000 | rejected 2: 'soon' is not a time* | 3>4@1700000001000"},
  });
}

TEST(Table, TakesNoWeightOrIdForATime) {
  ExpectAll({
      {"1 2 3\n2 3 2024\n3 4 99999999\n", "1>2 | 2>3 | 3>4"},
      {"1\t2\t0\n2\t3\t1\n", "1>2 | 2>3"},
      {"a,b,weight\n1,2,1700000000\n", "1>2"},
      {"a,b,tweet_id\n1,2,1700000000\n", "1>2"},
      {"% asym posweighted\n1 2 1700000000\n", "1>2"},
      {"1 2 {'weight': 1700000000}\n", "1>2"},
      {"1700000000 1700000001 5\n", "1700000000>1700000001"},
  });
}

TEST(Table, FindsTimesInDates) {
  ExpectAll({
      {"\"2024-01-31 10:00:00\" 1 2\n", "1>2@1706695200000"},
      {"2024-01-31 10:00:00 1 2\n", "1>2@1706695200000"},
      {"date from to\n2024-01-31 10:00:00 1 2\n", "1>2@1706695200000"},
      {"1 2 2024-01-31 11:00:00 +0100\n", "1>2@1706695200000"},
      {"a,b,date,time\n1,2,2024-01-31,10:00\n", "1>2@1706695200000"},
      {"al,2024-01-31,bo\n", "al>bo@1706659200000"},
      {"creationDate|deletionDate|Person1Id|Person2Id\n2024-01-31T10:00:00.5Z|2030-01-01|1|2\n",
       "1>2@1706695200500 | warning: *deletionDate*"},
      {"1,2,01/02/2024\n2,3,31/01/2024\n", "1>2@1706745600000 | 2>3@1706659200000"},
      {"1,2,2/1/2024\n2,3,1/31/2024\n", "1>2@1706745600000 | 2>3@1706659200000"},
      {"1,2,2024-01-31\n2,3,2024-02-31\n", "1>2@1706659200000 | rejected 2: *"},
  });
}

TEST(Table, AsksWhenTheTimeIsAmbiguous) {
  ExpectAll({
      {"1 2 1700000000 1700000009\n", "error: *columns 3 and 4*--time-column"},
      {"1 2 1700000000 1700000009\n", "1>2@1700000009000", {.time_column = "4"}},
      {"1 2 1700000000 1700000009\n", "1>2", {.time_column = "none"}},
      {"1 2 1700000000\n2 3 5\n", "error: *--time-column 3 or --time-column none"},
      {"1 2 1700000000123456789\n", "error: *--time-column 3 or --time-column none"},
      {"1 2 1700000000\n2 3 1700000000000\n", "error: *several units*--time-unit*"},
      {"a,b,time\n1,2,45322.5\n", "error: *'45322.5'*--time-unit*"},
      {"a,b,time\n1,2,45322.5\n", "1>2@1706702400000", {.time_unit = "excel"}},
      {"1 2 7\n", "1>2@7000", {.time_unit = "s"}},
      {"1 2\n", "error: *--time-column", {.time_unit = "s"}},
      {"20 1 2\n", "1>2@20", {.time_column = "1", .time_unit = "ms"}},
      {"1,2,01/02/2024\n", "error: *'01/02/2024'*--time-unit dmy or --time-unit mdy"},
      {"1,2,01/02/2024\n", "1>2@1706745600000", {.time_unit = "dmy"}},
      {"1,2,01/02/2024\n", "1>2@1704153600000", {.time_unit = "mdy"}},
      {"1,2,2024-01-31 10:00 IST\n", "error: *not a known form of time*--time-column none"},
      {"a,b,when\n1,2,spring\n", "error: *'spring'*--time-column none"},
      {"1700000000 1 2\n", "error: *may hold times*--columns"},
  });
}

TEST(Table, ReadsRowsPastTheSampleByTheSameRules) {
  const auto last_row = [](const std::string& sampled, const std::string& last) {
    const std::string rows = Read(Repeat(sampled, kMaxSampleLines) + last);
    return rows.substr(rows.rfind('|') + 2);
  };
  EXPECT_EQ(last_row("1 2\n", "2 3 1700000000\n"), "2>3@1700000000000");
  EXPECT_EQ(last_row("1\t2\t\\N\n", "2\t3\t1700000000\n"), "2>3@1700000000000");
  EXPECT_EQ(last_row("1 2\n", "2 3 7\n"), "2>3");
  EXPECT_EQ(last_row("1\t2\t0\n", "2\t3\t1\n"), "2>3");
  EXPECT_EQ(last_row("1\t2\t0\n", "2\t3\t0000000000001\n"), "2>3@1");
  EXPECT_EQ(last_row("1,2,x\n", "2,3,\"y\nz\"\n"), "2>3");
  EXPECT_TRUE(last_row("1 2 1700000000\n", "2 3 1700000000000\n").starts_with("rejected 10001"));
}

TEST(Table, SaysWhatItDetected) {
  const auto reader = Reader::FromBytes("Friends\nto;from;since\n1;Zo\xEB;31.01.2024\n", "a.csv");
  ASSERT_TRUE(reader.ok());
  EXPECT_EQ((*reader)->Description(),
            "Windows-1252, edge list separated by semicolons, 1 title row skipped, header on line "
            "2, users in columns 2 ('from') and 1 ('to'), time in column 3 ('since') as dates, day "
            "first");
}

}  // namespace
}  // namespace kith::graphfile
