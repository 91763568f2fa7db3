#include "datasets/format/chunk.h"

#include <endian.h>
#include <zstd.h>

#include <algorithm>
#include <cstring>

#include "base/bytes.h"
#include "base/ids.h"
#include "base/prefetch.h"

namespace kith::dataset {
namespace {

constexpr std::string_view kIndexMagic = "KIDX";
constexpr size_t kRecordChecksumBytes = 4;
constexpr size_t kIndexHashBytes = 4;
constexpr int kValueCompressionLevel = 1;
// Hashes are spread evenly, so a few guesses find the place. After this many it turns to a binary
// search, so that keys chosen to collide cannot make it slow.
constexpr int kMaxInterpolations = 8;
// All of a record is read at once, for its checksum.
constexpr size_t kPrefetchedRecordLines = 32;

struct ParsedRecord {
  std::string_view key;
  std::string_view stored;
  bool compressed = false;
};

ParsedRecord ParseRecord(std::string_view record) {
  TakeBytes(record, kRecordChecksumBytes);
  const uint64_t head = TakeVarint(record);
  const std::string_view key = TakeBytes(record, head >> 1);
  return {key, record, (head & 1) != 0};
}

uint32_t ChecksumOfRecord(std::string_view record) {
  return StableHash(record.substr(kRecordChecksumBytes));
}

Status Decompress(std::string_view stored, std::string& value) {
  thread_local const std::unique_ptr<ZSTD_DCtx, decltype(&ZSTD_freeDCtx)> kContext(
      ZSTD_createDCtx(), ZSTD_freeDCtx);
  const uint64_t size = ZSTD_getFrameContentSize(stored.data(), stored.size());
  value.resize(size <= kMaxDatasetValueBytes ? size : 0);
  if (size <= kMaxDatasetValueBytes && ZSTD_decompressDCtx(kContext.get(), value.data(), size,
                                                           stored.data(), stored.size()) == size) {
    return OkStatus();
  }
  return DataLoss("a value cannot be decompressed");
}

}  // namespace

void AppendRecord(std::string_view key, std::string_view value, bool compress, std::string& out) {
  if (compress) {
    thread_local const std::unique_ptr<ZSTD_CCtx, decltype(&ZSTD_freeCCtx)> kContext(
        ZSTD_createCCtx(), ZSTD_freeCCtx);
    thread_local std::string packed;
    packed.resize(ZSTD_compressBound(value.size()));
    const size_t size = ZSTD_compressCCtx(kContext.get(), packed.data(), packed.size(),
                                          value.data(), value.size(), kValueCompressionLevel);
    compress = ZSTD_isError(size) == 0 && size < value.size();
    if (compress) value = {packed.data(), size};
  }
  const size_t start = out.size();
  out.append(kRecordChecksumBytes, '\0');
  AppendVarint(out, (key.size() << 1) | (compress ? 1 : 0));
  out.append(key).append(value);
  const uint32_t checksum = htobe32(ChecksumOfRecord(std::string_view(out).substr(start)));
  std::memcpy(out.data() + start, &checksum, sizeof checksum);
}

std::optional<std::string_view> CheckedKeyOf(std::string_view record) {
  std::string_view head = record;
  if (record.size() <= kRecordChecksumBytes ||
      TakeFixed(head, kRecordChecksumBytes) != ChecksumOfRecord(record))
    return std::nullopt;
  return KeyOfRecord(record);
}

std::string_view KeyOfRecord(std::string_view record) { return ParseRecord(record).key; }

// ---- Writing. ----

ChunkWriter::ChunkWriter(uint32_t partition, uint32_t partitions, Sink sink)
    : partition_(partition), partitions_(partitions), sink_(std::move(sink)) {}

Status ChunkWriter::Add(uint32_t hash, std::string_view record) {
  std::string entry;
  AppendFixed(entry, hash, kIndexHashBytes);
  AppendFixed(entry, facts_.data_bytes(), kIndexEntryBytes - kIndexHashBytes);
  facts_.set_records(facts_.records() + 1);
  facts_.set_data_bytes(facts_.data_bytes() + record.size());
  KITH_RETURN_IF_ERROR(Append(Part::kIndex, entry));
  return Append(Part::kData, record);
}

StatusOr<ChunkFacts> ChunkWriter::Finish() {
  std::string footer;
  AppendFixed(footer, facts_.records(), 6);
  AppendFixed(footer, partition_, 2);
  AppendFixed(footer, partitions_, 2);
  AppendFixed(footer, kDatasetFormat, 2);
  KITH_RETURN_IF_ERROR(Append(Part::kIndex, footer.append(kIndexMagic)));
  KITH_RETURN_IF_ERROR(Flush(Part::kIndex));
  KITH_RETURN_IF_ERROR(Flush(Part::kData));
  facts_.set_index_checksum(files_[static_cast<int>(Part::kIndex)].checksum.value());
  facts_.set_data_checksum(files_[static_cast<int>(Part::kData)].checksum.value());
  return facts_;
}

Status ChunkWriter::Append(Part part, std::string_view bytes) {
  std::string& buffer = files_[static_cast<int>(part)].buffer;
  while (!bytes.empty()) {
    buffer.append(TakeBytes(bytes, kUsualPieceBytes - buffer.size()));
    if (buffer.size() == kUsualPieceBytes) KITH_RETURN_IF_ERROR(Flush(part));
  }
  return OkStatus();
}

Status ChunkWriter::Flush(Part part) {
  File& file = files_[static_cast<int>(part)];
  if (file.buffer.empty()) return OkStatus();
  file.checksum.Add(file.buffer);
  KITH_RETURN_IF_ERROR(sink_(part, file.buffer));
  file.buffer.clear();
  return OkStatus();
}

// ---- Reading. ----

StatusOr<std::shared_ptr<const Chunk>> Chunk::Open(Bytes index, Bytes data,
                                                   const ChunkFacts& facts) {
  const bool is_one_run = index == data;
  const uint64_t size = index->size() + (is_one_run ? 0 : data->size());
  if (size != ChunkBytes(facts) || (!is_one_run && data->size() != facts.data_bytes())) {
    return DataLoss("the chunk has {} bytes, and should have {}", size, ChunkBytes(facts));
  }
  if (StableHash(index->substr(0, IndexBytes(facts))) != facts.index_checksum())
    return DataLoss("the chunk's index does not match its checksum");
  auto chunk = std::make_shared<Chunk>();
  chunk->data_ = data->substr(is_one_run ? IndexBytes(facts) : 0);
  chunk->records_ = facts.records();
  chunk->index_file_ = std::move(index);
  chunk->data_file_ = std::move(data);
  return chunk;
}

StatusOr<std::shared_ptr<const Chunk>> Chunk::Open(const Bytes& both, const ChunkFacts& facts) {
  return Open(both, both, facts);
}

uint32_t Chunk::HashAt(uint64_t entry) const {
  uint32_t hash = 0;
  std::memcpy(&hash, index_file_->data() + entry * kIndexEntryBytes, sizeof hash);
  return be32toh(hash);
}

uint64_t Chunk::OffsetAt(uint64_t entry) const {
  if (entry == records_) return data_.size();
  uint64_t offset = 0;
  std::memcpy(&offset, index_file_->data() + entry * kIndexEntryBytes + kIndexHashBytes,
              sizeof offset);
  return be64toh(offset);
}

std::string_view Chunk::RecordAt(uint64_t entry) const {
  const uint64_t start = std::min<uint64_t>(OffsetAt(entry), data_.size());
  return data_.substr(start, OffsetAt(entry + 1) - start);
}

Status Chunk::Verify(const ChunkFacts& facts) const {
  const bool is_sound =
      StableHash(index_file_->substr(0, IndexBytes(facts))) == facts.index_checksum() &&
      StableHash(data_) == facts.data_checksum();
  return is_sound ? OkStatus() : DataLoss("the chunk does not match its checksums");
}

uint64_t Chunk::LowerBound(uint32_t hash) const {
  // Entries before `low` are less than `hash`, and those from `high` on are not.
  uint64_t low = 0;
  uint64_t high = records_;
  double low_hash = -1;
  double high_hash = 0x1p32;
  for (int step = 0; low < high; ++step) {
    const double share =
        step < kMaxInterpolations ? (hash - low_hash) / (high_hash - low_hash) : 0.5;
    const uint64_t guess =
        std::min(low + static_cast<uint64_t>(share * static_cast<double>(high - low)), high - 1);
    const uint32_t found = HashAt(guess);
    if (found < hash) {
      low = guess + 1;
      low_hash = found;
    } else {
      high = guess;
      high_hash = found;
    }
  }
  return low;
}

StatusOr<std::optional<std::string_view>> Chunk::Find(std::string_view key, uint32_t hash,
                                                      std::string& scratch) const {
  const uint64_t first = LowerBound(hash);
  uint64_t entry = first;
  for (; entry < records_ && HashAt(entry) == hash; ++entry) {
    const std::string_view record = RecordAt(entry);
    Prefetch(record.data(), record.size(), kPrefetchedRecordLines);
    const std::optional<std::string_view> found = CheckedKeyOf(record);
    if (!found) return DataLoss("a record does not match its checksum");
    if (*found != key) continue;
    const ParsedRecord parsed = ParseRecord(record);
    if (parsed.stored.size() > kMaxDatasetValueBytes) return DataLoss("a value is over the limit");
    if (!parsed.compressed) return parsed.stored;
    KITH_RETURN_IF_ERROR(Decompress(parsed.stored, scratch));
    return scratch;
  }
  // The index may have been damaged since it was opened. If the entries on both sides are true, the
  // key is really absent.
  for (const uint64_t beside : {first - 1, entry}) {
    if (beside >= records_) continue;
    const std::optional<std::string_view> other = CheckedKeyOf(RecordAt(beside));
    if (!other || PlaceOfKey(*other, 1).hash != HashAt(beside))
      return DataLoss("a record does not match the index");
  }
  return std::nullopt;
}

}  // namespace kith::dataset
