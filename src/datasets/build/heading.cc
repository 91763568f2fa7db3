#include "datasets/build/heading.h"

#include <algorithm>

#include "base/limits.h"
#include "graphfile/ids.h"
#include "graphfile/table/column_names.h"
#include "graphfile/text.h"

namespace kith::dataset {
namespace {

bool CouldNameColumn(std::string_view text) {
  using graphfile::IsLetter;
  const auto is_in_name = [](char c) {
    return IsLetter(c) || graphfile::IsDigit(c) || !graphfile::IsAscii(c) ||
           graphfile::Contains("_-. ()", {&c, 1});
  };
  return text.size() <= kMaxNameBytes && std::ranges::any_of(text, IsLetter) &&
         std::ranges::all_of(text, is_in_name) &&
         graphfile::ShapeOf(text) == graphfile::Shape::kWord;
}

}  // namespace

FirstLine JudgeFirstLine(std::span<const SampleRecord> records) {
  using graphfile::Shape;
  const auto& [key, value] = records.front();
  const std::string_view first_column = std::string_view(value).substr(0, value.find('\t'));
  if (!CouldNameColumn(key) || !CouldNameColumn(first_column)) return FirstLine::kRecord;
  graphfile::ValueSet below;
  for (const SampleRecord& record : records.subspan(1)) {
    if (record.key == key) continue;
    // As `user1` is above `user2`.
    if (graphfile::Stem(record.key) == graphfile::Stem(key)) {
      return FirstLine::kRecord;
    }
    below.Add(record.key);
  }
  const bool is_unlike = below.shape() != Shape::kWord && below.shape() != Shape::kMixed;
  const bool is_name = graphfile::Lower(graphfile::Trim(key)) == "key" || graphfile::NamesId(key) ||
                       (key.size() > 1 && graphfile::RoleOf(key) != graphfile::Role::kUnknown);
  if (is_name && is_unlike) return FirstLine::kHeading;
  return is_name || is_unlike ? FirstLine::kLikelyHeading : FirstLine::kUnknown;
}

}  // namespace kith::dataset
