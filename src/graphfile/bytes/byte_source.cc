#include "graphfile/bytes/byte_source.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cerrno>
#include <system_error>
#include <utility>

namespace kith::graphfile {
namespace {

std::string LastError() { return std::generic_category().message(errno); }

class FileSource final : public StoredSource {
 public:
  FileSource(int descriptor, std::optional<uint64_t> size) : descriptor_(descriptor), size_(size) {}
  ~FileSource() override { close(descriptor_); }
  FileSource(const FileSource&) = delete;
  FileSource& operator=(const FileSource&) = delete;

  uint64_t bytes_read() const override { return position_; }
  std::optional<uint64_t> total_bytes() const override { return size_; }

 private:
  StatusOr<size_t> Produce(std::span<char> out) override {
    ssize_t size = 0;
    do {
      size = read(descriptor_, out.data(), out.size());
    } while (size < 0 && errno == EINTR);
    if (size < 0) return DataLoss("cannot be read: {}", LastError());
    position_ += size;
    return static_cast<size_t>(size);
  }

  const int descriptor_;
  const std::optional<uint64_t> size_;
  uint64_t position_ = 0;
};

class MemorySource final : public StoredSource {
 public:
  explicit MemorySource(std::string bytes) : bytes_(std::move(bytes)) {}

  uint64_t bytes_read() const override { return position_; }
  std::optional<uint64_t> total_bytes() const override { return bytes_.size(); }

 private:
  StatusOr<size_t> Produce(std::span<char> out) override {
    const size_t size = bytes_.copy(out.data(), out.size(), position_);
    position_ += size;
    return size;
  }

  const std::string bytes_;
  size_t position_ = 0;
};

}  // namespace

StatusOr<size_t> ByteSource::Read(std::span<char> out) {
  if (consumed_ < peeked_.size()) {
    const size_t size = peeked_.copy(out.data(), out.size(), consumed_);
    consumed_ += size;
    return size;
  }
  if (ended_) return 0;
  KITH_ASSIGN_OR_RETURN(const size_t size, Produce(out));
  ended_ = size == 0;
  return size;
}

StatusOr<std::string_view> ByteSource::Peek(size_t size) {
  while (peeked_.size() - consumed_ < size && !ended_) {
    peeked_.erase(0, std::exchange(consumed_, 0));
    const size_t held = peeked_.size();
    peeked_.resize(held + kSourceReadBytes);
    const StatusOr<size_t> added = Produce(std::span(peeked_).subspan(held));
    peeked_.resize(held + added.value_or(0));
    KITH_RETURN_IF_ERROR(added);
    ended_ = *added == 0;
  }
  return std::string_view(peeked_).substr(consumed_);
}

StatusOr<std::unique_ptr<StoredSource>> OpenFile(const std::string& path) {
  const int descriptor = path == "-" ? fcntl(STDIN_FILENO, F_DUPFD_CLOEXEC, 0)
                                     : open(path.c_str(), O_RDONLY | O_CLOEXEC);
  if (descriptor < 0) {
    if (errno == ENOENT || errno == ENOTDIR) return NotFound("no such file");
    return FailedPrecondition("cannot be opened: {}", LastError());
  }
  struct stat info = {};
  std::optional<uint64_t> size;
  if (fstat(descriptor, &info) == 0 && S_ISREG(info.st_mode)) size = info.st_size;
  std::unique_ptr<StoredSource> file = std::make_unique<FileSource>(descriptor, size);
  if (S_ISDIR(info.st_mode)) return InvalidArgument("is a directory; name a file in it");
  return file;
}

std::unique_ptr<StoredSource> OpenBytes(std::string bytes) {
  return std::make_unique<MemorySource>(std::move(bytes));
}

}  // namespace kith::graphfile
