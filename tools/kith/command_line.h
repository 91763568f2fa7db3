#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "tools/kith/command.h"

namespace kith::command {

inline constexpr std::string_view kDefaultAddress = "127.0.0.1:7440";

struct Invocation {
  // Points into the table. Null if the line asks for `help` instead.
  const Command* command = nullptr;
  Arguments arguments;
  std::string help;
};

// `words` do not include the program's name. Every command also takes the common options, such as
// --addr and --json, anywhere on the line.
StatusOr<Invocation> ParseCommandLine(const Commands& commands,
                                      const std::vector<std::string>& words);

// Splits a line at blanks as a shell would, heeding quotes, backslashes and a `#` comment.
StatusOr<std::vector<std::string>> SplitWords(std::string_view line);

}  // namespace kith::command
