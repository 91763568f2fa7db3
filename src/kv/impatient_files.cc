#include "kv/impatient_files.h"

#include <fcntl.h>
#include <sys/uio.h>
#include <unistd.h>

#include <cerrno>
#include <cstring>
#include <utility>

namespace kith {
namespace {

thread_local Impatience* impatience = nullptr;

}  // namespace

Impatience::Impatience(bool is_impatient)
    : outer_(std::exchange(impatience, is_impatient ? this : nullptr)) {}

Impatience::~Impatience() { impatience = outer_; }

class ImpatientFile final : public rocksdb::FSRandomAccessFile {
 public:
  ImpatientFile(std::string name, int fd) : name_(std::move(name)), fd_(fd) {}
  ~ImpatientFile() override { close(fd_); }

  rocksdb::IOStatus Read(uint64_t offset, size_t size, const rocksdb::IOOptions& /*options*/,
                         rocksdb::Slice* result, char* scratch,
                         rocksdb::IODebugContext* /*debug*/) const override {
    *result = {scratch, 0};
    int flags = impatience != nullptr ? RWF_NOWAIT : 0;
    size_t done = 0;
    while (done < size) {
      const iovec rest{scratch + done, size - done};
      const ssize_t got = preadv2(fd_, &rest, 1, static_cast<off_t>(offset + done), flags);
      if (got == 0 && flags == 0) break;
      if (got > 0) {
        done += got;
      } else if (flags != 0 && (got == 0 || errno == EAGAIN)) {  // Linux 5.9 and 5.10 return 0.
        impatience->has_missed_ = true;
        return rocksdb::IOStatus::IOError("it is not in memory");
      } else if (errno != EINTR && std::exchange(flags, 0) == 0) {
        // A read with the flag is tried again without, since some file systems refuse it.
        return rocksdb::IOStatus::IOError("cannot read " + name_, std::strerror(errno));
      }
    }
    *result = {scratch, done};
    return {};
  }

  void Hint(AccessPattern pattern) override {
    posix_fadvise(fd_, 0, 0, pattern == kRandom ? POSIX_FADV_RANDOM : POSIX_FADV_NORMAL);
  }

 private:
  const std::string name_;
  const int fd_;
};

namespace {

class ImpatientFiles final : public rocksdb::FileSystemWrapper {
 public:
  ImpatientFiles() : FileSystemWrapper(rocksdb::FileSystem::Default()) {}

  const char* Name() const override { return "kith.impatient_files"; }

  rocksdb::IOStatus NewRandomAccessFile(const std::string& name,
                                        const rocksdb::FileOptions& options,
                                        std::unique_ptr<rocksdb::FSRandomAccessFile>* file,
                                        rocksdb::IODebugContext* debug) override {
    const int fd = open(name.c_str(), O_RDONLY | O_CLOEXEC);
    // RocksDB words the error itself.
    if (fd < 0) return target()->NewRandomAccessFile(name, options, file, debug);
    *file = std::make_unique<ImpatientFile>(name, fd);
    return {};
  }
};

}  // namespace

std::shared_ptr<rocksdb::FileSystem> MakeImpatientFiles() {
  return std::make_shared<ImpatientFiles>();
}

}  // namespace kith
