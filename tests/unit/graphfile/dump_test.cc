#include "graphfile/table/dump_reader.h"
#include "support/testing.h"

namespace kith::graphfile {
namespace {

// Each row as "LINE:[cell][cell]", with "-" for NULL.
std::string ReadDump(const std::string& bytes, const DumpFormat& format = {}) {
  const test::TempDir dir;
  StatusOr<DumpReader> reader = DumpReader::Open(dir.Write("dump", bytes), format);
  if (!reader.ok()) return std::string(MessageOf(reader.status()));
  std::string text;
  while (true) {
    const StatusOr<const DumpReader::Row*> row = reader->Next();
    if (!row.ok()) return text + std::string(MessageOf(row.status()));
    if (*row == nullptr) return text;
    text += fmt::format("{}:", (*row)->line);
    for (const auto& cell : (*row)->cells) text += cell ? "[" + *cell + "]" : "-";
    text += ' ';
  }
}

TEST(DumpReader, KeepsEveryByteOfCsvAndTellsNullFromEmpty) {
  EXPECT_EQ(ReadDump("a,\"\",, b ,NULL\n#c\n"), "1:[a][]-[ b ][NULL] 2:[#c] ");
  EXPECT_EQ(ReadDump("\"x\r\n\"\"y\"\",\",\\N\r\nz"), "1:[x\r\n\"y\",][\\N] 3:[z] ");
  EXPECT_EQ(ReadDump("\xEF\xBB\xBFid;NA;\"NA\"\n", {.separator = ';', .null = "NA"}),
            "1:[id]-[NA] ");
  EXPECT_EQ(ReadDump(""), "");
}

TEST(DumpReader, UndoesTheEscapesOfTheTextFormat) {
  EXPECT_EQ(ReadDump("\\N\t\\\\N\t\t\"a\\tb\\n\\101\n", {true, '\t', "\\N"}),
            "1:-[\\N][][\"a\tb\nA] ");
}

TEST(DumpReader, StopsAtAQuoteThatIsNeverClosed) {
  EXPECT_EQ(ReadDump("a\n\"b\nc\n"), "1:[a] line 2: a quote is never closed");
}

}  // namespace
}  // namespace kith::graphfile
