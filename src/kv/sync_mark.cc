#include "kv/sync_mark.h"

#include <fcntl.h>
#include <unistd.h>

#include <tuple>

#include "base/bytes.h"
#include "base/ids.h"

namespace kith {
namespace {

constexpr char kSyncMarkFormat = 1;
constexpr size_t kSyncMarkBytes = 17;

std::string EncodeSyncMark(uint64_t sequence) {
  std::string bytes(1, kSyncMarkFormat);
  AppendFixed(bytes, sequence, 8);
  AppendFixed(bytes, StableHash(bytes), 8);
  return bytes;
}

}  // namespace

SyncMark::SyncMark(const std::string& path)
    : fd_(open(path.c_str(), O_RDWR | O_CREAT | O_CLOEXEC, 0644)) {}

SyncMark::~SyncMark() {
  if (fd_ >= 0) close(fd_);
}

uint64_t SyncMark::Read() const {
  std::string bytes(kSyncMarkBytes, '\0');
  if (pread(fd_, bytes.data(), bytes.size(), 0) != std::ssize(bytes)) return 0;
  std::string_view number = std::string_view(bytes).substr(1);
  const uint64_t sequence = TakeFixed(number, 8);
  return bytes == EncodeSyncMark(sequence) ? sequence : 0;
}

void SyncMark::Write(uint64_t sequence) const {
  const std::string bytes = EncodeSyncMark(sequence);
  std::ignore = pwrite(fd_, bytes.data(), bytes.size(), 0);
}

}  // namespace kith
