#include "datasets/format/chunk_files.h"

#include <charconv>

namespace kith::dataset {
namespace {

constexpr char kWholeEnding[] = "chunk";
constexpr char kPartialEnding[] = "part";
// The disk space that chunks leave free, so that a push cannot stop the graph's writes.
constexpr uint64_t kReservedDiskBytes = 64 * kMiB;

}  // namespace

std::filesystem::path ChunkFiles::PathOf(ChunkId id, std::string_view ending) const {
  return directory_ / fmt::format("{}-{}.{}", id.version, id.partition, ending);
}

std::vector<ChunkId> ChunkFiles::List() const {
  std::vector<ChunkId> ids;
  std::error_code error;
  for (const auto& entry : std::filesystem::directory_iterator(directory_, error)) {
    const std::string name = entry.path().filename();
    const char* const end = name.data() + name.size();
    ChunkId id;
    const char* const dash = std::from_chars(name.data(), end, id.version).ptr;
    if (dash != end) std::from_chars(dash + 1, end, id.partition);
    if (entry.path() == PathOf(id, kWholeEnding) || entry.path() == PathOf(id, kPartialEnding))
      ids.push_back(id);
  }
  return ids;
}

StatusOr<std::shared_ptr<const Chunk>> ChunkFiles::Open(ChunkId id, const ChunkFacts& facts) const {
  const std::filesystem::path path = PathOf(id, kWholeEnding);
  if (std::error_code error; !std::filesystem::exists(path, error)) return nullptr;
  KITH_ASSIGN_OR_RETURN(const DiskFile file, DiskFile::Open(path, DiskFile::Mode::kRead));
  KITH_ASSIGN_OR_RETURN(const Chunk::Bytes bytes, file.Map());
  auto chunk = Chunk::Open(bytes, facts);
  KITH_RETURN_IF_ERROR(WithContext(chunk.status(), path.native()));
  return chunk;
}

StatusOr<ChunkFiles::Progress> ChunkFiles::Append(ChunkId id, const ChunkFacts& facts,
                                                  uint64_t offset, std::string_view bytes) const {
  StatusOr<Progress> progress = TryAppend(id, facts, offset, bytes);
  if (std::error_code ignored; !progress.ok())
    std::filesystem::remove(PathOf(id, kPartialEnding), ignored);
  return progress;
}

StatusOr<ChunkFiles::Progress> ChunkFiles::TryAppend(ChunkId id, const ChunkFacts& facts,
                                                     uint64_t offset,
                                                     std::string_view bytes) const {
  KITH_RETURN_IF_ERROR(MakeDirectories(directory_));
  KITH_ASSIGN_OR_RETURN(const DiskFile file,
                        DiskFile::Open(PathOf(id, kPartialEnding), DiskFile::Mode::kUpdate));
  KITH_ASSIGN_OR_RETURN(uint64_t size, file.Size());
  const uint64_t whole_size = ChunkBytes(facts);
  if (offset == size && size < whole_size) {
    std::error_code error;
    const uint64_t room = std::filesystem::space(directory_, error).available;
    if (!error && room < whole_size - size + kReservedDiskBytes) {
      return ResourceExhausted(
          "the disk is full: it has {} MiB free, the chunk needs {} more, and {} are kept for the "
          "graph",
          room / kMiB, (whole_size - size) / kMiB + 1, kReservedDiskBytes / kMiB);
    }
    KITH_RETURN_IF_ERROR(file.WriteAt(offset, bytes));
    file.StartSync(offset, bytes.size());
    size += bytes.size();
  }
  if (size < whole_size) return Progress{size};

  KITH_ASSIGN_OR_RETURN(const uint64_t index_checksum, file.Checksum(0, IndexBytes(facts)));
  KITH_ASSIGN_OR_RETURN(const uint64_t data_checksum,
                        file.Checksum(IndexBytes(facts), facts.data_bytes()));
  if (size != whole_size || index_checksum != facts.index_checksum() ||
      data_checksum != facts.data_checksum()) {
    return DataLoss("the chunk of partition {} does not match its checksums", id.partition);
  }
  KITH_RETURN_IF_ERROR(file.Sync());
  if (std::rename(file.path().c_str(), PathOf(id, kWholeEnding).c_str()) != 0)
    return FileError("rename", file.path());
  KITH_RETURN_IF_ERROR(SyncDirectory(directory_));
  KITH_RETURN_IF_ERROR(SyncDirectory(directory_.parent_path()));
  KITH_ASSIGN_OR_RETURN(auto whole, Open(id, facts));
  return Progress{size, std::move(whole)};
}

void ChunkFiles::Erase(ChunkId id) const {
  std::error_code ignored;
  for (const char* ending : {kWholeEnding, kPartialEnding})
    std::filesystem::remove(PathOf(id, ending), ignored);
}

}  // namespace kith::dataset
