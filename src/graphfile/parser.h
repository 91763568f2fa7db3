// The top of the reader: one parser for each format, from lines to rows.
#pragma once

#include <algorithm>
#include <cstdint>
#include <memory>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "base/ids.h"
#include "base/status.h"
#include "graphfile/bytes/line_reader.h"
#include "graphfile/edge_types.h"
#include "graphfile/reader.h"
#include "graphfile/settings.h"

namespace kith::graphfile {

// A matrix's size or a METIS header makes users that the file never mentions. Past this many, a few
// bytes could fill the importer's memory.
inline constexpr uint64_t kMaxUnmentionedUsers = 1'000'000;

inline constexpr size_t kMaxWarnings = 20;

struct TableLayout;

// What the parsers of one graph's files share. It outlives them, and is not moved.
struct Context {
  const Settings settings;
  const bool has_parts = false;
  EdgeTypes types{settings};
  std::shared_ptr<const TableLayout> last_table;
  std::vector<std::string> warnings;

  void Warn(std::string text) {
    if (warnings.size() < kMaxWarnings && std::ranges::count(warnings, text) == 0) {
      warnings.push_back(std::move(text));
    }
  }
};

class Parser {
 public:
  virtual ~Parser() = default;

  // The next row, or null at the end of the lines or after Fail. Not called again after that.
  virtual const Row* Next() = 0;
  virtual std::string Description() const = 0;
  // Whether rows may say what type of edge they are.
  virtual bool names_types() const { return false; }

  // Not OK if the lines do not add up to what the file declared.
  const Status& status() const { return status_; }

 protected:
  // These make the row that Next returns.
  const Row* Give(const Row& row) { return &(row_ = row); }
  const Row* GiveEdge(uint64_t line, uint64_t from, uint64_t to) {
    id1_ = std::to_string(from);
    id2_ = std::to_string(to);
    return Give({.line = line, .id1 = id1_, .id2 = id2_});
  }
  const Row* GiveUser(uint64_t line, uint64_t user) {
    id1_ = std::to_string(user);
    return Give({.kind = Row::Kind::kUser, .line = line, .id1 = id1_});
  }
  const Row* Reject(uint64_t line, std::string reason) {
    reason_ = std::move(reason);
    return Give({.kind = Row::Kind::kRejected, .line = line, .reason = reason_});
  }
  const Row* Reject(uint64_t line, const Status& cause) {
    return Reject(line, std::string(MessageOf(cause)));
  }
  const Row* RejectLongLine(uint64_t line) {
    return Reject(line, fmt::format("the line is longer than {} MiB", kMaxLineBytes / kMiB));
  }
  const Row* RejectMarked(uint64_t line, std::string_view id) {
    return Reject(line, fmt::format("{} could be a comment or a user; put a space after the mark, "
                                    "or the id in double quotes",
                                    Quote(id)));
  }
  // For an error of IdRules::Check about the id in `place`.
  const Row* RejectOrFail(uint64_t line, std::string_view place, const Status& status) {
    if (!absl::IsInvalidArgument(status))
      return Fail(WithContext(status, fmt::format("line {}", line)));
    return Reject(line, fmt::format("{} {}", place, MessageOf(status)));
  }
  const Row* Fail(Status status) {
    status_ = std::move(status);
    return nullptr;
  }

 private:
  Row row_;
  std::string id1_;
  std::string id2_;
  std::string reason_;
  Status status_;
};

// These start at the beginning of `lines`, which outlives the parser.
using ParserOr = StatusOr<std::unique_ptr<Parser>>;
ParserOr ParseTable(LineReader& lines, const Sample& sample, Context& context);
ParserOr ParseAdjacencyList(LineReader& lines, const Sample& sample, const Settings& settings);
ParserOr ParseMatrixMarket(LineReader& lines, const Settings& settings);
ParserOr ParseMetis(LineReader& lines, Context& context);
ParserOr ParseJsonLines(LineReader& lines, const Sample& sample, Context& context);

// Gives the rows of `events`, but as skipped those that remove an edge and those that a later one
// removes. It holds all of them in memory.
std::unique_ptr<Parser> ApplyRemovals(std::unique_ptr<Parser> events, bool symmetric);

bool IsAdjacencyList(const Sample& sample, const Settings& settings);
// Whether the sample is a Matrix Market file; `named` if the file's name says so.
bool IsMatrixMarket(const Sample& sample, bool named);
// Whether the sample is a METIS file. InvalidArgument, naming --format, if it is as good an edge
// list.
StatusOr<bool> IsMetis(const Sample& sample, bool named);

}  // namespace kith::graphfile
