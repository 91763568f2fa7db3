// How far a store had been synced, kept in a small file beside its write-ahead log. RocksDB takes
// damage in the log for a torn tail, and a deleted log for an empty one; this tells them apart.
#pragma once

#include <cstdint>
#include <string>

namespace kith {

// The file is written after each sync and is not itself synced, so after a power cut it may say
// too little, but never too much. If it cannot be read or written it says nothing.
class SyncMark {
 public:
  explicit SyncMark(const std::string& path);
  ~SyncMark();
  SyncMark(const SyncMark&) = delete;
  SyncMark& operator=(const SyncMark&) = delete;

  // Returns the mark, or 0 if it is unknown.
  uint64_t Read() const;
  void Write(uint64_t sequence) const;

 private:
  const int fd_;
};

}  // namespace kith
