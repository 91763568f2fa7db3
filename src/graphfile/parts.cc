#include "graphfile/parts.h"

#include <algorithm>
#include <filesystem>

#include "base/ids.h"
#include "graphfile/detect.h"
#include "graphfile/text.h"

namespace kith::graphfile {
namespace {

namespace fs = std::filesystem;

// Neo4j keeps the header in a file of its own, which must come first.
auto OrderOf(const fs::path& file) {
  return std::pair(!Contains(Lower(file.filename().string()), "header"), file);
}

// `split` numbers its parts in their extensions.
std::string KindOf(const fs::path& file) {
  const std::string extension = ExtensionOf(file.filename().string());
  return IsDigits(extension) || (extension.size() == 2 && extension != "md") ? "" : extension;
}

StatusOr<std::vector<fs::path>> ListFolder(const fs::path& folder) {
  std::vector<fs::path> files;
  std::error_code error;
  for (fs::recursive_directory_iterator next(folder, error), end; !error && next != end;
       next.increment(error)) {
    if (Contains("._", next->path().filename().string().substr(0, 1))) {
      next.disable_recursion_pending();
    } else if (std::error_code ignored; !next->is_directory(ignored)) {
      files.push_back(next->path());
    }
    if (files.size() > kMaxParts) return InvalidArgument("has over {} files", kMaxParts);
  }
  if (error) return FailedPrecondition("cannot be listed: {}", error.message());
  if (files.empty()) return InvalidArgument("is a directory with no files to read");
  std::ranges::sort(files, {}, OrderOf);
  for (const fs::path& file : files) {
    if (KindOf(file) == KindOf(files.front())) continue;
    return InvalidArgument(
        "is a directory with files of several kinds, such as {} and {}; name those to read",
        Quote(files.front().filename().string()), Quote(file.filename().string()));
  }
  return files;
}

Part PartAt(const std::string& path) {
  std::error_code error;
  const uint64_t bytes = fs::file_size(path, error);
  return {path, error || path == "-" ? std::nullopt : std::optional(bytes)};
}

}  // namespace

StatusOr<std::vector<Part>> ListParts(std::span<const std::string> paths) {
  std::vector<Part> parts;
  for (const std::string& path : paths) {
    if (std::error_code ignored; path == "-" || !fs::is_directory(path, ignored)) {
      parts.push_back(PartAt(path));
      continue;
    }
    const StatusOr<std::vector<fs::path>> files = ListFolder(path);
    KITH_RETURN_IF_ERROR(WithContext(files.status(), Printable(path)));
    for (const fs::path& file : *files) parts.push_back(PartAt(file));
  }
  if (parts.empty() || parts.size() > kMaxParts) {
    return InvalidArgument("a graph is read from 1 to {} files", kMaxParts);
  }
  return parts;
}

}  // namespace kith::graphfile
