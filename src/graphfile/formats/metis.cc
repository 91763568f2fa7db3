// METIS: a line `users edges [flags [weights]]`, then one line of neighbours for each user.
#include <algorithm>
#include <span>
#include <utility>
#include <vector>

#include "base/ids.h"
#include "graphfile/parser.h"
#include "graphfile/text.h"

namespace kith::graphfile {
namespace {

struct Header {
  uint64_t users = 0;
  uint64_t edges = 0;
  uint64_t leading_numbers = 0;  // A user's size and weights, before its neighbours.
  bool edge_weights = false;     // Whether a weight follows each neighbour.
};

std::optional<Header> ParseHeader(std::string_view line) {
  const auto users = ParseInteger<uint32_t>(TakeWord(line));
  const auto edges = ParseInteger<int64_t>(TakeWord(line));
  std::string flags(TakeWord(line));
  const std::string_view weights_text = TakeWord(line);
  const auto weights = weights_text.empty() ? 1 : ParseInteger<uint16_t>(weights_text);
  if (!users || !edges || *edges < 0 || !weights || !Trim(line).empty() || flags.size() > 3 ||
      flags.find_first_not_of("01") != std::string::npos) {
    return std::nullopt;
  }
  flags.insert(0, 3 - flags.size(), '0');
  const uint64_t sizes = flags[0] == '1' ? 1 : 0;
  return Header{*users, static_cast<uint64_t>(*edges),
                sizes + (flags[1] == '1' ? std::max<uint64_t>(*weights, 1) : 0), flags[2] == '1'};
}

std::string_view SkipLeadingNumbers(std::string_view line, const Header& header) {
  for (uint64_t i = 0; i < header.leading_numbers && !line.empty(); ++i) TakeWord(line);
  return line;
}

// Takes the next neighbour. Empty at the end of the line.
std::string_view TakeNeighbour(std::string_view& rest, const Header& header) {
  const std::string_view neighbour = TakeWord(rest);
  if (header.edge_weights) TakeWord(rest);
  return neighbour;
}

class MetisParser final : public Parser {
 public:
  MetisParser(LineReader& lines, Header header, uint64_t header_line, Context& context)
      : lines_(lines), context_(context), header_(header), line_(header_line) {}

  const Row* Next() override {
    if (const std::string_view word = TakeNeighbour(rest_, header_); !word.empty()) {
      ++entries_;
      const uint64_t neighbour = ParseInteger(word).value_or(0);
      loops_ += neighbour == user_ ? 1 : 0;
      if (neighbour >= 1 && neighbour <= header_.users) return GiveEdge(line_, user_, neighbour);
      return Reject(line_, fmt::format("neighbour {} is not a number from 1 to {}", Quote(word),
                                       header_.users));
    }
    while (const Line* line = lines_.Next()) {
      if (IsComment(line->text)) continue;
      line_ = line->number;
      if (user_ == header_.users) {
        if (Trim(line->text).empty() && !line->too_long) continue;
        // A stray empty line gives every later list to the wrong user, so no row can be trusted.
        return Fail(InvalidArgument(
            "line {} is past the {} users that the METIS header declares (an empty line is a "
            "user); for a plain edge list give --format edges",
            line_, header_.users));
      }
      ++user_;
      if (line->too_long) return RejectLongLine(line_);
      rest_ = SkipLeadingNumbers(line->text, header_);
      return GiveUser(line_, user_);
    }
    if (!lines_.status().ok()) return nullptr;
    if (user_ == header_.users) return CheckEdges();
    // Editors remove the empty lines of the last users.
    if (entries_ < 2 * header_.edges || header_.users - user_ > kMaxUnmentionedUsers) {
      return Fail(DataLoss("is cut short: the METIS header declares {} users, but {} have a line",
                           header_.users, user_));
    }
    return GiveUser(line_, ++user_);
  }

  std::string Description() const override {
    return fmt::format("METIS, {} users, {} edges given from both ends", header_.users,
                       header_.edges);
  }

 private:
  // A loop is listed once. So is every edge of a directed graph, which some programs write.
  const Row* CheckEdges() {
    const uint64_t declared = 2 * header_.edges;
    if (entries_ == header_.edges || (entries_ <= declared && entries_ + loops_ >= declared)) {
      return nullptr;
    }
    const std::string counts = fmt::format(
        "the METIS header declares {} edges, which make {} neighbours, but {} are listed",
        header_.edges, declared, entries_);
    if (entries_ < declared) return Fail(DataLoss("is cut short: {}", counts));
    context_.Warn(counts);
    return nullptr;
  }

  LineReader& lines_;
  Context& context_;
  const Header header_;
  uint64_t line_;
  uint64_t user_ = 0;
  std::string_view rest_;  // What is left of the present user's line.
  uint64_t entries_ = 0;
  uint64_t loops_ = 0;
};

// What the lines after a header say when they are read as lists of neighbours.
struct Lists {
  uint64_t users = 0;
  std::vector<std::pair<uint64_t, uint64_t>> entries;  // Sorted; 0 stands for a bad neighbour.
  bool same_lengths = true;  // Whether all lines are equally long, as in an edge list.
};

size_t CountWords(std::string_view line) {
  size_t words = 0;
  while (!TakeWord(line).empty()) ++words;
  return words;
}

Lists ReadLists(std::span<const Line> lines, const Header& header) {
  Lists lists;
  size_t length = 0;
  for (const Line& line : lines) {
    if (IsComment(line.text)) continue;
    ++lists.users;
    const size_t words = CountWords(line.text);
    if (length == 0) length = words;
    lists.same_lengths = lists.same_lengths && (words == 0 || words == length);
    std::string_view rest = SkipLeadingNumbers(line.text, header);
    for (std::string_view word; !(word = TakeNeighbour(rest, header)).empty();) {
      lists.entries.emplace_back(lists.users, ParseInteger(word).value_or(0));
    }
  }
  std::ranges::sort(lists.entries);
  return lists;
}

// Whether the lists agree with the header and, as far as the sample shows, with each other.
bool AreConsistent(const Lists& lists, const Header& header, bool whole_file) {
  size_t mutual = 0;
  for (const auto& [user, neighbour] : lists.entries) {
    if (neighbour == 0 || neighbour == user || std::max(user, neighbour) > header.users) {
      return false;
    }
    if (neighbour > lists.users && !whole_file) continue;
    if (!std::ranges::binary_search(lists.entries, std::pair(neighbour, user))) return false;
    ++mutual;
  }
  return mutual > 0 && (!whole_file || lists.entries.size() == 2 * header.edges);
}

}  // namespace

StatusOr<bool> IsMetis(const Sample& sample, bool named) {
  const auto first = std::ranges::find_if_not(
      sample.lines, [](const Line& line) { return IsBlankOrComment(line.text); });
  if (first == sample.lines.end()) return false;
  const std::optional<Header> header = ParseHeader(first->text);
  if (!header) return false;
  const Lists lists = ReadLists({first + 1, sample.lines.end()}, *header);
  if (!AreConsistent(lists, *header, sample.whole_file)) {
    // One that is cut short must not pass for an edge list. Its last line may be cut too.
    if (!lists.same_lengths && sample.whole_file && lists.users > 3 &&
        AreConsistent(ReadLists({first + 1, sample.lines.end() - 1}, *header), *header, false)) {
      return true;
    }
    return named && (!lists.same_lengths || (header->edges == 0 && lists.entries.empty()));
  }
  if (named || !lists.same_lengths || CountWords(first[1].text) != CountWords(first->text)) {
    return true;
  }
  return InvalidArgument(
      "is both a valid METIS graph and a valid edge list; choose with --format metis or --format "
      "edges");
}

ParserOr ParseMetis(LineReader& lines, Context& context) {
  const Line* line = lines.Next();
  while (line != nullptr && IsBlankOrComment(line->text)) line = lines.Next();
  if (line == nullptr) return InvalidArgument("has no rows");
  const std::optional<Header> header = ParseHeader(line->text);
  if (!header) {
    return InvalidArgument(
        "line {} should be a METIS header, `users edges [flags [weights]]`, but is {}; see "
        "--format",
        line->number, Quote(line->text));
  }
  return std::make_unique<MetisParser>(lines, *header, line->number, context);
}

}  // namespace kith::graphfile
