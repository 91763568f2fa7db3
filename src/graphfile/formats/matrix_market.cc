// Matrix Market's coordinate form: a banner, the matrix's size, then `row column [value]` lines.
#include <algorithm>

#include "base/ids.h"
#include "graphfile/parser.h"
#include "graphfile/text.h"

namespace kith::graphfile {
namespace {

struct Size {
  uint64_t rows = 0;
  uint64_t columns = 0;
  uint64_t entries = 0;
};

std::optional<Size> ParseSize(std::string_view line) {
  const auto rows = ParseInteger(TakeWord(line));
  const auto columns = ParseInteger(TakeWord(line));
  const auto entries = ParseInteger(TakeWord(line));
  if (!rows || !columns || !entries || !Trim(line).empty()) return std::nullopt;
  return Size{*rows, *columns, *entries};
}

// Network Repository's files have one % where the standard has two.
bool IsBanner(std::string_view line) {
  line = Trim(line);
  const size_t start = line.find_first_not_of("% ");
  return line.starts_with('%') && start != std::string_view::npos &&
         Lower(line.substr(start)).starts_with("matrixmarket");
}

class MatrixMarketParser final : public Parser {
 public:
  MatrixMarketParser(LineReader& lines, Size size, uint64_t size_line, bool symmetric)
      : lines_(lines), size_(size), size_line_(size_line), symmetric_(symmetric) {}

  const Row* Next() override {
    while (const Line* line = lines_.Next()) {
      if (line->too_long) return RejectLongLine(line->number);
      if (!IsBlankOrComment(line->text)) return ReadEntry(*line);
    }
    if (!lines_.status().ok()) return nullptr;
    if (entries_ < size_.entries) {
      return Fail(DataLoss("is cut short: line {} declares {} entries, but there are {}",
                           size_line_, size_.entries, entries_));
    }
    if (!MakesAllUsers() || users_given_ == users()) return nullptr;
    return GiveUser(size_line_, ++users_given_);
  }

  std::string Description() const override {
    return fmt::format("Matrix Market, {} by {}{}{}", size_.rows, size_.columns,
                       symmetric_ ? ", symmetric with each pair given once" : "",
                       MakesAllUsers() ? "" : ", too sparse to make the users without edges");
  }

 private:
  uint64_t users() const { return std::max(size_.rows, size_.columns); }
  bool MakesAllUsers() const {
    return users() <= kMaxUnmentionedUsers || (users() - kMaxUnmentionedUsers) / 2 <= size_.entries;
  }

  const Row* ReadEntry(const Line& line) {
    std::string_view rest = line.text;
    const auto row = ParseInteger(TakeWord(rest));
    const auto column = ParseInteger(TakeWord(rest));
    ++entries_;
    if (!row || !column) {
      ++unreadable_;
      return Reject(line.number, fmt::format("{} is not a row and a column", Quote(line.text)));
    }
    if (*row == 0 || *row > size_.rows || *column == 0 || *column > size_.columns) {
      ++unreadable_;
      return Reject(line.number, fmt::format("entry {} {} is outside the matrix of {} by {}", *row,
                                             *column, size_.rows, size_.columns));
    }
    if (entries_ - unreadable_ > size_.entries) {
      return Reject(line.number,
                    fmt::format("line {} declares only {} entries", size_line_, size_.entries));
    }
    return GiveEdge(line.number, *row, *column);
  }

  LineReader& lines_;
  const Size size_;
  const uint64_t size_line_;
  const bool symmetric_;
  uint64_t entries_ = 0;
  uint64_t unreadable_ = 0;  // How many of `entries_` could not be read.
  uint64_t users_given_ = 0;
};

}  // namespace

bool IsMatrixMarket(const Sample& sample, bool named) {
  for (const Line& line : sample.lines) {
    if (IsBanner(line.text)) return true;
    if (IsBlankOrComment(line.text)) continue;
    const std::optional<Size> size = ParseSize(line.text);
    return named && size && size->rows == size->columns;
  }
  return false;
}

ParserOr ParseMatrixMarket(LineReader& lines, const Settings& settings) {
  std::string banner;
  const Line* line = lines.Next();
  for (; line != nullptr && IsBlankOrComment(line->text); line = lines.Next()) {
    if (banner.empty() && IsBanner(line->text)) banner = Lower(line->text);
  }
  if (Contains(banner, "array")) {
    return InvalidArgument("is a dense Matrix Market array; only the coordinate form holds edges");
  }
  if (line == nullptr) return InvalidArgument("has no rows");
  const std::optional<Size> size = ParseSize(line->text);
  if (!size) {
    return InvalidArgument(
        "line {} should give a matrix's rows, columns and entries, but is {}; for a plain edge "
        "list give --format edges",
        line->number, Quote(line->text));
  }
  if (size->rows != size->columns && !settings.format) {
    return InvalidArgument(
        "is a matrix of {} by {}, whose rows and columns number different things; give --format "
        "mtx to take equal numbers for one user",
        size->rows, size->columns);
  }
  const bool symmetric = Contains(banner, "symmetric") || Contains(banner, "hermitian");
  return std::make_unique<MatrixMarketParser>(lines, *size, line->number, symmetric);
}

}  // namespace kith::graphfile
