// What Kith writes, it reads back exactly.
#include "base/limits.h"
#include "base/random.h"
#include "graphfile/formats/json_lines.h"
#include "graphfile/tsv_writer.h"
#include "support/testing.h"
#include "unit/graphfile/reading.h"

namespace kith::graphfile {
namespace {

// Made of pieces that mean something to the reader.
std::string AwkwardId(Random& random) {
  constexpr std::string_view kPieces[] = {
      "#",     "%",         "//",         "```",    "\"",         "'",
      " ",     " # ",       ",",          ";",      "|",          "\\",
      "{",     "}",         "[",          "1",      "007",        "a",
      "é",     "\uFEFF",    "source",     "target", "time",       "sep=",
      "#N/A",  "NULL",      "2024-01-31", "10:00",  "1700000000", "%%MatrixMarket",
      "% sym", "*Vertices", "<?xml",      "BZh",    "---",        "graph"};
  std::string id;
  for (uint64_t pieces = 1 + random.Below(3); pieces > 0; --pieces) {
    id += kPieces[random.Below(std::size(kPieces))];
  }
  return id;
}

int64_t AwkwardTime(Random& random) {
  constexpr int64_t kTimes[] = {0, 1, -1, 1'700'000'000, 1'700'000'000'000, INT64_MIN, INT64_MAX};
  if (random.Chance(0.5)) return kTimes[random.Below(std::size(kTimes))];
  return static_cast<int64_t>(random.Next()) >> random.Below(64);
}

TEST(TsvWriter, LeavesOrdinaryRowsPlain) {
  std::string text;
  AppendTsvEdge("Ann Lee", "007", 1'700'000'000'000, text);
  AppendTsvEdge("#a", "b\"", 5, text);
  EXPECT_EQ(text, "Ann Lee\t007\t1700000000000\n\"#a\"\tb\"\t0000000000005\n");
}

TEST(TsvWriter, AnyIdsAndTimesComeBack) {
  Random random(test::Seed());
  for (int file = 0; file < 5000; ++file) {
    std::string text;
    std::string expected;
    for (uint64_t rows = 1 + random.Below(4); rows > 0; --rows) {
      const std::string from = AwkwardId(random);
      const std::string to = AwkwardId(random);
      const int64_t time = AwkwardTime(random);
      AppendTsvEdge(from, to, time, text);
      expected += fmt::format("{}>{}@{}{}", from, to, time, rows > 1 ? " | " : "");
    }
    ASSERT_EQ(Read(text), expected) << text;
  }
}

Fields RandomFields(Random& random) {
  Fields fields;
  for (uint64_t count = random.Below(4); count > 0; --count) {
    std::string value = random.Chance(0.5) ? "" : AwkwardId(random) + "\u0085\r\n\t\x7F";
    for (uint64_t size = random.Below(4); size > 0; --size) {
      value += static_cast<char>(random.Next());
    }
    fields[random.Chance(0.1) ? "base64" : AwkwardId(random)] = value;
  }
  return fields;
}

Record RandomRecord(Random& random) {
  const auto time = random.Chance(0.8) ? std::optional(AwkwardTime(random)) : std::nullopt;
  const auto number = random.Chance(0.8) ? std::optional(random.Next() | 1) : std::nullopt;
  const std::string id = AwkwardId(random);
  switch (random.Below(5)) {
    case 0:
      return ObjectTypeRecord{"photo"};
    case 1:
      return AssociationTypeRecord{"likes", number ? "liked_by" : "", random.Chance(0.5)};
    case 2:
      return UserRecord{id, time, number, RandomFields(random)};
    case 3:
      return ObjectRecord{id,
                          number,
                          "post",
                          time,
                          number,
                          RandomFields(random),
                          std::vector(random.Below(3), AwkwardId(random))};
    default:
      return AssociationRecord{{id, random.Below(2)},
                               {AwkwardId(random), number.value_or(0)},
                               time ? "likes" : "",
                               time,
                               RandomFields(random)};
  }
}

TEST(JsonLines, AnyRecordsComeBack) {
  Random random(test::Seed());
  std::vector<Record> records = {
      ObjectRecord{.user = "a", .type = "post", .fields = {{"", std::string(kMaxObjectBytes, 0)}}}};
  while (records.size() < 5000) records.push_back(RandomRecord(random));
  std::string text;
  for (const Record& record : records) AppendJsonLine(record, text);

  const auto reader = Reader::FromBytes(text, "backup");
  ASSERT_OK(reader);
  EXPECT_EQ((*reader)->format(), Format::kJsonLines);
  for (const Record& record : records) {
    const Row* row = (*reader)->Next();
    ASSERT_NE(row, nullptr);
    ASSERT_EQ(row->kind, Row::Kind::kRecord) << row->reason;
    ASSERT_TRUE(*row->record == record) << "line " << row->line;
  }
  EXPECT_EQ((*reader)->Next(), nullptr);
}

// The line as Kith would write it, or the error.
std::string Rewritten(std::string_view line) {
  const StatusOr<Record> record = ParseJsonLine(line);
  if (!record.ok()) return std::string(MessageOf(record.status()));
  std::string text;
  AppendJsonLine(*record, text);
  text.pop_back();
  return text;
}

TEST(JsonLines, ReadsLinesThatOthersWrite) {
  EXPECT_EQ(Rewritten(R"({"fields": {"age": 30, "x": null, "p": {"base64": "/w=="}},
                          "id": 18446744073709551616, "kind": "user", "time": "1970-01-02"})"),
            R"({"kind":"user","id":"18446744073709551616","time":86400000,)"
            R"("fields":{"age":"30","p":{"base64":"/w=="}}})");
  EXPECT_EQ(Rewritten(R"({"kind": "post", "user": "a", "item": "7"})"),
            R"({"kind":"object","user":"a","item":7,"type":"post"})");
  EXPECT_EQ(Rewritten(R"({"to": 2, "from": 1, "weight": 0.50, "timestamp": 1700000000})"),
            R"({"kind":"association","id1":"1","id2":"2","time":1700000000000,)"
            R"("fields":{"weight":"0.50"}})");
}

TEST(JsonLines, RejectsWhatItWouldLose) {
  const std::string good = R"({"kind":"user","id":"a"})";
  const std::pair<std::string, std::string> lines[] = {
      {R"({"kind":"user","id":"a")", "not valid JSON*"},
      {good + std::string(1, 0) + good, "not valid JSON*"},
      {"[1]", "*not a JSON object"},
      {Repeat("[", 100'000), "*more values or levels*"},
      {R"({"name":"a"})", "*no \"kind\"*"},
      {R"({"kind":"group"})", "the kind 'group'*"},
      {R"({"kind":"user"})", "'id' is missing"},
      {R"({"kind":"user","id":"a\n"})", "*control character"},
      {R"({"kind":"user","id":"a","id":"b"})", "the key 'id' is repeated*"},
      {R"({"kind":"user","id":"a","age":3})", "the key 'age'*"},
      {R"({"kind":"user","id":"a","time":"soon"})", "'time' must be*"},
      {R"({"kind":"user","id":"a","version":-1})", "'version' must be*"},
      {R"({"kind":"user","id":"a","fields":{"x":[1]}})", "'x' must be*"},
      {R"({"kind":"user","id":"a","fields":{"x":{"base64":"!"}}})", "'x' must be*"},
      {R"({"kind":"user","id":"a","fields":{"x":1,"x":2}})", "the field 'x' is repeated"},
      {R"({"kind":"post","user":"a","item":0})", "'item' must be above 0*"},
      {R"({"kind":"post","user":"a","audience":"b"})", "'audience' must be*"},
      {R"({"kind":"post","user":"a","ref_item":7})", "'ref_user' is missing"},
  };
  for (const auto& [line, reason] : lines) {
    ExpectAll({{fmt::format("{0}\n\n{1}\n{0}", good, line),
                fmt::format("record | rejected 3: {} | record", reason)}});
  }
}

}  // namespace
}  // namespace kith::graphfile
