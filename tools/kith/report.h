// What a command prints: the same facts as text for people or as JSON for scripts.
#pragma once

#include <cstdio>
#include <optional>
#include <string>
#include <string_view>

#include "base/ids.h"
#include "base/status.h"
#include "report/json.h"
#include "report/text.h"

namespace kith::command {

using report::List;
using report::ListOf;
using report::Properties;
using report::Record;
using report::Table;
using report::Time;
using report::ToJson;
using report::ToText;
using report::Value;

struct Report {
  // Empty if the command has written to standard output itself.
  Record data;
  // For people; Properties(data) if not set.
  std::optional<std::string> text;
  // If not OK, the command fails after it has printed the report.
  Status status;
  // For people: follows the text, on standard error.
  std::string footnote;
};

// Writes a line to standard error, with users' text made printable.
inline void Note(std::string_view text) { std::fputs((Printable(text) + '\n').c_str(), stderr); }

}  // namespace kith::command
