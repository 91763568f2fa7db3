// Edge lists, CSV and TSV: one edge to a row.
#include <algorithm>
#include <utility>

#include "base/ids.h"
#include "graphfile/footer.h"
#include "graphfile/parser.h"
#include "graphfile/table/layout.h"
#include "graphfile/table/lists.h"
#include "graphfile/table/separator.h"
#include "graphfile/table/splitter.h"
#include "graphfile/text.h"

namespace kith::graphfile {
namespace {

// KONECT's rows are `u v weight seconds`.
constexpr size_t kKonectWeightColumn = 2;

class TableParser final : public Parser {
 public:
  TableParser(LineReader& lines, Context& context)
      : lines_(lines),
        context_(context),
        owned_layout_(context.last_table),
        layout_(*owned_layout_),
        last_user_column_(std::ranges::max(layout_.users.ends)),
        splitter_(layout_.separator),
        list_splitter_(layout_.users.lists ? layout_.users.lists->mark : kBlanks) {}

  const Row* Next() override {
    if (!items_.empty()) return GiveItem();
    while (const Line* line = lines_.Next()) {
      const uint64_t number = line->number;
      if (line->too_long) return RejectLongLine(number);
      if (number <= layout_.last_heading_line) continue;
      if (number == layout_.last_heading_line + 1 && IsRuling(line->text)) continue;
      if (IsComment(line->text)) {
        const IdRules::Marked marked = Judge(*line);
        if (marked == IdRules::Marked::kComment) continue;
        ++rows_;
        return marked == IdRules::Marked::kRow ? ReadRow(number, splitter_)
                                               : RejectMarked(number, splitter_.cell(0));
      }
      if (const std::optional<Footer> footer = ParseFooter(line->text)) {
        if (const Status status = CheckFooter(*footer, number); !status.ok()) return Fail(status);
        continue;
      }
      for (size_t more = splitter_.SplitRow(line->text, lines_, 0); more > 0; --more) lines_.Next();
      const bool sound = splitter_.quotes() == Splitter::Quotes::kSound;
      if (sound && splitter_.filled() == 0) {
        empty_rows_ += splitter_.cells().size() > 1 ? 1 : 0;
      } else if (!sound || !RepeatsHeader()) {
        ++rows_;
        return ReadRow(number, TypedWithSpaces() ? blank_splitter_ : splitter_);
      }
    }
    return lines_.status().ok() ? CheckDeclaredRows() : nullptr;
  }

  std::string Description() const override {
    if (layout_.description.empty()) return "a header";
    if (!found_late_times_) return layout_.description;
    return fmt::format("{} at first, then column {}", layout_.description,
                       layout_.time->column + 1);
  }

  bool names_types() const override { return layout_.type_column || layout_.description.empty(); }

 private:
  // Unless the line is a comment, it is split.
  IdRules::Marked Judge(const Line& line) {
    if (!layout_.begins_with_text || !MayBeRow(line.text)) return IdRules::Marked::kComment;
    splitter_.Split(line.text);
    if (splitter_.cells().size() != layout_.width || splitter_.filled() <= last_user_column_) {
      return IdRules::Marked::kComment;
    }
    const bool first_is_user = layout_.users.Has(0);
    const std::string_view other = splitter_.cell(last_user_column_);
    // Above the rows, it may be a header such as `#source,target`.
    const bool shape_tells = layout_.separator != kBlanks &&
                             (line.number > layout_.first_row_line || !layout_.header.empty());
    if (!first_is_user && shape_tells) return IdRules::Marked::kRow;
    return layout_.ids.Judge(splitter_.cell(0), other, shape_tells);
  }

  // A client counts the rows that are all nulls too.
  Status CheckFooter(const Footer& footer, uint64_t line) {
    if (footer.is_excerpt)
      return DataLoss("is cut short: line {} says that only some rows are shown", line);
    if (!footer.rows) return OkStatus();
    const uint64_t rows = rows_ - std::exchange(rows_at_footer_, rows_);
    if (*footer.rows <= rows + std::exchange(empty_rows_, 0)) return OkStatus();
    return DataLoss("is cut short: line {} counts {} rows, but there are {}", line, *footer.rows,
                    rows);
  }

  // SNAP's counts are not always of lines, and its files are often sampled with `head`.
  const Row* CheckDeclaredRows() {
    const uint64_t declared = layout_.declared.rows.value_or(rows_);
    if (declared == rows_ || (context_.has_parts && rows_ < declared)) return nullptr;
    const std::string counts = fmt::format("declares {} edges, but has {} rows", declared, rows_);
    if (layout_.declared.konect && rows_ < declared) {
      return Fail(DataLoss("is cut short: its second line {}", counts));
    }
    context_.Warn(
        fmt::format("the file {}{}", counts, rows_ < declared ? ", so it may be cut short" : ""));
    return nullptr;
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
    return !IsValue(splitter_.cell(layout_.users.ends[0])) || layout_.header[0].empty();
  }

  // Whether a row of numbers has spaces where the others have tabs. If so, it is split at them.
  bool TypedWithSpaces() {
    if (layout_.separator != '\t' || splitter_.cells().size() != 1) return false;
    blank_splitter_.Split(splitter_.cell(0));
    return IsDigits(blank_splitter_.cell(0)) && IsDigits(blank_splitter_.cell(1));
  }

  const Row* ReadRow(uint64_t line, const Splitter& row) {
    const auto [source, target] = layout_.users.ends;
    edge_ = {.line = line, .id1 = row.cell(source), .id2 = row.cell(target)};
    if (layout_.node_column && edge_.id1.empty() && edge_.id2.empty() &&
        !row.cell(*layout_.node_column).empty()) {
      return Give({.kind = Row::Kind::kSkipped, .line = line});
    }
    if (const Status status = CheckCells(row); !status.ok()) return Reject(line, status);
    if (layout_.type_column) {
      const auto type =
          context_.types.Choose(row.cell(*layout_.type_column), layout_.types_are_declared);
      if (!type.ok()) return Fail(type.status());
      if (!*type) return Give({.kind = Row::Kind::kSkipped, .line = line});
      edge_.type = **type;
    }
    const auto& lists = layout_.users.lists;
    for (const size_t column : layout_.users.ends) {
      if (lists && column == layout_.users.ends[lists->end]) continue;
      const Status status = layout_.ids.Check(row.cell(column), row.cells()[column].quoted);
      if (!status.ok()) return RejectOrFail(line, fmt::format("column {}", column + 1), status);
    }
    if (const Status status = layout_.time ? ReadTime(row, edge_.time) : OkStatus(); !status.ok()) {
      return Reject(line, status);
    }
    edge_.removes = layout_.declared.has_removals && row.cell(kKonectWeightColumn).starts_with('-');
    return lists ? BeginList() : Give(edge_);
  }

  std::string_view& ListEnd() { return layout_.users.lists->end == 0 ? edge_.id1 : edge_.id2; }

  const Row* BeginList() {
    if (!list_splitter_.Split(IsNull(ListEnd(), /*among_names=*/true) ? "" : ListEnd())) {
      return Reject(edge_.line, "a quote in the list is broken");
    }
    items_ = list_splitter_.items();
    return Give({.kind = Row::Kind::kUser,
                 .line = edge_.line,
                 .id1 = layout_.users.lists->end == 0 ? edge_.id2 : edge_.id1});
  }

  const Row* GiveItem() {
    const Cell& item = items_.front();
    items_ = items_.subspan(1);
    ListEnd() = item.text;
    const Status status = layout_.ids.Check(item.text, item.quoted);
    return status.ok() ? Give(edge_) : RejectOrFail(edge_.line, "a neighbour", status);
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
    if (IsDigits(row.cell(layout_.users.ends[0])) && IsDigits(row.cell(layout_.users.ends[1])))
      return false;
    for (size_t i = last_user_column_ + 1; i < row.cells().size(); ++i) {
      if (!IsMissing(row.cell(i)) && !IsValue(row.cell(i))) return true;
    }
    return false;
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
  Context& context_;
  const std::shared_ptr<const TableLayout> owned_layout_;
  const TableLayout& layout_;
  const size_t last_user_column_;
  Splitter splitter_;
  Splitter blank_splitter_{kBlanks};
  ListSplitter list_splitter_;
  Row edge_;
  std::span<const Cell> items_;  // What is left of the present row's list.
  uint64_t rows_ = 0;
  uint64_t rows_at_footer_ = 0;
  uint64_t empty_rows_ = 0;  // Since the last footer.
  std::string joined_time_;
  bool found_late_times_ = false;
};

}  // namespace

ParserOr ParseTable(LineReader& lines, const Sample& sample, Context& context) {
  KITH_ASSIGN_OR_RETURN(TableLayout layout, DetectLayout(sample, lines, context));
  const Declarations declared = layout.declared;
  context.last_table = std::make_shared<const TableLayout>(std::move(layout));
  std::unique_ptr<Parser> parser = std::make_unique<TableParser>(lines, context);
  return declared.has_removals ? ApplyRemovals(std::move(parser), declared.symmetric)
                               : std::move(parser);
}

}  // namespace kith::graphfile
