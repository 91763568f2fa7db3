#pragma once

#include <memory>
#include <string>

#include <rocksdb/file_system.h>

namespace kith {

// A write-ahead log that is padded ahead of its end while appends are small. A sync then seldom
// changes the file's size, and so skips the file system's journal, which halves its cost.
class PaddedLog final : public rocksdb::FSWritableFileOwnerWrapper {
 public:
  // `appender` and `padder` are two handles of the same new file.
  PaddedLog(std::unique_ptr<rocksdb::FSWritableFile> appender,
            std::unique_ptr<rocksdb::FSRandomRWFile> padder)
      : FSWritableFileOwnerWrapper(std::move(appender)), padder_(std::move(padder)) {}

  using FSWritableFileOwnerWrapper::Append;
  rocksdb::IOStatus Append(const rocksdb::Slice& data, const rocksdb::IOOptions& options,
                           rocksdb::IODebugContext* debug) override {
    rocksdb::IOStatus status = FSWritableFileOwnerWrapper::Append(data, options, debug);
    if (!status.ok()) return status;
    end_ += data.size();
    if (end_ > padded_to_ && data.size() <= kSmallAppendBytes) {
      padded_to_ = end_ + kPaddingBytes;
      // If the disk is full, an append will say so.
      padder_->Write(end_, std::string(kPaddingBytes, kPadding), options, debug)
          .PermitUncheckedError();
    }
    return status;
  }

  rocksdb::IOStatus Close(const rocksdb::IOOptions& options,
                          rocksdb::IODebugContext* debug) override {
    if (padded_to_ > end_) Truncate(end_, options, debug).PermitUncheckedError();
    return FSWritableFileOwnerWrapper::Close(options, debug);
  }

 private:
  static constexpr size_t kSmallAppendBytes = 32 << 10;
  static constexpr size_t kPaddingBytes = 256 << 10;
  // Recovery stops at this byte, whereas it would skip zeros. After a power cut, unsynced pages may
  // have reached the disk in any order, and what is recovered must still be a prefix.
  static constexpr char kPadding = '\xFF';

  const std::unique_ptr<rocksdb::FSRandomRWFile> padder_;
  uint64_t end_ = 0;
  uint64_t padded_to_ = 0;
};

}  // namespace kith
