#pragma once

#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "base/disk_file.h"
#include "kith/v1/stream.pb.h"

namespace kith::ops {

// Holds pages until it is known whether they are wanted: the first pages in memory, and later ones
// in a nameless file under TMPDIR.
class PageSpool {
 public:
  // FailedPrecondition if the file cannot be written.
  Status Add(const v1::Response& page);
  // In order, until `visit` fails.
  Status ForEach(const std::function<Status(const v1::Response&)>& visit) const;

 private:
  Status Spill(const std::string& page);

  std::vector<std::string> held_;
  size_t held_bytes_ = 0;
  std::optional<DiskFile> file_;
  std::vector<size_t> spilled_sizes_;
  uint64_t file_bytes_ = 0;
};

}  // namespace kith::ops
