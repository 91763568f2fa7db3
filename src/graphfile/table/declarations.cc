#include "graphfile/table/declarations.h"

#include "graphfile/text.h"

namespace kith::graphfile {

Declarations ReadDeclarations(const Sample& sample) {
  Declarations declared;
  for (const Line& line : sample.lines) {
    if (!IsBlankOrComment(line.text)) break;
    if (Trim(line.text).empty()) continue;
    std::string_view rest = line.text.substr(1);
    const std::string_view first = TakeWord(rest);
    if (line.number == 1 && line.text.starts_with('%') && IsOneOf(first, {"sym", "asym", "bip"})) {
      declared = {true, first == "sym", first == "bip", TakeWord(rest) == "dynamic"};
    } else if (line.number == 2 && declared.konect && IsDigits(TakeWord(rest))) {
      declared.rows = ParseInteger(first);
    } else if (!declared.konect && first == "Nodes:" && IsDigits(TakeWord(rest)) &&
               TakeWord(rest) == "Edges:") {
      declared.rows = ParseInteger(TakeWord(rest));
    }
  }
  return declared;
}

}  // namespace kith::graphfile
