#include "ops/import/request_spool.h"

#include <unistd.h>

#include <array>

#include "base/disk_file.h"

namespace kith::ops {
namespace {

constexpr char kSpoolName[] = "a temporary file (TMPDIR says where)";

}  // namespace

Status RequestSpool::Add(uint64_t line, const v1::Request& request) {
  if (!file_) {
    std::error_code ignored;
    std::string path = std::filesystem::temp_directory_path(ignored) / "kith-import-XXXXXX";
    const int fd = mkstemp(path.data());
    if (fd < 0) return FileError("make", kSpoolName);
    unlink(path.c_str());
    file_.reset(fdopen(fd, "w+b"));
    if (!file_) return FileError("make", kSpoolName);
  }
  const std::string bytes = request.SerializeAsString();
  const std::array<uint64_t, 2> head = {line, bytes.size()};
  std::fwrite(head.data(), sizeof head, 1, file_.get());
  std::fwrite(bytes.data(), bytes.size(), 1, file_.get());
  ++size_;
  return std::ferror(file_.get()) == 0 ? OkStatus() : FileError("write", kSpoolName);
}

Status RequestSpool::ForEach(const std::function<Status(uint64_t, v1::Request)>& visit) {
  if (file_ && std::fseek(file_.get(), 0, SEEK_SET) != 0) return FileError("write", kSpoolName);
  std::string bytes;
  for (uint64_t i = 0; i < size_; ++i) {
    std::array<uint64_t, 2> head{};
    if (std::fread(head.data(), sizeof head, 1, file_.get()) != 1) {
      return FileError("read", kSpoolName);
    }
    bytes.resize(head[1]);
    v1::Request request;
    if (std::fread(bytes.data(), bytes.size(), 1, file_.get()) != 1 ||
        !request.ParseFromString(bytes)) {
      return FileError("read", kSpoolName);
    }
    KITH_RETURN_IF_ERROR(visit(head[0], std::move(request)));
  }
  return OkStatus();
}

}  // namespace kith::ops
