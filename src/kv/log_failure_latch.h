#pragma once

#include <memory>

#include <rocksdb/file_system.h>

#include "base/mutex.h"
#include "kv/padded_log.h"

namespace kith {

// Keeps a failed append to the write-ahead log from RocksDB, which would abort if another thread
// then touched the log: Debian builds it with assertions. The failure is latched here, and all
// later appends are dropped, so the log stays a prefix. Thread-safe.
class LogFailureLatch final : public rocksdb::FileSystemWrapper {
 public:
  using FileSystemWrapper::FileSystemWrapper;

  // The latched failure. A sync has made the log durable only if this is OK afterwards.
  rocksdb::IOStatus failure() const {
    const MutexLock lock(mutex_);
    return failure_;
  }

  const char* Name() const override { return "kith.log_failure_latch"; }

  rocksdb::IOStatus NewWritableFile(const std::string& name, const rocksdb::FileOptions& options,
                                    std::unique_ptr<rocksdb::FSWritableFile>* file,
                                    rocksdb::IODebugContext* debug) override {
    rocksdb::IOStatus status = target()->NewWritableFile(name, options, file, debug);
    if (!status.ok() || !name.ends_with(".log")) return status;
    std::unique_ptr<rocksdb::FSRandomRWFile> padder;
    status = target()->NewRandomRWFile(name, options, &padder, debug);
    if (!status.ok()) return status;
    *file = std::make_unique<Log>(std::make_unique<PaddedLog>(std::move(*file), std::move(padder)),
                                  *this);
    return status;
  }

 private:
  class Log final : public rocksdb::FSWritableFileOwnerWrapper {
   public:
    Log(std::unique_ptr<rocksdb::FSWritableFile> file, LogFailureLatch& latch)
        : FSWritableFileOwnerWrapper(std::move(file)), latch_(latch) {}

    rocksdb::IOStatus Append(const rocksdb::Slice& data, const rocksdb::IOOptions& options,
                             rocksdb::IODebugContext* debug) override {
      if (!latch_.failure().ok()) return {};
      rocksdb::IOStatus status = FSWritableFileOwnerWrapper::Append(data, options, debug);
      if (status.ok()) return status;
      const MutexLock lock(latch_.mutex_);
      latch_.failure_ = std::move(status);
      return {};
    }

    rocksdb::IOStatus Append(const rocksdb::Slice& data, const rocksdb::IOOptions& options,
                             const rocksdb::DataVerificationInfo& /*checksum*/,
                             rocksdb::IODebugContext* debug) override {
      return Append(data, options, debug);
    }

   private:
    LogFailureLatch& latch_;
  };

  mutable Mutex mutex_;
  rocksdb::IOStatus failure_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace kith
