// Lets a thread read RocksDB's tables only as far as the kernel has them in memory. RocksDB's own
// setting for that stops at its block cache, and handing a read to another thread costs more than a
// read from the kernel's cache does.
#pragma once

#include <memory>
#include <string>

#include <rocksdb/file_system.h>

namespace kith {

// While one exists, a read by this thread that would wait for the disk fails instead.
class Impatience {
 public:
  explicit Impatience(bool is_impatient);
  ~Impatience();
  Impatience(const Impatience&) = delete;
  Impatience& operator=(const Impatience&) = delete;

  // Whether a read has failed for that reason.
  bool has_missed() const { return has_missed_; }

 private:
  friend class ImpatientFile;

  Impatience* const outer_;
  bool has_missed_ = false;
};

// The default file system, with tables that heed Impatience.
std::shared_ptr<rocksdb::FileSystem> MakeImpatientFiles();

}  // namespace kith
