// The rows of a file that were rejected, summed by cause, in bounded memory.
#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

namespace kith::graphfile {

inline constexpr size_t kMaxListedRejections = 100;
// Rows of any further cause are counted under the last.
inline constexpr size_t kMaxRejectionCauses = 32;

struct Rejection {
  uint64_t line = 0;
  std::string reason;
};

class Rejections {
 public:
  // Reasons have one cause if they differ only in their numbers and in what they quote.
  struct Cause {
    Rejection first;
    uint64_t rows = 0;
    std::string pattern;
  };

  void Add(uint64_t line, std::string_view reason);

  // The first kMaxListedRejections.
  const std::vector<Rejection>& listed() const { return listed_; }
  // In order of first appearance.
  const std::vector<Cause>& causes() const { return causes_; }

 private:
  std::vector<Rejection> listed_;
  std::vector<Cause> causes_;
};

}  // namespace kith::graphfile
