#include <initializer_list>
#include <string>
#include <utility>

#include "base/check.h"
#include "base/ids.h"
#include "fuzz/targets.h"
#include "graphfile/edge_list.h"
#include "graphfile/formats/json_lines.h"
#include "graphfile/reader.h"
#include "graphfile/tsv_writer.h"

namespace kith::fuzz {
namespace {

using graphfile::Reader;
using graphfile::ReaderOptions;
using graphfile::Row;

// A few bytes can declare a million users.
constexpr size_t kMaxRows = 500;

// Spends some of `bits` on one of the choices.
std::string Choose(uint32_t& bits, std::initializer_list<const char*> choices) {
  const size_t index = bits % choices.size();
  bits /= choices.size();
  return choices.begin()[index];
}

ReaderOptions ChooseOptions(uint32_t& bits) {
  ReaderOptions options;
  options.format = Choose(bits, {"", "", "edges", "konect", "adjlist", "mtx", "metis", "jsonl"});
  options.separator = Choose(bits, {"", "", "tab", "space", ",", "1", "#"});
  const std::string header = Choose(bits, {"", "", "yes", "no"});
  if (!header.empty()) options.header = header == "yes";
  options.columns = Choose(bits, {"", "", "2,1", "1,3", "a,a", "source,4"});
  options.time_column = Choose(bits, {"", "", "none", "1", "3", "time"});
  options.time_unit = Choose(bits, {"", "", "s", "ms", "ns", "excel", "dmy", "mdy"});
  options.encoding = Choose(bits, {"", "", "utf-8", "utf-16be", "windows-1252"});
  options.default_type = Choose(bits, {"", "follows"});
  options.types = Choose(bits, {"", "", "", "a,b=friend"});
  return options;
}

void CheckPrintable(std::string_view text) { KITH_CHECK(!text.empty() && Printable(text) == text); }

void CheckRecordSurvives(const graphfile::Record& record) {
  std::string line;
  AppendJsonLine(record, line);
  const StatusOr<graphfile::Record> parsed = graphfile::ParseJsonLine(line);
  KITH_CHECK(parsed.ok() && *parsed == record);
}

void CheckRow(const Row& row) {
  KITH_CHECK(row.line > 0);
  if (row.kind == Row::Kind::kRejected) return CheckPrintable(row.reason);
  if (row.kind == Row::Kind::kRecord) return CheckRecordSurvives(*row.record);
  if (row.kind == Row::Kind::kSkipped) return;
  KITH_CHECK(ValidateUserId(row.id1).ok());
  KITH_CHECK(row.kind == Row::Kind::kUser || ValidateUserId(row.id2).ok());
}

void CheckExportSurvives(const graphfile::EdgeList& list, const std::string& name) {
  std::string text;
  for (size_t i = 0; i < list.edges.size(); ++i) {
    graphfile::AppendTsvEdge(list.users[list.edges[i].first], list.users[list.edges[i].second],
                             list.times[i], text);
  }
  if (text.empty()) return;
  const auto reader = Reader::FromBytes(text, name);
  KITH_CHECK(reader.ok());
  for (size_t i = 0; i < list.edges.size(); ++i) {
    const Row* row = (*reader)->Next();
    KITH_CHECK(row != nullptr && row->kind == Row::Kind::kEdge && row->time == list.times[i]);
    KITH_CHECK(row->id1 == list.users[list.edges[i].first]);
    KITH_CHECK(row->id2 == list.users[list.edges[i].second]);
  }
  KITH_CHECK((*reader)->Next() == nullptr && (*reader)->status().ok());
}

}  // namespace

void FuzzReader(std::string_view input) {
  uint32_t bits = 0;
  if (input.size() >= 4 && input.front() == '!') {
    for (const char byte : input.substr(1, 3)) bits = bits << 8 | static_cast<uint8_t>(byte);
    input.remove_prefix(4);
  }
  const std::string name = Choose(bits, {"a.txt", "a.graph", "a.mtx", "a.jsonl"});
  const auto reader = Reader::FromBytes(std::string(input), name, ChooseOptions(bits));
  if (!reader.ok()) {
    for (const std::string& line : graphfile::PreviewOf(reader.status())) CheckPrintable(line);
    return CheckPrintable(MessageOf(reader.status()));
  }

  graphfile::EdgeListBuilder builder(/*directed=*/true);
  for (size_t rows = 0; rows < kMaxRows; ++rows) {
    const Row* row = (*reader)->Next();
    if (row == nullptr) break;
    CheckRow(*row);
    builder.Add(*row);
  }
  CheckPrintable((*reader)->Description());
  for (const std::string& warning : (*reader)->Warnings()) CheckPrintable(warning);
  if (const Status status = (*reader)->status(); !status.ok()) CheckPrintable(MessageOf(status));
  const graphfile::Counts counts = builder.counts();
  KITH_CHECK(counts.rows == counts.edges + counts.duplicates + counts.self_loops + counts.rejected +
                                counts.skipped + counts.other_records);
  CheckExportSurvives(std::move(builder).Finish(), name);
}

}  // namespace kith::fuzz
