// The format of a chunk: an index of key hashes, and the records that it points to.
// docs/storage-formats.md describes the bytes.
#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "base/disk_file.h"
#include "datasets/format/layout.h"

namespace kith::dataset {

// Appends the record of a key and its value, compressed if that is asked for and makes it shorter.
void AppendRecord(std::string_view key, std::string_view value, bool compress, std::string& out);
// The record's key; nothing unless `record` is one whole record with the right checksum.
std::optional<std::string_view> CheckedKeyOf(std::string_view record);
// The key of a record that is known to be sound.
std::string_view KeyOfRecord(std::string_view record);

// Makes the two files of one chunk, as it is given the records in order of hash and key.
class ChunkWriter {
 public:
  enum class Part { kIndex, kData };
  // Given each file's bytes in order, at most kUsualPieceBytes at a time.
  using Sink = std::function<Status(Part, std::string_view)>;

  ChunkWriter(uint32_t partition, uint32_t partitions, Sink sink);

  Status Add(uint32_t hash, std::string_view record);
  StatusOr<ChunkFacts> Finish();

 private:
  struct File {
    std::string buffer;
    RunningChecksum checksum;
  };
  Status Append(Part part, std::string_view bytes);
  Status Flush(Part part);

  const uint32_t partition_;
  const uint32_t partitions_;
  Sink sink_;
  File files_[2];  // Indexed by Part.
  ChunkFacts facts_;
};

// A chunk in memory-mapped files. Thread-safe.
class Chunk {
 public:
  using Bytes = std::shared_ptr<const std::string_view>;

  // DataLoss unless the sizes and the index are as `facts` says. Each record is checked as it is
  // read.
  static StatusOr<std::shared_ptr<const Chunk>> Open(Bytes index, Bytes data,
                                                     const ChunkFacts& facts);
  // The same for the index and the data in one run of bytes, as shards keep them.
  static StatusOr<std::shared_ptr<const Chunk>> Open(const Bytes& both, const ChunkFacts& facts);

  // The key's value, if it has one; `hash` is from PlaceOfKey. The view is of the chunk or of
  // `scratch`. DataLoss if a record is damaged.
  StatusOr<std::optional<std::string_view>> Find(std::string_view key, uint32_t hash,
                                                 std::string& scratch) const;

  // The index and the data together. Only for a chunk that was opened from one run of bytes.
  std::string_view bytes() const { return *index_file_; }
  // Reads the whole chunk. DataLoss unless it matches its checksums.
  Status Verify(const ChunkFacts& facts) const;

 private:
  uint32_t HashAt(uint64_t entry) const;
  uint64_t OffsetAt(uint64_t entry) const;
  std::string_view RecordAt(uint64_t entry) const;
  uint64_t LowerBound(uint32_t hash) const;

  Bytes index_file_;
  Bytes data_file_;
  std::string_view data_;
  uint64_t records_ = 0;
};

}  // namespace kith::dataset
