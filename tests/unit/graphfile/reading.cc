#include "unit/graphfile/reading.h"

#include <gtest/gtest.h>

#include "base/ids.h"

namespace kith::graphfile {
namespace {

std::string TextOf(const Row& row) {
  switch (row.kind) {
    case Row::Kind::kEdge:
      return fmt::format("{}>{}{}{}{}", row.id1, row.id2, row.type.empty() ? "" : " as ", row.type,
                         row.time ? fmt::format("@{}", *row.time) : "");
    case Row::Kind::kUser:
      return fmt::format("user {}", row.id1);
    case Row::Kind::kRecord:
      return "record";
    case Row::Kind::kSkipped:
      return "skipped";
    case Row::Kind::kRejected:
      break;
  }
  return fmt::format("rejected {}: {}", row.line, row.reason);
}

// A * stays within one row, so that it cannot hide others.
bool Matches(std::string_view text, std::string_view pattern) {
  const size_t star = pattern.find('*');
  if (star == std::string_view::npos) return text == pattern;
  if (!text.starts_with(pattern.substr(0, star))) return false;
  for (text.remove_prefix(star);; text.remove_prefix(1)) {
    if (Matches(text, pattern.substr(star + 1))) return true;
    if (text.empty() || text.starts_with(" | ")) return false;
  }
}

}  // namespace

std::string Transcribe(const StatusOr<std::unique_ptr<Reader>>& reader) {
  std::string text;
  const auto add = [&text](const std::string& item) { text += (text.empty() ? "" : " | ") + item; };
  while (const Row* row = reader.ok() ? (*reader)->Next() : nullptr) add(TextOf(*row));
  const Status status = reader.ok() ? (*reader)->status() : reader.status();
  if (status.ok()) {
    for (const std::string& warning : (*reader)->Warnings()) add("warning: " + warning);
  }
  if (!status.ok()) add(fmt::format("error: {}", MessageOf(status)));
  return text;
}

std::string Read(std::string_view bytes, const ReaderOptions& options, const std::string& name) {
  return Transcribe(Reader::FromBytes(std::string(bytes), name, options));
}

void ExpectAll(const std::vector<Example>& examples) {
  for (const Example& example : examples) {
    const std::string found = Read(example.bytes, example.options, example.name);
    EXPECT_TRUE(Matches(found, example.expected))
        << "    file: " << Printable(example.bytes.substr(0, 200))
        << "\nexpected: " << example.expected << "\n   found: " << found.substr(0, 400);
  }
}

std::string Repeat(std::string_view text, size_t times) {
  std::string repeated;
  for (size_t i = 0; i < times; ++i) repeated += text;
  return repeated;
}

}  // namespace kith::graphfile
