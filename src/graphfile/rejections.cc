#include "graphfile/rejections.h"

#include <algorithm>

#include "graphfile/text.h"

namespace kith::graphfile {
namespace {

std::string PatternOf(std::string_view reason) {
  std::string pattern(reason);
  if (const size_t first = pattern.find('\''); first != std::string::npos) {
    pattern.erase(first, pattern.rfind('\'') - first);
  }
  std::erase_if(pattern, IsDigit);
  return pattern;
}

}  // namespace

void Rejections::Add(uint64_t line, std::string_view reason) {
  if (listed_.size() < kMaxListedRejections) listed_.push_back({line, std::string(reason)});
  std::string pattern = PatternOf(reason);
  if (const auto known = std::ranges::find(causes_, pattern, &Cause::pattern);
      known != causes_.end()) {
    ++known->rows;
  } else if (causes_.size() > kMaxRejectionCauses) {
    ++causes_.back().rows;
  } else if (causes_.size() == kMaxRejectionCauses) {
    causes_.push_back({{line, "other causes"}, 1});
  } else {
    causes_.push_back({{line, std::string(reason)}, 1, std::move(pattern)});
  }
}

}  // namespace kith::graphfile
