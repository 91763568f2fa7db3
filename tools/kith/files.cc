#include "tools/kith/files.h"

#include <unistd.h>

namespace kith::command {

namespace fs = std::filesystem;

Output::~Output() {
  if (!draft_.empty()) unlink(draft_.c_str());
}

Status Output::Open(const fs::path& path) {
  if (path == "-") return OkStatus();
  path_ = path;
  std::error_code ignored;
  const fs::file_status old = fs::symlink_status(path, ignored);
  if (!path.empty() && (!fs::exists(old) || fs::is_regular_file(old))) {
    draft_ = fmt::format("{}.{}.part", path.string(), getpid());
  }
  file_.reset(std::fopen((draft_.empty() ? path : draft_).c_str(), "wbe"));
  if (!file_) return FileError("write", path_);
  if (fs::is_regular_file(old)) fs::permissions(draft_, old.permissions(), ignored);
  return OkStatus();
}

Status Output::Write(std::string_view text) {
  if (std::fwrite(text.data(), 1, text.size(), stream()) == text.size()) return OkStatus();
  return FileError("write", path_);
}

Status Output::Finish() {
  if (std::fflush(stream()) != 0) return FileError("write", path_);
  if (draft_.empty()) return OkStatus();
  if (fsync(fileno(stream())) != 0 || std::rename(draft_.c_str(), path_.c_str()) != 0) {
    return FileError("write", path_);
  }
  draft_.clear();
  return OkStatus();
}

}  // namespace kith::command
