#include <gmock/gmock.h>

#include <map>

#include "base/random.h"
#include "datasets/build/directory.h"
#include "datasets/build/stages.h"
#include "datasets/format/chunk_files.h"
#include "datasets/format/manifest_file.h"
#include "support/testing.h"

namespace kith::dataset {
namespace {

using Records = std::map<std::string, std::string>;

class DatasetTest : public ::testing::Test {
 protected:
  StatusOr<BuildSummary> BuildText(std::string_view text, const BuildOptions& options = {},
                                   Format format = Format::kTsv) {
    KITH_ASSIGN_OR_RETURN(const auto input, Input::Open(temp.Write("input", text), {format}));
    return Build(*input, options, out);
  }

  StatusOr<std::optional<std::string>> Find(const std::string& key) {
    KITH_ASSIGN_OR_RETURN(const BuiltDataset built, BuiltDataset::Open(out));
    const KeyPlace place = PlaceOfKey(key, built.partitions());
    KITH_ASSIGN_OR_RETURN(const auto chunk, built.Map(place.partition));
    std::string scratch;
    KITH_ASSIGN_OR_RETURN(const auto value, chunk->Find(key, place.hash, scratch));
    return value ? std::optional<std::string>(*value) : std::nullopt;
  }

  void ExpectHolds(const Records& records) {
    const BuiltDataset built = BuiltDataset::Open(out).value();
    EXPECT_EQ(SizeOf(built.manifest()).records, records.size());
    std::vector<std::shared_ptr<const Chunk>> chunks;
    for (uint32_t partition = 0; partition < built.partitions(); ++partition) {
      ASSERT_OK(built.Verify(partition));
      chunks.push_back(built.Map(partition).value());
    }
    std::string scratch;
    for (const auto& [key, value] : records) {
      for (const std::string& asked : {key, key + "\t?"}) {
        const KeyPlace place = PlaceOfKey(asked, built.partitions());
        const auto found = chunks[place.partition]->Find(asked, place.hash, scratch).value();
        ASSERT_TRUE(asked == key ? found == value : !found) << asked;
      }
    }
  }

  static std::string AsTsv(const Records& records) {
    std::string text;
    for (const auto& [key, value] : records) text += fmt::format("{}\t{}\n", key, value);
    return text;
  }

  test::TempDir temp;
  const std::filesystem::path out = temp.path() / "out";
};

TEST_F(DatasetTest, TheResultIsTheSameWhateverTheThreadsAndTheMemory) {
  Random random(test::Seed());
  Records records = {{"largest", std::string(kMaxDatasetValueBytes, 'x')}, {"empty", ""}};
  for (int i = 0; i < 40'000; ++i)
    records[std::to_string(random.Next())] = std::string(random.Below(1000), 'a' + i % 26);
  const auto roomy = BuildText(AsTsv(records), {.partitions = 1, .threads = 3});
  // The one partition does not fit, and is split.
  const auto cramped =
      BuildText(AsTsv(records), {.partitions = 1, .memory_bytes = kMinBuildMemoryBytes});
  ASSERT_OK(roomy);
  ASSERT_OK(cramped);
  EXPECT_EQ(roomy->manifest.DebugString(), cramped->manifest.DebugString());
  ExpectHolds(records);

  const auto packed = BuildText(AsTsv(records), {.partitions = 7, .compress = true, .threads = 2});
  ASSERT_OK(packed);
  EXPECT_LT(SizeOf(packed->manifest).bytes, SizeOf(roomy->manifest).bytes / 4);
  ExpectHolds(records);
}

TEST_F(DatasetTest, KeysThatShareAHashKeepTheirOwnValues) {
  std::map<uint32_t, std::string> seen;
  Records twins;
  for (int i = 0; twins.size() < 4; ++i) {
    const std::string key = std::to_string(i);
    const auto [first, is_new] = seen.emplace(PlaceOfKey(key, 1).hash, key);
    if (!is_new) twins.insert({{key, "of " + key}, {first->second, "of " + first->second}});
  }
  const std::string absent = twins.extract(twins.begin()).key();
  ASSERT_OK(BuildText(AsTsv(twins), {.partitions = 1}));
  ExpectHolds(twins);
  EXPECT_EQ(Find(absent).value(), std::nullopt);
}

TEST_F(DatasetTest, ARepeatedKeyNeedsARule) {
  constexpr char kText[] = "a\t1\nb\t2\na\t3\n";
  ASSERT_OK(BuildText(kText, {.duplicates = Duplicates::kFirst}));
  ExpectHolds({{"a", "1"}, {"b", "2"}});
  EXPECT_EQ(BuildText(kText, {.duplicates = Duplicates::kLast}).value().duplicates, 1);
  EXPECT_ERROR(BuildText(kText), kAlreadyExists, "'a' is on lines 1 and 3");
  ExpectHolds({{"a", "3"}, {"b", "2"}});  // The failed build left it alone.
}

TEST_F(DatasetTest, OneKeyMayRepeatBeyondTheMemory) {
  std::string text;
  for (int i = 0; i < 20; ++i) text += fmt::format("k\t{}\n", std::string(1'000'000, 'a' + i));
  ASSERT_OK(
      BuildText(text, {.duplicates = Duplicates::kLast, .memory_bytes = kMinBuildMemoryBytes}));
  ExpectHolds({{"k", std::string(1'000'000, 't')}});
}

TEST_F(DatasetTest, ReadsEachFormat) {
  ASSERT_OK(
      BuildText("\xEF\xBB\xBF"
                "007\ta\tb\r\n\n\xFF\t\\n\"\nlast\t"));
  ExpectHolds({{"007", "a\tb"}, {"\xFF", "\\n\""}, {"last", ""}});
  ASSERT_OK(
      BuildText("key,value\r\n\"a,b\",\"say \"\"hi\"\"\r\nthere\"\r\nc,\r\n", {}, Format::kCsv));
  ExpectHolds({{"a,b", "say \"hi\"\r\nthere"}, {"c", ""}});
  ASSERT_OK(BuildText(R"({"value": [1.50, {"key": "},"}], "key": 18446744073709551616}
 {"x": null, "key": "\u00e9\"", "value": "a\nb"} )",
                      {}, Format::kJsonLines));
  ExpectHolds({{"18446744073709551616", R"([1.50, {"key": "},"}])"}, {"\u00e9\"", "a\nb"}});
  ASSERT_OK(BuildText({"a\0\t\0b\0\n\0", 8}));
  ExpectHolds({{"a", "b"}});
  ASSERT_OK(BuildText(""));
  ExpectHolds({});
}

TEST_F(DatasetTest, FindsHeadingsSeparatorsAndBlankLines) {
  for (const char* text : {"user_id,suggestions\n1,\"2,3\"\n \t\n,\n2,4\nuser_id,suggestions\n",
                           "\nuser_id;suggestions\n1;2,3\n2;4\n", "sep=|\n1|2,3\n2|4\n"}) {
    ASSERT_OK(BuildText(text, {}, Format::kCsv)) << text;
    ExpectHolds({{"1", "2,3"}, {"2", "4"}});
  }
  EXPECT_ERROR(BuildText("1;2,3\n2;4,5\n", {}, Format::kCsv), kInvalidArgument, "--separator");
  const auto doubtful = Input::Open(temp.Write("input", "fallback\tann\n1\tbo\n"), {});
  ASSERT_OK(doubtful);
  EXPECT_NE((*doubtful)->remark().find("give --header"), std::string::npos);
  ASSERT_OK(Build(**doubtful, {}, out));
  ExpectHolds({{"fallback", "ann"}, {"1", "bo"}});
}

TEST_F(DatasetTest, OnlyTheFirstSplitLosesItsFirstLine) {
  const auto build = [&](std::string_view text, const std::string& heading = "") -> Status {
    KITH_ASSIGN_OR_RETURN(const auto input, Input::Open(temp.Write("input", text),
                                                        {.header = Input::Header::kInFirstSplit,
                                                         .heading = heading}));
    return Build(*input, {}, out).status();
  };
  for (const char* split : {"who\tlikes\n1\ta\n2\tb\n", "1\ta\n2\tb\n"}) {
    ASSERT_OK(build(split));
    ExpectHolds({{"1", "a"}, {"2", "b"}});
  }
  EXPECT_ERROR(build("ann\tbo\nbo\tcy\n"), kInvalidArgument, "--heading");
  ASSERT_OK(build("ann\tbo\nbo\tcy\n", "who\tlikes"));
  ExpectHolds({{"ann", "bo"}, {"bo", "cy"}});
}

TEST_F(DatasetTest, QuotedLineEndsSurviveTheBlocks) {
  Records records;
  std::string text;
  for (int i = 0; i < 100'000; ++i)
    text += fmt::format("{},\"{}\"\n", i, records[std::to_string(i)] = fmt::format("x\n{},y\n", i));
  ASSERT_OK(BuildText(text, {.threads = 2}, Format::kCsv));
  ExpectHolds(records);
  EXPECT_ERROR(BuildText(text + "bad", {}, Format::kCsv), kInvalidArgument, "line 300001:");
}

TEST_F(DatasetTest, BadInputIsNamedByLineAndLeavesNothing) {
  EXPECT_ERROR(BuildText("a\t1\nb 2\n"), kInvalidArgument, "line 2: there is no tab");
  EXPECT_ERROR(BuildText("\t1\n"), kInvalidArgument, "line 1: a key has 1 to");
  EXPECT_ERROR(BuildText("a\t1\rb\t2\r"), kInvalidArgument, "carriage return");
  EXPECT_ERROR(BuildText("a\t" + std::string(kMaxDatasetValueBytes + 1, 'x')), kInvalidArgument,
               "over the limit");
  EXPECT_ERROR(BuildText(std::string(9 * kMiB, 'x')), kInvalidArgument, "MiB long");
  EXPECT_ERROR(BuildText("value, key\n", {}, Format::kCsv), kInvalidArgument, "heading");
  EXPECT_ERROR(BuildText("a,1,2\n", {}, Format::kCsv), kInvalidArgument, "more than a key");
  EXPECT_ERROR(BuildText("a,\"1\nb,2\n", {}, Format::kCsv), kInvalidArgument, "not closed");
  EXPECT_ERROR(BuildText("{}\n", {}, Format::kJsonLines), kInvalidArgument, "needs a");
  EXPECT_ERROR(BuildText("{\"key\": 1", {}, Format::kJsonLines), kInvalidArgument, "not a JSON");
  EXPECT_FALSE(std::filesystem::exists(out));
  EXPECT_ERROR(DatasetDraft::Create(temp.path()), kFailedPrecondition, "not a dataset");
}

TEST_F(DatasetTest, NoDamagedByteGivesAWrongAnswer) {
  ASSERT_OK(BuildText("key\tvalue\n", {.partitions = 1}));
  for (const char* name : {"0000.index", "0000.data", "manifest.json"}) {
    const std::string sound = ReadFile(out / name, kMiB).value();
    for (size_t i = 0; i < sound.size(); ++i) {
      std::string flipped = sound;
      flipped[i] ^= 1;
      for (const std::string& damaged : {flipped, sound.substr(0, i)}) {
        temp.Write(std::string("out/") + name, damaged);
        EXPECT_ERROR(Find("key"), kDataLoss, "") << name << " at " << i;
      }
    }
    temp.Write(std::string("out/") + name, sound);
  }
}

TEST_F(DatasetTest, AnIndexThatIsDamagedWhileOpenHidesNoKey) {
  Records records;
  for (int i = 0; i < 20; ++i) records[std::to_string(i)] = "value";
  const ChunkFacts facts = BuildText(AsTsv(records), {.partitions = 1}).value().manifest.chunks(0);
  std::string bytes =
      ReadFile(out / "0000.index", kMiB).value() + ReadFile(out / "0000.data", kMiB).value();
  const auto chunk = Chunk::Open(std::make_shared<std::string_view>(bytes), facts).value();
  std::string scratch;
  for (size_t i = 0; i < IndexBytes(facts); ++i) {
    bytes[i] ^= 0x55;
    for (const auto& [key, value] : records) {
      const auto found = chunk->Find(key, PlaceOfKey(key, 1).hash, scratch);
      ASSERT_TRUE(!found.ok() || *found == value) << "key " << key << ", byte " << i;
    }
    EXPECT_ERROR(chunk->Verify(facts), kDataLoss, "checksums");
    bytes[i] ^= 0x55;
  }
}

TEST_F(DatasetTest, ANewerFormatIsRefused) {
  v1::DatasetManifest manifest = BuildText("a\t1\n").value().manifest;
  manifest.set_format(kDatasetFormat + 1);
  ASSERT_OK(WriteManifestFile(out / "manifest.json", manifest));
  EXPECT_ERROR(BuiltDataset::Open(out), kFailedPrecondition, "reads only up to");
}

TEST_F(DatasetTest, AShardResumesAChunkAndVerifiesIt) {
  const ChunkFacts facts = BuildText("a\t1\n", {.partitions = 1}).value().manifest.chunks(0);
  const std::string bytes =
      ReadFile(out / "0000.index", kMiB).value() + ReadFile(out / "0000.data", kMiB).value();
  const ChunkFiles files(temp.path() / "shard");
  const ChunkId id{7, 0};
  EXPECT_ERROR(files.Append(id, facts, 0, std::string(bytes.size(), 'x')), kDataLoss, "checksums");
  EXPECT_ERROR(files.Append(id, facts, 0, bytes + 'x'), kDataLoss, "checksums");
  EXPECT_EQ(files.Append(id, facts, 0, bytes.substr(0, 5)).value().received, 5);
  EXPECT_EQ(files.Append(id, facts, 0, bytes.substr(0, 5)).value().received, 5);
  EXPECT_EQ(files.Open(id, facts).value(), nullptr);
  EXPECT_EQ(files.Append(id, facts, 5, bytes.substr(5)).value().whole->bytes(), bytes);
  EXPECT_THAT(files.List(), ::testing::ElementsAre(id));
  files.Erase(id);
  EXPECT_THAT(files.List(), ::testing::IsEmpty());

  ChunkFacts huge = facts;
  huge.set_data_bytes(uint64_t{1} << 48);
  EXPECT_ERROR(files.Append(id, huge, 0, ""), kResourceExhausted, "the disk is full");
}

}  // namespace
}  // namespace kith::dataset
