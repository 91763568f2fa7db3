#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "base/status.h"
#include "graphfile/bytes/line_reader.h"

namespace kith::graphfile {

// The separator that Excel's first line `sep=;` declares.
std::optional<char> DeclaredSeparator(std::string_view line);

// The separator that most lines of the sample suggest: a tab, pipe, semicolon, comma or kBlanks.
// InvalidArgument, naming --separator, if none does or two are as likely.
StatusOr<char> DetectSeparator(const Sample& sample);

// The separator's name for messages, such as "commas" or "tabs".
std::string SeparatorName(char separator);

}  // namespace kith::graphfile
