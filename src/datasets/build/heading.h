// Tells a heading from the first record of a dataset's input.
#pragma once

#include <span>
#include <string>

namespace kith::dataset {

struct SampleRecord {
  std::string key;
  std::string value;
};

enum class FirstLine {
  kHeading,        // Like `user_id,suggestions` above numbers.
  kLikelyHeading,  // It has the name of a column, or is unlike the records below, but not both.
  kUnknown,        // Two words, above words.
  kRecord,         // Its key or its value is nothing that a column would be called.
};

// `records` are the input's first, and there is at least one.
FirstLine JudgeFirstLine(std::span<const SampleRecord> records);

}  // namespace kith::dataset
