#include "graphfile/detect.h"

#include <algorithm>
#include <vector>

#include "graphfile/parser.h"
#include "graphfile/table/layout.h"
#include "graphfile/text.h"

namespace kith::graphfile {
namespace {

// A dump may begin with this many lines of settings.
constexpr size_t kLinesSearchedForCode = 200;

// What a file that begins with `line` is, if it is text that must not be taken for a table.
std::string_view ForeignFormat(std::string_view line) {
  const std::string lower = Lower(line.substr(0, kKiB));
  std::string_view rest = lower;
  const std::string_view first = TakeWord(rest);
  rest = Trim(rest);
  if (first == "<!doctype" || first.starts_with("<html")) return "a web page";
  if (first == "<?xml" || first == "<graphml" || first == "<gexf") return "XML, such as GraphML";
  if (first == "*vertices" || first == "*network") return "a Pajek network";
  if ((first == "graph" && IsOneOf(rest, {"", "["})) ||
      (first == "creator" && rest.starts_with('"'))) {
    return "GML";
  }
  if (IsOneOf(first, {"graph", "digraph", "strict"}) && Contains(rest, "{")) return "Graphviz DOT";
  if (first.starts_with("nodedef>")) return "GDF";
  if (first == "version" && Contains(rest, "git-lfs")) return "a Git LFS pointer";
  return {};
}

bool IsSql(std::string_view line) {
  const std::string lower = Lower(Trim(line).substr(0, kKiB));
  for (const std::string_view start : {"insert into ", "insert ignore into ", "insert or ",
                                       "replace into ", "create table ", "drop table "}) {
    if (lower.starts_with(start) && lower.find_first_of("(;") != std::string::npos) return true;
  }
  return (lower.starts_with("insert into ") && lower.ends_with(" values")) ||
         (lower.starts_with("copy ") && Contains(lower, " from stdin"));
}

bool IsCypher(std::string_view line) {
  line = Trim(line);
  return line.starts_with("CREATE (") || line.starts_with("MERGE (") || line.starts_with("MATCH (");
}

Status CheckNotCode(std::span<const std::string_view> lines) {
  if (std::ranges::any_of(lines, IsSql)) {
    return InvalidArgument(
        "is SQL, which Kith does not read; load it into its database, and export the table as CSV");
  }
  if (std::ranges::any_of(lines, IsCypher)) {
    return InvalidArgument("is Cypher, which Kith does not read; export the relationships as CSV");
  }
  return OkStatus();
}

// NetworkX's multiline_adjlist has a line `user degree`, and then `neighbour {}` for each.
bool IsMultilineList(std::span<const std::string_view> lines) {
  size_t degrees = 0;
  for (std::string_view line : lines) {
    TakeWord(line);
    line = Trim(line);
    degrees += IsDigits(line) ? 1 : 0;
    if (!IsDigits(line) && (degrees == 0 || (line != "{}" && !line.starts_with("{'"))))
      return false;
  }
  return degrees < lines.size();
}

}  // namespace

std::string ExtensionOf(std::string_view path) {
  std::string name = Lower(path);
  for (const std::string_view suffix : {".gz", ".zst"}) {
    if (name.ends_with(suffix)) name.resize(name.size() - suffix.size());
  }
  const size_t dot = name.rfind('.');
  return dot == std::string::npos ? "" : name.substr(dot + 1);
}

StatusOr<Format> DetectFormat(const Sample& sample, std::string_view path,
                              const Settings& settings) {
  if (IsExported(sample)) return Format::kTable;
  const std::string extension = ExtensionOf(path);
  if (IsMatrixMarket(sample, extension == "mtx")) return Format::kMatrixMarket;

  std::vector<std::string_view> lines;
  for (const Line& line : sample.lines) {
    if (lines.size() == kLinesSearchedForCode) break;
    if (!IsBlankOrComment(line.text)) lines.push_back(Trim(line.text));
  }
  const std::string_view first = lines.front();
  const std::string_view second = Trim(first.substr(1)).substr(0, 1);
  if (first == "{" || (first.starts_with('[') && IsOneOf(second, {"", "{", "["}))) {
    return InvalidArgument(
        "is one JSON document, not JSON Lines; `jq -c '.[]'` puts each item of an array on a line");
  }
  if ((first.starts_with('{') && second == "\"") || IsOneOf(extension, {"jsonl", "ndjson"})) {
    return Format::kJsonLines;
  }
  KITH_RETURN_IF_ERROR(CheckNotCode(lines));
  const std::string_view foreign =
      IsMultilineList(lines) ? "a multiline adjacency list" : ForeignFormat(first);
  if (!foreign.empty()) {
    return InvalidArgument("is {}, which Kith does not read; convert it to an edge list", foreign);
  }
  KITH_ASSIGN_OR_RETURN(const bool metis, IsMetis(sample, IsOneOf(extension, {"graph", "metis"})));
  if (metis) return Format::kMetis;
  const bool has_columns = settings.user_columns || !settings.time_column.empty() ||
                           !settings.type_column.empty() || settings.time_unit;
  if (has_columns) return Format::kTable;
  return extension == "adjlist" || IsAdjacencyList(sample, settings) ? Format::kAdjacencyList
                                                                     : Format::kTable;
}

}  // namespace kith::graphfile
