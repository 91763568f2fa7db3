// Formats other than tables, times, and the published files.
#include "graphfile/edge_list.h"
#include "graphfile/times.h"
#include "support/testing.h"
#include "unit/graphfile/reading.h"

namespace kith::graphfile {
namespace {

TEST(MatrixMarket, ReadsEntriesAndMakesEveryUser) {
  const std::string banner = "%%MatrixMarket matrix coordinate real symmetric\n% note\n";
  const std::string users = " | user 1 | user 2 | user 3";
  ExpectAll({
      {banner + "3 3 1\n\n2 1 1700000000\n", "2>1" + users},
      {banner.substr(1) + "3 3 1\n2 1\n", "2>1" + users},
      {"3 3 1\n2 1\n", "2>1" + users, {}, "a.MTX.gz"},
      {"1 2\n2 3\n", "1>2 | 2>3", {}, "a.mtx"},
      {banner + "3 3 2\n0 1\nx\n", "rejected 4: *outside* | rejected 5: *" + users},
      {banner + "3 3 1\n2 1\n3 1\n", "2>1 | rejected 5: *only 1 entries" + users},
      {banner + "3 3 2\n2 1\n", "2>1 | error: *cut short*2 entries*"},
      {banner + "9000000000 9000000000 1\n2 1\n", "2>1"},
      {banner + "2 3 1\n2 1\n", "error: *2 by 3*--format mtx*"},
      {banner + "2 3 1\n2 1\n", "2>1" + users, {.format = "mtx"}},
      {banner + "2 1\n", "error: *line 3*--format edges"},
      {banner + "3 3 1\n2 1\n", "error: *--columns is for tables*", {.columns = "2,1"}},
      {"%%MatrixMarket matrix array real general\n1 1\n5\n", "error: *dense*"},
  });
}

TEST(Metis, ReadsListsOfNeighbours) {
  const std::string path = "user 1 | 1>2 | user 2 | 2>1 | 2>4 | user 3 | user 4 | 4>2";
  ExpectAll({
      {"% note\n4 2\n2\n% note\n1 4\n\n2\n\n\n", path},
      {"4 2 1\n2 9\n1 9 4 7\n\n2 7\n", path},
      {"4 2 011 2\n5 5 2 9\n5 5 1 9 4 7\n5 5\n5 5 2 7\n", path},
      {"4 2 100\n8 2\n8 1 4\n8\n8 2\n", path},
      {"5 2\n2\n1 4\n\n2", path + " | user 5"},
      {"2 0\n\n\n", "user 1 | user 2", {}, "a.graph"},
      {"2 1\n2 x\n1\n",
       "user 1 | 1>2 | rejected 2: *1 to 2 | user 2 | 2>1 | warning: *3 are listed",
       {},
       "a.graph"},
      {"4 2\n2\n", "user 1 | 1>2 | error: *cut short*", {.format = "metis"}},
      {"2 1\n\n2\n1\n", "user 1 | user 2 | 2>2 | error: *line 4 is past*", {.format = "metis"}},
      {"a b\n", "error: *METIS header*", {.format = "metis"}},
      {"3 2\n1 2\n2 3\n", "3>2 | 1>2 | 2>3", {}, "a.graph"},
      {"3 3\n2 3\n1 3\n1 2\n", "error: *--format metis or --format edges"},
      {"3 3\n2 3\n1 3\n1 2\n", "3>3 | 2>3 | 1>3 | 1>2", {.format = "edges"}},
  });
}

TEST(Metis, IsRecognisedFromTheStartOfALongFile) {
  constexpr int kUsers = 30'000;
  std::string text = fmt::format("{} {}\n2\n", kUsers, kUsers - 1);
  for (int user = 2; user < kUsers; ++user) text += fmt::format("{} {}\n", user - 1, user + 1);
  const auto reader = Reader::FromBytes(text + std::to_string(kUsers - 1), "path");
  ASSERT_OK(reader);
  EXPECT_EQ((*reader)->format(), Format::kMetis);
  const StatusOr<EdgeList> list = ReadEdgeList(**reader, false);
  ASSERT_OK(list);
  EXPECT_EQ(list->counts.edges, kUsers - 1);
}

TEST(Konect, AsksBeforeMergingTheSidesOfABipartiteNetwork) {
  ExpectAll({{"% bip unweighted\n1 1\n", "error: *bipartite*--format konect*"},
             {"% bip unweighted\n1 1\n", "1>1", {.format = "konect"}}});
}

TEST(Times, ParsesDatesAsPeopleWriteThem) {
  for (const char* text : {"2024-01-31T22:00:00Z",
                           "2024-01-31 22:00",
                           "2024-02-01T03:30:00.000+05:30",
                           "2024-01-31 17:00:00-05",
                           "2024/01/31 22:00:00 UTC",
                           "20240131T220000Z",
                           "31.01.2024 22:00",
                           "1/31/24 10:00 PM",
                           "31-Jan-24 22:00",
                           "January 31, 2024 10:00 pm",
                           "Wed, 31 Jan 2024 22:00:00 GMT",
                           "Wed Jan 31 22:00:00 +0000 2024",
                           "2024-01-31T22:00Z",
                           "2024-01-31T23:00+01:00[Europe/Berlin]",
                           "2024-01-31 23:00 CET",
                           "2024-01-31T23:00[Europe/Berlin]",
                           "2024-01-31 17:00:00 America/New_York",
                           "2024-01-31 23:00:00 +0100 CET",
                           "Wed Jan 31 14:00:00 PST 2024",
                           "Wed Jan 31 2024 23:00:00 GMT+0100 (Central European Standard Time)"}) {
    EXPECT_EQ(ParseDate(text), 1'706'738'400'000) << text;
  }
  EXPECT_EQ(ParseDate("1969-12-31T23:59:59.999999"), -1);
  EXPECT_EQ(ParseDate("1970-01-01 12:00 AM"), 0);
  for (const char* text :
       {"", "2023-02-29", "2024-13-01", "2024-01-31 25:00", "2024-01-31x", "May", "2024-01",
        "1.2.3", "01/02/2024", "2024-01-31 10:00 IST", "2024-01-31 10:00 Mars/Olympus"}) {
    EXPECT_EQ(ParseDate(text), std::nullopt) << text;
  }
}

TEST(Times, RefusesNumbersThatOverflow) {
  const TimeFormat seconds{TimeUnit::kSeconds, true};
  EXPECT_EQ(ParseTime("9223372036854775.807", seconds), INT64_MAX);
  EXPECT_EQ(ParseTime("9223372036854775.808", seconds), std::nullopt);
  EXPECT_EQ(ParseTime("1e999", seconds), std::nullopt);
  EXPECT_EQ(ParseTime(Repeat("9", 100), seconds), std::nullopt);
}

struct Published {
  const char* name;
  uint64_t users;
  uint64_t edges;
  bool has_times;
};

class PublishedFile : public ::testing::TestWithParam<Published> {};

void PrintTo(const Published& file, std::ostream* out) { *out << file.name; }

TEST_P(PublishedFile, GivesItsKnownCounts) {
  const auto path = test::DataFile(std::string("formats/") + GetParam().name);
  if (!path) GTEST_SKIP() << "the public data sets are absent";
  const auto reader = Reader::Open(*path);
  ASSERT_OK(reader);
  const StatusOr<EdgeList> list = ReadEdgeList(**reader, false);
  ASSERT_OK(list);
  EXPECT_EQ(list->counts.users, GetParam().users);
  EXPECT_EQ(list->counts.edges, GetParam().edges);
  EXPECT_EQ(list->counts.rejected, 0);
  constexpr int64_t kYear2000 = 946'684'800'000;
  constexpr int64_t kYear2020 = 1'577'836'800'000;
  for (const int64_t time : list->times) {
    ASSERT_TRUE(GetParam().has_times ? time > kYear2000 && time < kYear2020 : time == kNoTime);
  }
}

constexpr Published kPublished[] = {
    {"wiki-Vote.txt", 7115, 100'762, false},
    {"out.moreno_oz_oz", 217, 1839, false},
    {"out.sociopatterns-infectious", 410, 2765, true},
    {"socfb-Caltech36.mtx", 769, 16'656, false},
    {"polblogs.graph", 1490, 16'715, false},
    {"soc-hamsterster.handedited.edges", 2426, 16'630, false},
    {"fb-forum.edges", 899, 7036, true},
    {"lastfm_asia_edges.csv", 7624, 27'806, false},
    {"person_knows_person_0_0.csv", 184, 825, true},
    {"quaker-edges.csv", 96, 162, false},
    {"congress.edgelist", 475, 10'222, false},
    {"facebook-wall-10k.txt", 4117, 5143, true},
};

INSTANTIATE_TEST_SUITE_P(Formats, PublishedFile, ::testing::ValuesIn(kPublished));

}  // namespace
}  // namespace kith::graphfile
