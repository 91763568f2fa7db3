#pragma once

#include <filesystem>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "base/status.h"
#include "server/kithd/toml_file.h"

namespace kith::kithd {

// The directory of a `kithd dev` or a `kithd shard`, locked for as long as this lives. Its label, a
// small TOML file, has the layout's version, the role, and whatever that role must remember.
class DataDirectory {
 public:
  static constexpr char kLabelFile[] = "kith-data.toml";

  // Makes the directory if need be. FailedPrecondition if another process has it, if it is another
  // role's or of a newer layout, or if it has no label and holds anything but logs and settings.
  static StatusOr<std::unique_ptr<DataDirectory>> Lock(const std::string& path,
                                                       const std::string& role);
  ~DataDirectory();
  DataDirectory(const DataDirectory&) = delete;
  DataDirectory& operator=(const DataDirectory&) = delete;

  const std::string& path() const { return path_; }
  std::string PathOf(std::string_view name) const { return std::filesystem::path(path_) / name; }

  // What the label remembers for the role. Empty for a new directory.
  const std::optional<TomlTable>& remembered() const { return remembered_; }

  // Labels a new directory, durably, before anything else is put in it; leaves any other as it is.
  // The values hold no quotes, backslashes or control characters.
  Status MaybeLabel(const TomlTable& remember);

 private:
  DataDirectory(std::string path, std::string role, int fd)
      : path_(std::move(path)), role_(std::move(role)), fd_(fd) {}

  Status TakeLock() const;
  Status ReadLabel();
  Status CheckUnused() const;

  const std::string path_;
  const std::string role_;
  const int fd_;
  std::optional<TomlTable> remembered_;
};

}  // namespace kith::kithd
