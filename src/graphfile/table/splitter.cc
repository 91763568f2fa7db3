#include "graphfile/table/splitter.h"

#include "graphfile/settings.h"
#include "graphfile/text.h"

namespace kith::graphfile {
namespace {

// Whether `rest` is a dictionary of attributes. The braces around a GUID do not make one.
bool IsDictionary(std::string_view rest) {
  if (!rest.starts_with('{')) return false;
  rest = Trim(rest);
  return rest.ends_with('}') && Contains("'\"}", Trim(rest.substr(1)).substr(0, 1));
}

std::string_view Unquote(std::string_view text) {
  text = Trim(text);
  const bool quoted =
      text.size() >= 2 && text.front() == text.back() && Contains("'\"", text.substr(0, 1));
  return quoted ? text.substr(1, text.size() - 2) : text;
}

// Removes and returns the text up to a `stop` that is outside quotes and brackets.
std::string_view TakeUntil(char stop, std::string_view& rest) {
  char quote = 0;
  int depth = 0;
  size_t size = 0;
  for (; size < rest.size(); ++size) {
    const char c = rest[size];
    if (quote != 0) {
      if (c == '\\') ++size;
      if (c == quote) quote = 0;
    } else if (c == '\'' || c == '"') {
      quote = c;
    } else if (c == '(' || c == '[' || c == '{') {
      ++depth;
    } else if (c == ')' || c == ']' || c == '}') {
      --depth;
    } else if (c == stop && depth == 0) {
      break;
    }
  }
  const std::string_view taken = rest.substr(0, size);
  rest.remove_prefix(std::min(size + 1, rest.size()));
  return taken;
}

}  // namespace

bool Splitter::IsPadding(char c) const {
  return IsBlank(c) && (c != separator_ || separator_ == kBlanks);
}

bool Splitter::EndsCell(char c) const {
  return c == separator_ || (c == '\t' && separator_ == kBlanks);
}

void Splitter::Split(std::string_view line) {
  cells_.clear();
  quotes_ = Quotes::kSound;
  attributes_ = {};
  unquoted_.clear();
  while (cells_.size() < max_cells_) {
    while (!line.empty() && IsPadding(line.front())) line.remove_prefix(1);
    if (separator_ == kBlanks) {
      const bool remark = line.starts_with('#') && (cells_.size() >= 2 || line.starts_with("# "));
      if (line.empty() || remark) return;
    }
    if (cells_.size() >= 2 && IsDictionary(line)) {
      attributes_ = Trim(line);
      return;
    }
    if (line.starts_with('"')) {
      TakeQuoted(line);
    } else {
      TakePlain(line);
    }
    if (line.empty() || quotes_ != Quotes::kSound) return;
    line.remove_prefix(1);
  }
}

void Splitter::TakeQuoted(std::string_view& rest) {
  // Room for every cell of the row, so that none moves.
  if (unquoted_.empty() && unquoted_.capacity() < rest.size()) unquoted_.reserve(rest.size());
  const size_t start = unquoted_.size();
  while (true) {
    rest.remove_prefix(1);
    const size_t quote = rest.find('"');
    if (quote == std::string_view::npos) {
      quotes_ = Quotes::kUnclosed;
      return;
    }
    unquoted_ += rest.substr(0, quote);
    rest.remove_prefix(quote + 1);
    if (!rest.starts_with('"')) break;
    unquoted_ += '"';
  }
  while (!rest.empty() && !EndsCell(rest.front()) && IsBlank(rest.front())) rest.remove_prefix(1);
  if (!rest.empty() && !EndsCell(rest.front())) {
    quotes_ = Quotes::kTextAfterClosing;
    return;
  }
  const bool empty = unquoted_.size() == start;
  cells_.push_back({empty ? "" : std::string_view(unquoted_).substr(start), true});
}

void Splitter::TakePlain(std::string_view& rest) {
  size_t size = 0;
  while (size < rest.size() && IsDigit(rest[size]) && rest[size] != separator_) ++size;
  // After a number a remark is plain to see. After a name, "# 5" may be part of it.
  if (size > 0 && separator_ != kBlanks && size < rest.size() && IsPadding(rest[size]) &&
      !cells_.empty()) {
    size_t next = size;
    while (next < rest.size() && IsPadding(rest[next])) ++next;
    if (rest.substr(next).starts_with("# ")) rest = rest.substr(0, size);
  }
  while (size < rest.size() && !EndsCell(rest[size])) ++size;
  cells_.push_back({Trim(rest.substr(0, size)), false});
  rest.remove_prefix(size);
}

size_t Splitter::SplitRow(std::string_view line, LineReader& lines, size_t ahead) {
  Split(line);
  if (quotes_ != Quotes::kUnclosed || separator_ == kBlanks) return 0;
  joined_ = line;  // Peek may overwrite `line`.
  const size_t first_size = joined_.size();
  for (size_t taken = 1; taken < kMaxRowLines && quotes_ == Quotes::kUnclosed; ++taken) {
    const Line* next = lines.Peek(ahead + taken - 1);
    if (next == nullptr || next->too_long || joined_.size() + next->text.size() > kMaxRowBytes) {
      break;
    }
    joined_ += '\n';
    joined_ += next->text;
    if (!Contains(next->text, "\"")) continue;
    Split(joined_);
    if (quotes_ == Quotes::kSound) return taken;
  }
  joined_.resize(first_size);
  Split(joined_);
  return 0;
}

size_t Splitter::filled() const {
  size_t size = cells_.size();
  while (size > 0 && cells_[size - 1].text.empty()) --size;
  return size;
}

std::vector<std::pair<std::string_view, std::string_view>> ParseAttributes(std::string_view text) {
  std::vector<std::pair<std::string_view, std::string_view>> attributes;
  if (text.size() < 2) return attributes;
  text = text.substr(1, text.size() - 2);
  while (!text.empty() && attributes.size() < kMaxCells) {
    const std::string_view key = Unquote(TakeUntil(':', text));
    attributes.emplace_back(key, Unquote(TakeUntil(',', text)));
  }
  return attributes;
}

std::string_view FindAttribute(std::string_view text, std::string_view key) {
  for (const auto& [name, value] : ParseAttributes(text)) {
    if (name == key) return value;
  }
  return {};
}

}  // namespace kith::graphfile
