#include "graphfile/table/separator.h"

#include <algorithm>
#include <array>
#include <vector>

#include "base/ids.h"
#include "graphfile/footer.h"
#include "graphfile/settings.h"
#include "graphfile/table/splitter.h"
#include "graphfile/text.h"
#include "graphfile/times.h"

namespace kith::graphfile {
namespace {

// The separators, from the least likely to stand inside a cell to the most.
constexpr std::array<char, 5> kSeparators = {'\t', '|', ';', ',', kBlanks};
constexpr size_t kTab = 0;
constexpr size_t kBlank = kSeparators.size() - 1;

// Whether a cell looks like several that another separator would have parted.
bool IsCompound(const Cell& cell, char separator) {
  if (cell.quoted) return false;
  std::string_view rest = cell.text;
  if (ParseNumber(TakeWord(rest)) && ParseNumber(TakeWord(rest))) return true;
  if (Contains(cell.text, " {") || Contains(cell.text, " \"")) return true;
  if (separator == '\t') return Contains(",;|", cell.text.substr(cell.text.size() - 1));
  if (cell.text.find_first_of("\t|;") != std::string_view::npos) return true;
  const size_t comma = cell.text.find(',');
  return comma != std::string_view::npos && !cell.text.substr(comma).starts_with(", ");
}

// The first two cells that are not empty, or as many as there are.
std::vector<Cell> Leading(const Splitter& splitter) {
  std::vector<Cell> cells;
  for (const Cell& cell : splitter.cells()) {
    if (!cell.text.empty() && cells.size() < 2) cells.push_back(cell);
  }
  return cells;
}

// Each line votes for the first separator that cuts two plain cells from its start.
class Ballot {
 public:
  Ballot() {
    for (const char separator : kSeparators) splitters_.emplace_back(separator);
  }

  void Add(std::string_view line) {
    if (first_line_.empty()) first_line_ = line;
    std::optional<size_t> choice;
    std::array<std::vector<Cell>, kSeparators.size()> leading;
    for (size_t i = 0; i < kSeparators.size(); ++i) {
      splitters_[i].Split(line);
      leading[i] = Leading(splitters_[i]);
      if (leading[i].size() < 2) continue;
      ++cuts_[i];
      const auto compound = [i](const Cell& cell) { return IsCompound(cell, kSeparators[i]); };
      if (!choice && std::ranges::none_of(leading[i], compound)) choice = i;
    }
    if (!choice) return;
    const auto same = [](const Cell& a, const Cell& b) { return a.text == b.text; };
    if (*choice == kTab && std::ranges::equal(leading[kTab], leading[kBlank], same)) {
      const bool aligned = splitters_[kTab].cell(0).empty() || splitters_[kTab].cell(1).empty();
      ++(aligned ? aligned_with_tabs_ : tab_or_blank_);
    } else if (*choice != kBlank || Trim(line).size() == line.size() || !Contains(line, "\t")) {
      ++votes_[*choice];
    } else {
      ++aligned_with_tabs_;
    }
  }

  StatusOr<char> Winner() const {
    std::array<size_t, kSeparators.size()> votes = votes_;
    // Lines that tabs and blanks cut alike side with blanks only in a file that mixes the two.
    const bool mixed = votes[kTab] == 0 && (votes[kBlank] * 4 > tab_or_blank_ ||
                                            aligned_with_tabs_ * 2 > tab_or_blank_);
    votes[mixed ? kBlank : kTab] += tab_or_blank_ + aligned_with_tabs_;
    const size_t best = std::ranges::max_element(votes) - votes.begin();
    const size_t most_cuts = *std::max_element(cuts_.begin(), cuts_.begin() + kBlank);
    if (votes[best] > 0 && votes[best] * 2 >= most_cuts) return kSeparators[best];

    // No separator has won, so the ids themselves hold some, as in "auth0|17,auth0|42".
    std::vector<char> candidates;
    for (size_t i = 0; i < kSeparators.size(); ++i) {
      const bool cuts_most = cuts_[i] > 0 && cuts_[i] * 2 > most_cuts;
      if (cuts_most) candidates.push_back(kSeparators[i]);
    }
    if (candidates.empty()) {
      return InvalidArgument("found only one column in {}; name what parts them with --separator",
                             Quote(first_line_));
    }
    if (candidates.size() == 1) return candidates[0];
    return InvalidArgument("either {} or {} could part the columns of {}; choose with --separator",
                           SeparatorName(candidates[0]), SeparatorName(candidates[1]),
                           Quote(first_line_));
  }

 private:
  std::vector<Splitter> splitters_;
  std::array<size_t, kSeparators.size()> votes_ = {};
  std::array<size_t, kSeparators.size()> cuts_ = {};  // Lines with two cells, plain or not.
  size_t tab_or_blank_ = 0;
  size_t aligned_with_tabs_ = 0;
  std::string_view first_line_;
};

}  // namespace

std::optional<char> DeclaredSeparator(std::string_view line) {
  constexpr std::string_view kPrefix = "sep=";
  if (line.size() > 2 && line.front() == '"' && line.back() == '"') {
    line = line.substr(1, line.size() - 2);
  }
  if (line.size() != kPrefix.size() + 1 || !Lower(line).starts_with(kPrefix)) return std::nullopt;
  return line.back();
}

StatusOr<char> DetectSeparator(const Sample& sample) {
  Ballot ballot;
  for (const Line& line : sample.lines) {
    if (line.number == 1) {
      if (const std::optional<char> declared = DeclaredSeparator(line.text)) return *declared;
    }
    if (!IsBlankOrComment(line.text) && !ParseFooter(line.text)) ballot.Add(line.text);
  }
  return ballot.Winner();
}

std::string SeparatorName(char separator) {
  constexpr std::array<std::string_view, kSeparators.size()> kNames = {
      "tabs", "pipes", "semicolons", "commas", "spaces"};
  const size_t index = std::ranges::find(kSeparators, separator) - kSeparators.begin();
  return index < kNames.size() ? std::string(kNames[index]) : Quote({&separator, 1});
}

}  // namespace kith::graphfile
