#pragma once

#include <functional>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "base/disk_file.h"

namespace kith::ops {

// A file in TMPDIR that goes when it is closed.
StatusOr<DiskFile> OpenScratchFile();

// Sorts records by key, in bounded memory and a scratch file.
class Sorter {
 public:
  // The views last for the call.
  using Visitor = std::function<Status(std::string_view key, std::string_view value)>;

  static constexpr size_t kUsualRunBytes = size_t{32} << 20;
  explicit Sorter(size_t run_bytes = kUsualRunBytes) : run_bytes_(run_bytes) {}

  Status Add(std::string_view key, std::string_view value);
  // Visits all in order, and stops at the first error. It may be called again, but Add may not.
  Status ForEach(const Visitor& visit);

  uint64_t size() const { return size_; }

 private:
  // The bytes from `start` to `end` of the file are in order.
  struct Run {
    uint64_t start = 0;
    uint64_t end = 0;
  };
  class RunReader;

  Status WriteRun();

  const size_t run_bytes_;
  std::string held_;
  std::vector<uint32_t> starts_;  // Of the records in `held_`.
  std::optional<DiskFile> file_;
  std::vector<Run> runs_;
  uint64_t size_ = 0;
};

}  // namespace kith::ops
