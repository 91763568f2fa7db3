#include "base/disk_file.h"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cstdio>
#include <cstring>
#include <utility>

#include <xxhash.h>

#include "base/check.h"
#include "base/ids.h"
#include "base/limits.h"

namespace kith {
namespace {

namespace fs = std::filesystem;

constexpr size_t kFileBufferBytes = 512 * kKiB;

}  // namespace

Status FileError(std::string_view verb, const fs::path& path) {
  const int error = errno;
  StatusCode code = error == ENOENT ? StatusCode::kNotFound : StatusCode::kFailedPrecondition;
  if (error == ENOSPC || error == EDQUOT || error == EFBIG) code = StatusCode::kResourceExhausted;
  return {code,
          fmt::format("cannot {} {}: {}", verb, Printable(path.native()), std::strerror(error))};
}

StatusOr<DiskFile> DiskFile::Open(const fs::path& path, Mode mode) {
  int flags = mode == Mode::kRead ? O_RDONLY : O_RDWR | O_CREAT;
  if (mode != Mode::kRead && mode != Mode::kUpdate) flags |= O_TRUNC;
  const bool is_private = mode == Mode::kSecret || mode == Mode::kScratch;
  const int fd = open(path.c_str(), flags | O_CLOEXEC, is_private ? 0600 : 0666);
  if (fd < 0) return FileError(mode == Mode::kRead ? "read" : "write", path);
  if (mode == Mode::kScratch) unlink(path.c_str());
  return DiskFile(path, fd);
}

DiskFile::DiskFile(DiskFile&& other) noexcept
    : path_(std::move(other.path_)), fd_(std::exchange(other.fd_, -1)) {}

DiskFile& DiskFile::operator=(DiskFile&& other) noexcept {
  path_.swap(other.path_);
  std::swap(fd_, other.fd_);
  return *this;
}

DiskFile::~DiskFile() {
  if (fd_ >= 0) close(fd_);
}

StatusOr<uint64_t> DiskFile::Size() const {
  struct stat facts{};
  if (fstat(fd_, &facts) != 0) return FileError("read", path_);
  return facts.st_size;
}

Status DiskFile::ReadAt(uint64_t offset, std::span<char> out) const {
  while (!out.empty()) {
    const ssize_t size = pread(fd_, out.data(), out.size(), static_cast<off_t>(offset));
    if (size < 0 && errno == EINTR) continue;
    if (size < 0) return FileError("read", path_);
    if (size == 0) return DataLoss("{} is cut short", Printable(path_.native()));
    out = out.subspan(size);
    offset += size;
  }
  return OkStatus();
}

Status DiskFile::WriteAt(uint64_t offset, std::string_view bytes) const {
  while (!bytes.empty()) {
    const ssize_t size = pwrite(fd_, bytes.data(), bytes.size(), static_cast<off_t>(offset));
    if (size < 0 && errno == EINTR) continue;
    if (size < 0) return FileError("write", path_);
    bytes.remove_prefix(size);
    offset += size;
  }
  return OkStatus();
}

void DiskFile::StartSync(uint64_t offset, uint64_t size) const {
  sync_file_range(fd_, static_cast<off_t>(offset), static_cast<off_t>(size), SYNC_FILE_RANGE_WRITE);
}

Status DiskFile::Lock() const {
  if (flock(fd_, LOCK_EX | LOCK_NB) == 0) return OkStatus();
  return errno == EWOULDBLOCK
             ? FailedPrecondition("{} is in use by another process", Quote(path_.native()))
             : FileError("lock", path_);
}

Status DiskFile::Sync() const { return fsync(fd_) == 0 ? OkStatus() : FileError("write", path_); }

StatusOr<uint64_t> DiskFile::Checksum(uint64_t offset, uint64_t size) const {
  RunningChecksum checksum;
  std::string buffer;
  for (const uint64_t end = offset + size; offset < end; offset += buffer.size()) {
    buffer.resize(std::min(kFileBufferBytes, end - offset));
    KITH_RETURN_IF_ERROR(ReadAt(offset, buffer));
    checksum.Add(buffer);
  }
  return checksum.value();
}

StatusOr<std::shared_ptr<const std::string_view>> DiskFile::Map() const {
  KITH_ASSIGN_OR_RETURN(const uint64_t size, Size());
  if (size == 0) return std::make_shared<const std::string_view>();
  void* start = mmap(nullptr, size, PROT_READ, MAP_SHARED, fd_, 0);
  if (start == MAP_FAILED) return FileError("map", path_);
  madvise(start, size, MADV_RANDOM);
  return std::shared_ptr<const std::string_view>(
      new std::string_view(static_cast<const char*>(start), size),
      [start](const std::string_view* bytes) {
        munmap(start, bytes->size());
        delete bytes;
      });
}

RunningChecksum::RunningChecksum()
    : state_(XXH3_createState(), [](XXH3_state_t* state) { XXH3_freeState(state); }) {
  KITH_CHECK(XXH3_64bits_reset(state_.get()) == XXH_OK);
}

void RunningChecksum::Add(std::string_view bytes) {
  XXH3_64bits_update(state_.get(), bytes.data(), bytes.size());
}

uint64_t RunningChecksum::value() const { return XXH3_64bits_digest(state_.get()); }

StatusOr<FileWriter> FileWriter::Create(const fs::path& path) {
  KITH_ASSIGN_OR_RETURN(DiskFile file, DiskFile::Open(path, DiskFile::Mode::kReplace));
  return FileWriter(std::move(file));
}

Status FileWriter::Append(std::string_view bytes) {
  buffer_.append(bytes);
  return buffer_.size() < kFileBufferBytes ? OkStatus() : Flush();
}

Status FileWriter::Flush() {
  constexpr uint64_t kSyncStepBytes = 8 * kMiB;
  KITH_RETURN_IF_ERROR(file_.WriteAt(written_, buffer_));
  checksum_.Add(buffer_);
  const uint64_t step = written_ / kSyncStepBytes;
  written_ += buffer_.size();
  buffer_.clear();
  if (written_ / kSyncStepBytes > step) file_.StartSync(step * kSyncStepBytes, kSyncStepBytes);
  return OkStatus();
}

StatusOr<std::string> ReadFile(const fs::path& path, size_t max_bytes) {
  const std::unique_ptr<std::FILE, int (*)(std::FILE*)> file(
      path == "-" ? nullptr : std::fopen(path.c_str(), "rbe"), std::fclose);
  std::FILE* stream = path == "-" ? stdin : file.get();
  if (stream == nullptr) return FileError("read", path);
  std::string contents;
  char buffer[16 * kKiB];
  while (const size_t size = std::fread(buffer, 1, sizeof buffer, stream)) {
    contents.append(buffer, size);
    if (contents.size() > max_bytes) {
      return InvalidArgument("{} is over the limit of {} bytes", Printable(path.native()),
                             max_bytes);
    }
  }
  if (std::ferror(stream) != 0) return FileError("read", path);
  return contents;
}

Status ReplaceFile(const fs::path& path, std::string_view contents, DiskFile::Mode mode) {
  const fs::path draft = path.parent_path() / fmt::format(".{}.new", path.filename().native());
  unlink(draft.c_str());  // One left behind would keep its permissions.
  KITH_ASSIGN_OR_RETURN(const DiskFile file, DiskFile::Open(draft, mode));
  KITH_RETURN_IF_ERROR(file.WriteAt(0, contents));
  KITH_RETURN_IF_ERROR(file.Sync());
  if (std::rename(draft.c_str(), path.c_str()) != 0) return FileError("write", path);
  return SyncDirectory(path.has_parent_path() ? path.parent_path() : ".");
}

Status MakeDirectories(const fs::path& path) {
  std::error_code error;
  fs::create_directories(path, error);
  errno = error.value();
  return error ? FileError("make the directory", path) : OkStatus();
}

Status SyncDirectory(const fs::path& path) {
  KITH_ASSIGN_OR_RETURN(const DiskFile directory, DiskFile::Open(path, DiskFile::Mode::kRead));
  return directory.Sync();
}

}  // namespace kith
