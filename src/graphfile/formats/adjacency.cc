// Adjacency lists: a line for each user, with its id and then its neighbours'.
#include <algorithm>
#include <deque>
#include <utility>
#include <vector>

#include "base/ids.h"
#include "graphfile/footer.h"
#include "graphfile/ids.h"
#include "graphfile/parser.h"
#include "graphfile/table/column_names.h"
#include "graphfile/table/lists.h"
#include "graphfile/table/separator.h"
#include "graphfile/text.h"

namespace kith::graphfile {
namespace {

constexpr size_t kMaxHeadingLines = 20;

struct Syntax {
  std::string_view head_mark;  // What follows the user.
  char item_mark = kBlanks;

  bool sets_off() const { return head_mark != std::string_view(&item_mark, 1); }
};

// A list is never set off by something weaker than what parts its items. Commas can be either.
std::vector<Syntax> AllSyntaxes() {
  constexpr std::pair<std::string_view, std::string_view> kItemMarksAfter[] = {
      {"->", kItemMarks}, {":", kItemMarks}, {"\t", kItemMarks}, {"|", "|,; "},
      {";", ";,| "},      {",", ",;| "},     {" ", " ,;|"}};
  std::vector<Syntax> all;
  for (const auto& [head_mark, item_marks] : kItemMarksAfter) {
    for (const char item_mark : item_marks) all.push_back({head_mark, item_mark});
  }
  return all;
}

ListRow Cut(std::string_view line, const Syntax& syntax) {
  line = Trim(line);
  const size_t closing = line.starts_with('"') ? line.find('"', 1) : std::string_view::npos;
  const size_t from = closing == std::string_view::npos ? 0 : closing;
  const size_t mark =
      std::min(line.size(), syntax.head_mark == " " ? line.find_first_of(" \t", from)
                                                    : line.find(syntax.head_mark, from));
  const std::string_view head = Trim(line.substr(0, mark));
  return {from > 0 && head.size() == from + 1 ? head.substr(1, from - 1) : head,
          Trim(line.substr(std::min(line.size(), mark + syntax.head_mark.size())))};
}

struct Layout {
  Syntax syntax;
  uint64_t first_line = 0;
  std::vector<ListRow> heading;  // Titles, and the header last.
  std::vector<ListRow> rows;
  size_t weight = 0;
};

// The lines above numbers, or the first if it has the name of a column that is nobody's id.
size_t CountHeading(std::span<const ListRow> rows) {
  const auto is_number = [](const ListRow& row) { return IsDigits(row.head); };
  // A list of numbers is no title, whatever has become of its user.
  const auto is_row = [&](const ListRow& row) {
    const bool has_words = std::ranges::any_of(row.list, IsLetter);
    return is_number(row) ||
           (!has_words && !row.list.empty() && !ParseDate(row.list) && !HasTitleWord(row.head));
  };
  const size_t text = std::ranges::find_if(rows, is_row) - rows.begin();
  if (text <= kMaxHeadingLines &&
      IsNearlyAll(std::ranges::count_if(rows, is_number), rows.size() - text)) {
    return text;
  }
  const std::string_view head = rows[0].head;
  const bool recurs = std::ranges::any_of(
      rows.subspan(1), [head](const ListRow& row) { return Contains(row.list, head); });
  const bool names_list = RoleOf(Singular(rows[0].list)) != Role::kUnknown;
  return names_list || (!recurs && (RoleOf(head) != Role::kUnknown || HasTitleWord(head))) ? 1 : 0;
}

Layout ReadAs(const Sample& sample, const Syntax& syntax, std::optional<bool> header) {
  Layout layout{syntax};
  std::vector<uint64_t> lines;
  for (const Line& line : sample.lines) {
    if (IsBlankOrComment(line.text) || ParseFooter(line.text)) continue;
    layout.rows.push_back(Cut(line.text, syntax));
    lines.push_back(line.number);
  }
  if (layout.rows.empty()) return layout;
  const size_t found = header == false ? 0 : CountHeading(layout.rows);
  const auto heading = static_cast<ptrdiff_t>(std::max<size_t>(found, header == true ? 1 : 0));
  layout.heading.assign(layout.rows.begin(), layout.rows.begin() + heading);
  layout.rows.erase(layout.rows.begin(), layout.rows.begin() + heading);
  layout.first_line = layout.rows.empty() ? lines.back() + 1 : lines[heading];
  return layout;
}

// Whether nearly every user has one line, and a list that is set off does not go on to more
// columns.
bool HasListShape(const Layout& layout) {
  absl::flat_hash_set<std::string_view> heads;
  size_t with_lists = 0;
  for (const auto& [head, list] : layout.rows) {
    if (head.find_first_of(",;\t") != head.npos && list.empty()) return false;
    heads.insert(head);
    with_lists += list.empty() ? 0 : 1;
    const bool has_more = layout.syntax.head_mark != " " && Contains(list, layout.syntax.head_mark);
    if (layout.syntax.sets_off() && has_more && !IsBracketed(list)) return false;
  }
  return with_lists * 4 >= layout.rows.size() && IsNearlyAll(heads.size(), layout.rows.size());
}

// `ann: bo` cannot be anything else, even if no list has two items.
bool AreLabelled(const Layout& layout) {
  if (layout.syntax.head_mark != ":") return false;
  ValueSet heads;
  ValueSet items;
  for (const auto& [head, list] : layout.rows) {
    const bool follows_blank = list.empty() || IsBlank(*(list.data() - 1));
    if (!follows_blank || list.find_first_of(kItemMarks) != std::string_view::npos) return false;
    heads.Add(head);
    items.Add(list);
  }
  return heads.SharedWith(items) > 0;
}

std::optional<Layout> FindLayout(const Sample& sample, const Settings& settings) {
  std::optional<Layout> best;
  for (const Syntax& syntax : AllSyntaxes()) {
    if (settings.separator && syntax.head_mark != std::string(1, *settings.separator)) continue;
    Layout layout = ReadAs(sample, syntax, settings.header);
    if (layout.rows.size() < 2 || !HasListShape(layout)) continue;
    layout.weight = WeighLists(layout.rows, syntax.item_mark, syntax.sets_off());
    if (layout.weight == 0 && AreLabelled(layout)) layout.weight = 1;
    if (layout.weight > (best ? best->weight : 0)) best = std::move(layout);
  }
  return best;
}

// Whether each list begins with its own length.
bool AreCounted(const Layout& layout) {
  ListSplitter splitter(layout.syntax.item_mark);
  bool any_long = false;
  for (const ListRow& row : layout.rows) {
    splitter.Split(row.list);
    const std::span<const Cell> items = splitter.items();
    if (items.empty() || ParseInteger(items[0].text) != items.size() - 1) return false;
    any_long = any_long || items.size() > 2;
  }
  return any_long && layout.rows.size() > 2;
}

class AdjacencyParser final : public Parser {
 public:
  AdjacencyParser(LineReader& lines, const Layout& layout, IdRules ids)
      : lines_(lines),
        syntax_(layout.syntax),
        first_line_(layout.first_line),
        are_counted_(AreCounted(layout)),
        lists_readers_(!layout.heading.empty() &&
                       RoleOf(Singular(layout.heading.back().list)) == Role::kSource),
        ids_(std::move(ids)),
        splitter_(syntax_.item_mark) {
    if (!layout.heading.empty())
      header_.emplace(layout.heading.back().head, layout.heading.back().list);
  }

  const Row* Next() override {
    if (!items_.empty()) return GiveNeighbour();
    while (const Line* line = lines_.Next()) {
      line_ = line->number;
      if (line->too_long) return RejectLongLine(line_);
      if (Trim(line->text).empty() || ParseFooter(line->text)) continue;
      const ListRow row = Cut(line->text, syntax_);
      if (header_ && row.head == header_->first && row.list == header_->second) continue;
      const bool is_sound = splitter_.Split(row.list);
      if (IsComment(line->text)) {
        const IdRules::Marked marked = Judge(line->text, row.head);
        if (marked == IdRules::Marked::kComment) continue;
        if (marked == IdRules::Marked::kDoubtful) return RejectMarked(line_, row.head);
      } else if (line_ < first_line_ || (row.head.empty() && splitter_.items().empty())) {
        continue;
      }
      if (Contains(line->text, "\u00A0"))
        return Reject(line_, "a no-break space may part two ids; replace it");
      return is_sound ? BeginList(row.head, Trim(line->text).starts_with('"'))
                      : Reject(line_, "a quote in the list is broken");
    }
    return nullptr;
  }

  std::string Description() const override {
    return fmt::format("adjacency list{} separated by {}{}", lists_readers_ ? " of followers" : "",
                       SeparatorName(syntax_.item_mark),
                       are_counted_ ? ", each after its length" : "");
  }

 private:
  IdRules::Marked Judge(std::string_view line, std::string_view head) const {
    if (!MayBeRow(line)) return IdRules::Marked::kComment;
    const std::span<const Cell> items = splitter_.items();
    return ids_.Judge(head, items.empty() ? "" : items[0].text, /*shape_tells=*/false);
  }

  const Row* BeginList(std::string_view head, bool quoted) {
    if (const Status status = ids_.Check(head, quoted); !status.ok()) {
      return RejectOrFail(line_, "the line", status);
    }
    head_ = head;
    items_ = splitter_.items();
    if (are_counted_) {
      if (items_.empty() || ParseInteger(items_[0].text) != items_.size() - 1) {
        items_ = {};
        return Reject(line_, "the list does not begin with its length, as the others do");
      }
      items_ = items_.subspan(1);
    }
    return Give({.kind = Row::Kind::kUser, .line = line_, .id1 = head_});
  }

  const Row* GiveNeighbour() {
    const Cell& item = items_.front();
    items_ = items_.subspan(1);
    if (const Status status = ids_.Check(item.text, item.quoted); !status.ok()) {
      return RejectOrFail(line_, "a neighbour", status);
    }
    return Give({.line = line_,
                 .id1 = lists_readers_ ? item.text : head_,
                 .id2 = lists_readers_ ? head_ : item.text});
  }

  LineReader& lines_;
  const Syntax syntax_;
  const uint64_t first_line_;
  const bool are_counted_;
  const bool lists_readers_;
  const IdRules ids_;
  std::optional<std::pair<std::string, std::string>> header_;
  ListSplitter splitter_;
  uint64_t line_ = 0;
  std::string_view head_;
  std::span<const Cell> items_;  // What is left of the present line.
};

StatusOr<IdRules> LearnIds(const Layout& layout, const Settings& settings) {
  ValueSet ids;
  std::deque<std::string> texts;
  ListSplitter splitter(layout.syntax.item_mark);
  for (const ListRow& row : layout.rows) {
    ids.Add(row.head);
    splitter.Split(row.list);
    for (const Cell& item : splitter.items()) ids.Add(texts.emplace_back(item.text));
  }
  return IdRules::Learn(ids, {settings.literal_ids});
}

// The user has said that these are lists, so the first mark that most lines have will do.
Layout AssumeLayout(const Sample& sample, const Settings& settings) {
  const auto most_have = [](const std::vector<ListRow>& rows, const auto& has) {
    return std::ranges::count_if(rows, has) * 2 > std::ssize(rows);
  };
  for (const Syntax& syntax : AllSyntaxes()) {
    if (settings.separator && syntax.head_mark != std::string(1, *settings.separator)) continue;
    const Layout layout = ReadAs(sample, syntax, settings.header);
    const auto has_items = [&](const ListRow& row) {
      return Contains(row.list, {&syntax.item_mark, 1});
    };
    if (most_have(layout.rows, has_items) && (!syntax.sets_off() || HasListShape(layout))) {
      return layout;
    }
  }
  const char mark = settings.separator.value_or(DetectSeparator(sample).value_or(kBlanks));
  const size_t known = kItemMarks.find(mark);
  return ReadAs(sample, {known == std::string_view::npos ? ":" : kItemMarks.substr(known, 1), mark},
                settings.header);
}

}  // namespace

bool IsAdjacencyList(const Sample& sample, const Settings& settings) {
  const std::optional<Layout> layout = FindLayout(sample, settings);
  if (!layout) return false;
  if (layout->heading.empty()) return true;
  // A header such as `user,post_ids` or `source,target,weight` says otherwise.
  const ListRow& header = layout->heading.back();
  ListSplitter names(layout->syntax.item_mark);
  names.Split(header.list);
  return std::ranges::none_of(names.items(), [&](const Cell& name) {
    return NamesProperty(RoleOf(name.text)) ||
           NameDifferentThings(header.head, Singular(name.text));
  });
}

ParserOr ParseAdjacencyList(LineReader& lines, const Sample& sample, const Settings& settings) {
  std::optional<Layout> layout = FindLayout(sample, settings);
  if (!layout) layout = AssumeLayout(sample, settings);
  KITH_ASSIGN_OR_RETURN(IdRules ids, LearnIds(*layout, settings));
  return std::make_unique<AdjacencyParser>(lines, *layout, std::move(ids));
}

}  // namespace kith::graphfile
