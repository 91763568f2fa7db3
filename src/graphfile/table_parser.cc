// Edge lists, CSV and TSV: one edge to a row.
#include <algorithm>
#include <utility>

#include "base/ids.h"
#include "base/limits.h"
#include "graphfile/parser.h"
#include "graphfile/separator.h"
#include "graphfile/splitter.h"
#include "graphfile/table_layout.h"
#include "graphfile/text.h"

namespace kith::graphfile {
namespace {

// A test that nearly every valid id passes, and that is far quicker than ValidateUserId.
bool IsPlainId(std::string_view id) {
  return !id.empty() && id.size() <= kMaxUserIdBytes && id.front() != '#' &&
         std::ranges::all_of(id, [](char c) { return c >= ' ' && c <= '~'; });
}

class TableParser final : public Parser {
 public:
  TableParser(LineReader& lines, TableLayout layout)
      : lines_(lines),
        layout_(std::move(layout)),
        last_user_column_(std::max(layout_.users[0], layout_.users[1])),
        splitter_(layout_.separator) {}

  const Row* Next() override {
    while (const Line* line = lines_.Next()) {
      const uint64_t number = line->number;
      if (line->too_long) return RejectLongLine(number);
      if (number <= layout_.last_heading_line) continue;
      if (number == layout_.last_heading_line + 1 && IsRuling(line->text)) continue;
      if (IsComment(line->text)) {
        if (!IsHashRow(line->text)) continue;
        if (layout_.hash_rows == TableLayout::HashRows::kEdges) return ReadRow(number, splitter_);
        return Reject(number, fmt::format("{} could be a comment or a user; put a space after the "
                                          "#, or the id in double quotes",
                                          Quote(splitter_.cell(0))));
      }
      for (size_t more = splitter_.SplitRow(line->text, lines_, 0); more > 0; --more) lines_.Next();
      const bool sound = splitter_.quotes() == Splitter::Quotes::kSound;
      if (sound && (splitter_.filled() == 0 || RepeatsHeader())) continue;
      return ReadRow(number, TypedWithSpaces() ? blank_splitter_ : splitter_);
    }
    return nullptr;
  }

  std::string Description() const override {
    if (!found_late_times_) return layout_.description;
    return fmt::format("{} at first, then column {}", layout_.description,
                       layout_.time->column + 1);
  }

 private:
  // Whether a comment has the shape of a row, in a table where it may be one. If so, it is split.
  bool IsHashRow(std::string_view line) {
    if (layout_.hash_rows == TableLayout::HashRows::kComments) return false;
    if (line.size() < 2 || line[0] != '#' || IsBlank(line[1]) || line[1] == '#') return false;
    splitter_.Split(line);
    return splitter_.cells().size() == layout_.width && splitter_.filled() > last_user_column_;
  }

  // Dashes that underline a header, or stand for its columns' units.
  bool IsRuling(std::string_view line) const {
    return !layout_.header.empty() && line.find_first_not_of("-=+|,; \t") == std::string_view::npos;
  }

  bool RepeatsHeader() const {
    if (layout_.header.empty()) return false;
    for (size_t i = 0; i < layout_.header.size(); ++i) {
      if (splitter_.cell(i) != layout_.header[i]) return false;
    }
    // A header of numbers, or of two users' names, cannot be told from an edge.
    return !IsValue(splitter_.cell(layout_.users[0])) || layout_.header[0].empty();
  }

  // Whether a row of numbers has spaces where the others have tabs. If so, it is split at them.
  bool TypedWithSpaces() {
    if (layout_.separator != '\t' || splitter_.cells().size() != 1) return false;
    blank_splitter_.Split(splitter_.cell(0));
    return IsDigits(blank_splitter_.cell(0)) && IsDigits(blank_splitter_.cell(1));
  }

  const Row* ReadRow(uint64_t line, const Splitter& row) {
    Row edge{.line = line, .id1 = row.cell(layout_.users[0]), .id2 = row.cell(layout_.users[1])};
    Status status = CheckCells(row);
    if (status.ok() && !IsPlainId(edge.id1)) status = CheckUser(row, layout_.users[0]);
    if (status.ok() && !IsPlainId(edge.id2)) status = CheckUser(row, layout_.users[1]);
    if (status.ok() && layout_.time) status = ReadTime(row, edge.time);
    return status.ok() ? Give(edge) : Reject(line, std::string(MessageOf(status)));
  }

  Status CheckCells(const Splitter& row) const {
    const size_t cells = row.cells().size();
    if (row.quotes() != Splitter::Quotes::kSound) {
      const bool time_lost = layout_.time && !layout_.time->tentative &&
                             cells < layout_.time->column + layout_.time->cells;
      if (cells <= last_user_column_ || time_lost) {
        return InvalidArgument("column {} {}", cells + 1,
                               row.quotes() == Splitter::Quotes::kUnclosed
                                   ? "opens a quote that is never closed"
                                   : "has text after its closing quote");
      }
    }
    if (cells <= last_user_column_) {
      return InvalidArgument("expected {} columns separated by {}, but found {}",
                             last_user_column_ + 1, SeparatorName(layout_.separator), cells);
    }
    const size_t width = row.attributes().empty() ? layout_.width : last_user_column_ + 1;
    if (cells > width && layout_.width_is_strict && row.filled() > width && MayBeShifted(row)) {
      return InvalidArgument(
          "expected {} columns but found {}; put an id that holds {} in double quotes, or give "
          "--columns",
          width, row.filled(), SeparatorName(layout_.separator));
    }
    return OkStatus();
  }

  // Whether the surplus cells of a row may come from a separator within an id.
  bool MayBeShifted(const Splitter& row) const {
    if (IsDigits(row.cell(layout_.users[0])) && IsDigits(row.cell(layout_.users[1]))) return false;
    for (size_t i = last_user_column_ + 1; i < row.cells().size(); ++i) {
      if (!IsMissing(row.cell(i)) && !IsValue(row.cell(i))) return true;
    }
    return false;
  }

  static Status CheckUser(const Splitter& row, size_t column) {
    const Cell& cell = row.cells()[column];
    if (cell.text.empty()) return InvalidArgument("column {} has no user id", column + 1);
    if (!cell.quoted && IsSpreadsheetError(cell.text)) {
      return InvalidArgument("column {} holds the spreadsheet error {}", column + 1, cell.text);
    }
    if (!IsUtf8(cell.text)) {
      return InvalidArgument("user id {} is not UTF-8; name the file's encoding with --encoding",
                             Quote(cell.text));
    }
    return ValidateUserId(cell.text);
  }

  std::string_view TimeText(const Splitter& row) {
    const TimeColumn& time = *layout_.time;
    if (!time.attribute.empty()) return FindAttribute(row.attributes(), time.attribute);
    const std::string_view first = Trim(row.cell(time.column));
    if (first.empty()) return first;
    const size_t cells = time.tentative && IsClock(row.cell(time.column + 1)) ? 2 : time.cells;
    if (cells == 1 || IsMissing(first)) return first;
    joined_time_ = first;
    for (size_t i = 1; i < cells; ++i) {
      const std::string_view part = row.cell(time.column + i);
      if (!IsMissing(part)) joined_time_.append(" ").append(part);
    }
    return joined_time_;
  }

  Status ReadTime(const Splitter& row, std::optional<int64_t>& time) {
    const std::string_view text = TimeText(row);
    if (text.empty()) return OkStatus();
    if (layout_.time->tentative) {
      const std::optional<Number> number = ParseNumber(text);
      const bool zero = number && number->digits == 0;
      const bool plain = !number || LikelyUnit(*number) || ParsePaddedMillis(text);
      if (zero ? layout_.exported : plain) time = ParseTime(text, layout_.time->format);
      found_late_times_ = found_late_times_ || (time && !zero);
      return OkStatus();
    }
    time = ParseTime(text, layout_.time->format);
    if (time || IsMissing(text)) return OkStatus();
    return InvalidArgument("{} is not a time like the others; see --time-unit and --time-column",
                           Quote(text));
  }

  LineReader& lines_;
  const TableLayout layout_;
  const size_t last_user_column_;
  Splitter splitter_;
  Splitter blank_splitter_{kBlanks};
  std::string joined_time_;
  bool found_late_times_ = false;
};

}  // namespace

ParserOr ParseTable(LineReader& lines, const Sample& sample, const Settings& settings) {
  KITH_ASSIGN_OR_RETURN(TableLayout layout, DetectLayout(sample, lines, settings));
  return std::make_unique<TableParser>(lines, std::move(layout));
}

}  // namespace kith::graphfile
