#pragma once

#include <cstdio>
#include <filesystem>
#include <memory>
#include <string>
#include <string_view>

#include "base/disk_file.h"

namespace kith::command {

struct FileCloser {
  void operator()(std::FILE* file) const { std::fclose(file); }
};
using File = std::unique_ptr<std::FILE, FileCloser>;

// Standard output, or a file. A regular file takes its name only in Finish, so a command that fails
// leaves the old one as it was.
class Output {
 public:
  Output() = default;
  ~Output();
  Output(const Output&) = delete;
  Output& operator=(const Output&) = delete;

  // Before any Write. "-" leaves it standard output.
  Status Open(const std::filesystem::path& path);
  Status Write(std::string_view text);
  Status Finish();

  bool is_file() const { return file_ != nullptr; }

 private:
  std::FILE* stream() const { return file_ ? file_.get() : stdout; }

  std::filesystem::path path_ = "standard output";
  std::filesystem::path draft_;  // Empty unless there is one to rename or remove.
  File file_;
};

}  // namespace kith::command
