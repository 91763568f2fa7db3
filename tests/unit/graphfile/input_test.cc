// Files, archives, encodings and line endings.
#include <sys/resource.h>
#include <unistd.h>

#include <array>
#include <thread>

#include <zlib.h>
#include <zstd.h>

#include "base/random.h"
#include "graphfile/bytes/line_reader.h"
#include "support/testing.h"
#include "unit/graphfile/reading.h"

namespace kith::graphfile {
namespace {

using std::string_literals::operator""s;

std::string Gzip(std::string text) {
  z_stream stream = {};
  EXPECT_EQ(deflateInit2(&stream, 1, Z_DEFLATED, MAX_WBITS + 16, 8, Z_DEFAULT_STRATEGY), Z_OK);
  std::string packed(deflateBound(&stream, text.size()), '\0');
  stream.next_in = reinterpret_cast<Bytef*>(text.data());
  stream.avail_in = text.size();
  stream.next_out = reinterpret_cast<Bytef*>(packed.data());
  stream.avail_out = packed.size();
  EXPECT_EQ(deflate(&stream, Z_FINISH), Z_STREAM_END);
  packed.resize(stream.total_out);
  deflateEnd(&stream);
  return packed;
}

std::string Zstd(const std::string& text) {
  std::string packed(ZSTD_compressBound(text.size()), '\0');
  ZSTD_CCtx* context = ZSTD_createCCtx();
  ZSTD_CCtx_setParameter(context, ZSTD_c_checksumFlag, 1);
  packed.resize(ZSTD_compress2(context, packed.data(), packed.size(), text.data(), text.size()));
  ZSTD_freeCCtx(context);
  return packed;
}

std::string Utf16(std::u16string_view text, bool big_endian) {
  std::string bytes;
  for (const char16_t unit : text) {
    bytes += static_cast<char>(big_endian ? unit >> 8 : unit);
    bytes += static_cast<char>(big_endian ? unit : unit >> 8);
  }
  return bytes;
}

std::string RandomEdges(size_t count, std::string_view ending = "\n") {
  Random random(7);
  std::string text;
  for (size_t i = 0; i < count; ++i) {
    text += fmt::format("{} {}{}", random.Below(100'000), random.Below(100'000), ending);
  }
  return text;
}

TEST(Input, RecognisesArchivesByContent) {
  const std::string skippable_frame = "\x50\x2A\x4D\x18\1\0\0\0x"s;
  ExpectAll({
      {Gzip("1 2\n"), "1>2"},
      {Zstd("1 2\n"), "1>2", {}, "a.gz"},
      {"1 2\n", "1>2", {}, "a.gz"},
      {Gzip("1 2\n2") + Gzip("") + Gzip(" 3\n") + "\0\0\0"s, "1>2 | 2>3"},
      {skippable_frame + Zstd("1 2\n") + Zstd("2 3\n"), "1>2 | 2>3"},
      {Gzip(Gzip("1 2\n")), "1>2"},
      {Gzip(Utf16(u"\uFEFF1 2\n", false)), "1>2"},
      {Gzip("1 2\n") + "junk", "error: *gzip data is damaged*"},
  });
  const std::string text = RandomEdges(50'000);
  EXPECT_TRUE(Read(Gzip(text)) == Read(text));
  EXPECT_TRUE(Read(Zstd(text)) == Read(text));
}

TEST(Input, ReportsAnArchiveCutAtAnyByte) {
  for (const std::string& packed : {Gzip(RandomEdges(20)), Zstd(RandomEdges(20))}) {
    for (size_t size = 4; size < packed.size(); ++size) {
      EXPECT_ERROR(Reader::FromBytes(packed.substr(0, size), "a"), kDataLoss, "cut short") << size;
    }
  }
}

TEST(Input, GivesOnlyWholeRowsBeforeALateCut) {
  const std::string text = RandomEdges(100'000);
  const std::string whole = Read(text);
  for (const std::string& packed : {Gzip(text), Zstd(text)}) {
    const std::string rows = Read(packed.substr(0, packed.size() / 2));
    const size_t error = rows.find("error: test.txt: ");
    ASSERT_NE(error, std::string::npos);
    EXPECT_GT(error, 0);
    EXPECT_TRUE(whole.starts_with(rows.substr(0, error)));
    EXPECT_TRUE(rows.ends_with("cut short"));
  }
}

TEST(Input, ReportsADamagedArchive) {
  for (std::string packed : {Gzip(RandomEdges(50'000)), Zstd(RandomEdges(50'000))}) {
    packed[packed.size() / 2] ^= 0x10;
    EXPECT_NE(Read(packed).find("data is damaged"), std::string::npos);
  }
}

TEST(Input, DecodesText) {
  const std::string expected = "Zoë>José | José>😀";
  ExpectAll({
      {"\xEF\xBB\xBFZoë,José\n\xEF\xBB\xBFJosé,😀\n", expected},
      {Utf16(u"\uFEFFZoë\tJosé\r\nJosé\t😀\r\n", false), expected},
      {Utf16(u"\uFEFFZoë,José\nJosé,😀", true), expected},
      {Utf16(u"Zoë,José\nJosé,😀\n", false), expected},
      {Utf16(u"Zoë,José\nJosé,😀\n", true), expected},
      {"\xFF\xFE\0\0001\0\0\0 \0\0\0002\0\0\0"s, "1>2"},
      {"Zo\xEB,O\x92Neil\n", "Zoë>O’Neil"},
      {"Zo\xEB,José\nJosé,😀\n", expected},
      {"# \xC8\xE2\xE0\xED\n1 2\n", "1>2"},
      {"\xC8\xE2\xE0\xED,bo\n", "error: *line 1*--encoding"},
      {"\xC8\xE2\xE0\xED,bo\n", "Иван>bo", {.encoding = "windows-1251"}},
      {"Zo\xEB,bo\n", "error: *--encoding", {.encoding = "utf-8"}},
      {"Zo\x81,bo\n", "error: *byte 3*--encoding", {.encoding = "windows-1252"}},
      {Utf16(u"\uFEFF1 2\n", false) + "3", "error: *UTF-16LE text is cut short*"},
  });
}

TEST(Input, DecodesCharactersThatStraddleReads) {
  std::u16string text = u"\uFEFF";
  for (int i = 0; i < 40'000; ++i) text += u"😀,é\n";
  EXPECT_TRUE(Read(Utf16(text, false)) == Read(Repeat("😀,é\n", 40'000)));
}

TEST(Input, TakesAnyLineEnding) {
  ExpectAll({{"1 2\r2 3\r\n3 4\r\r\nx\n4 5", "1>2 | 2>3 | 3>4 | rejected 4: * | 4>5"},
             {"1 2\r\n\x1A", "1>2"}});
  const std::string expected = Read(RandomEdges(100'000) + "x");
  EXPECT_TRUE(Read(RandomEdges(100'000, "\r\n") + "x") == expected);
  EXPECT_TRUE(Read(RandomEdges(100'000, "\r") + "x") == expected);
}

TEST(Input, RejectsAnOverlongLineAndReadsOn) {
  const std::string line(kMaxLineBytes + 100'000, 'x');
  ExpectAll({{"1 2\n" + line + " 3\n4 5\n", "1>2 | rejected 2: *longer than 32 MiB | 4>5"},
             {line, "error: *line 1 is longer than 32 MiB"}});
}

TEST(Input, NamesWhatIsNotAGraphFile) {
  Random random(test::Seed());
  std::string noise = "x";
  while (noise.size() < 1000) noise += static_cast<char>(random.Next());
  ExpectAll({
      {"", "error: test.txt: is empty"},
      {Gzip(""), "error: test.txt: is empty"},
      {"# nothing\n\n", "error: *has no rows*"},
      {noise, "error: *binary file*"},
      {std::string(100, '\0'), "error: *binary file*"},
      {"PK\3\4" + noise, "error: *save the sheet as CSV"},
      {"BZh9" + noise, "error: *bzip2*"},
      {Gzip(std::string(257, '\0') + "ustar"), "error: *tar archive*"},
      {"BZh9 PAR1\n", "BZh9>PAR1"},
      {"<!DOCTYPE html>\n", "error: *web page*"},
      {"<?xml version=\"1.0\"?>\n", "error: *GraphML*"},
      {"*Vertices 2\n1 \"a\"\n", "error: *Pajek*"},
      {"graph [\n node [\n", "error: *GML*"},
      {"digraph G {\n", "error: *DOT*"},
      {"[{\"source\": 1}]\n", "error: *not JSON Lines*"},
  });
}

TEST(Input, OpensFilesAndReportsProgress) {
  const test::TempDir dir;
  EXPECT_ERROR(Reader::Open(dir.path() / "absent"), kNotFound, "absent: no such file");
  EXPECT_ERROR(Reader::Open(dir.path()), kInvalidArgument, "is a directory");
  const std::string packed = Gzip(RandomEdges(100'000));
  const auto reader = Reader::Open(dir.Write("edges", packed));
  ASSERT_OK(reader);
  EXPECT_EQ((*reader)->total_bytes(), packed.size());
  EXPECT_LT((*reader)->bytes_read(), packed.size());
  Transcribe(reader);
  EXPECT_EQ((*reader)->bytes_read(), packed.size());
  EXPECT_TRUE((*reader)->Description().starts_with("gzip, UTF-8, "));
}

// Puts a pipe in the place of standard input, and feeds it `copies` of `piece` from a thread.
class PipedInput {
 public:
  PipedInput(std::string piece, size_t copies) {
    std::array<int, 2> ends = {};
    EXPECT_EQ(pipe(ends.data()), 0);
    dup2(ends[0], STDIN_FILENO);
    close(ends[0]);
    writer_ = std::jthread([out = ends[1], piece = std::move(piece), copies] {
      for (size_t i = 0; i < copies; ++i) {
        EXPECT_EQ(write(out, piece.data(), piece.size()), static_cast<ssize_t>(piece.size()));
      }
      close(out);
    });
  }
  ~PipedInput() {
    dup2(saved_, STDIN_FILENO);
    close(saved_);
  }

 private:
  const int saved_ = dup(STDIN_FILENO);
  std::jthread writer_;
};

int64_t PeakMemoryBytes() {
  rusage usage = {};
  getrusage(RUSAGE_SELF, &usage);
  return usage.ru_maxrss * 1024;
}

TEST(Input, StreamsStandardInputInBoundedMemory) {
  const std::string row = Repeat("a", 100) + " " + Repeat("b", 100) + "\n";
  const PipedInput input(Zstd(Repeat(row, 1000)), 1000);  // 200 MB of text.
  const int64_t before = PeakMemoryBytes();
  const auto reader = Reader::Open("-");
  ASSERT_OK(reader);
  EXPECT_FALSE((*reader)->total_bytes());
  size_t rows = 0;
  while ((*reader)->Next() != nullptr) ++rows;
  EXPECT_OK((*reader)->status());
  EXPECT_EQ(rows, 1'000'000);
  EXPECT_LT(PeakMemoryBytes() - before, 100 * kMiB);
}

TEST(Input, RefusesOptionsThatSuitNoFile) {
  EXPECT_OK(Validate({}));
  EXPECT_ERROR(Validate({.format = "gml"}), kInvalidArgument, "--format");
  EXPECT_ERROR(Validate({.separator = "::"}), kInvalidArgument, "--separator");
  EXPECT_ERROR(Validate({.columns = "1"}), kInvalidArgument, "--columns");
  EXPECT_ERROR(Validate({.columns = "0,1"}), kInvalidArgument, "--columns");
  EXPECT_ERROR(Validate({.time_column = "0"}), kInvalidArgument, "--time-column");
  EXPECT_ERROR(Validate({.time_unit = "days"}), kInvalidArgument, "--time-unit");
  EXPECT_ERROR(Validate({.encoding = "klingon"}), kInvalidArgument, "--encoding");
  EXPECT_ERROR(Validate({.format = "metis", .columns = "1,2"}), kInvalidArgument, "--columns");
}

}  // namespace
}  // namespace kith::graphfile
