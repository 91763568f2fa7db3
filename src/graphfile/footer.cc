#include "graphfile/footer.h"

#include "graphfile/text.h"

namespace kith::graphfile {

std::optional<Footer> ParseFooter(std::string_view line) {
  line = Trim(line);
  if (Contains(line, "\t")) return std::nullopt;
  if (line == "\\." || line.starts_with("Completion time: ") ||
      (line.starts_with("Time: ") && Contains(line, " ms"))) {
    return Footer();
  }
  if (line.starts_with("only showing top ")) return Footer{.is_excerpt = true};
  if (!Contains(line, " row")) return std::nullopt;
  const bool is_enclosed =
      Contains("([", line.substr(0, 1)) && Contains(")]", line.substr(line.size() - 1));
  if (is_enclosed) line = line.substr(1, line.size() - 2);
  const std::optional<uint64_t> rows = ParseInteger(TakeWord(line));
  if (!rows || !IsOneOf(TakeWord(line), {"row", "rows", "row(s)"})) return std::nullopt;
  const std::string_view verb = TakeWord(line);
  const bool is_known = IsOneOf(
      verb, {"in", "selected", "selected.", "affected", "returned", "fetched", "retrieved"});
  return is_known || is_enclosed ? std::optional(Footer{rows}) : std::nullopt;
}

}  // namespace kith::graphfile
