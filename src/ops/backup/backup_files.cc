#include "ops/backup/backup_files.h"

#include <zstd.h>

#include "base/bytes.h"
#include "base/ids.h"
#include "base/limits.h"
#include "datasets/format/manifest_file.h"

namespace kith::ops {
namespace {

// A reader of format 1 would drop objects' refs and `visible_to`, and so show them to everybody.
constexpr uint32_t kBackupFormat = 2;
constexpr char kBackupManifestName[] = "manifest.json";
constexpr char kBackupGraphName[] = "graph";
constexpr size_t kBackupBlockBytes = 1 * kMiB;
constexpr size_t kMaxBackupBlockBytes = kBackupBlockBytes + 2 * kMaxMessageBytes;
constexpr size_t kBlockSizeBytes = 4;
constexpr int kBackupCompressionLevel = 3;

}  // namespace

std::filesystem::path DatasetPathIn(const std::filesystem::path& backup, int index) {
  return backup / fmt::format("dataset-{}", index);
}

std::optional<v1::Association> TwinOf(const v1::Association& half, const AssociationType& type,
                                      const Schema& schema) {
  if (!type.inverse) return std::nullopt;
  v1::Association twin = half;
  twin.mutable_id1()->Swap(twin.mutable_id2());
  twin.set_type(schema.association_type(*type.inverse).name);
  return twin;
}

StatusOr<std::unique_ptr<BackupWriter>> BackupWriter::Create(
    const std::filesystem::path& directory) {
  std::error_code error;
  const bool is_new = !std::filesystem::exists(directory, error);
  KITH_RETURN_IF_ERROR(MakeDirectories(directory));
  KITH_ASSIGN_OR_RETURN(DiskFile lock, DiskFile::Open(directory, DiskFile::Mode::kRead));
  KITH_RETURN_IF_ERROR(lock.Lock());
  for (const auto& entry : std::filesystem::directory_iterator(directory, error)) {
    if (entry.path().filename() == "lost+found") continue;
    return FailedPrecondition("{} is not empty; each backup needs a directory of its own",
                              Quote(directory.native()));
  }
  // It holds everybody's data.
  if (is_new) std::filesystem::permissions(directory, std::filesystem::perms::owner_all, error);
  std::unique_ptr<BackupWriter> writer(new BackupWriter);
  writer->directory_ = directory;
  writer->made_directory_ = is_new;
  writer->lock_ = std::move(lock);
  KITH_ASSIGN_OR_RETURN(writer->graph_, FileWriter::Create(directory / kBackupGraphName));
  return writer;
}

BackupWriter::~BackupWriter() {
  if (finished_) return;
  std::error_code ignored;
  std::filesystem::remove(directory_ / kBackupGraphName, ignored);
  for (int index = 0; std::filesystem::exists(DatasetPathIn(directory_, index), ignored); ++index) {
    std::filesystem::remove_all(DatasetPathIn(directory_, index), ignored);
  }
  if (made_directory_) std::filesystem::remove(directory_, ignored);
}

Status BackupWriter::Add(wire::BackupPage page) {
  block_bytes_ += page.ByteSizeLong();
  *block_.add_pages() = std::move(page);
  return block_bytes_ < kBackupBlockBytes ? OkStatus() : WriteBlock();
}

Status BackupWriter::WriteBlock() {
  const std::string plain = block_.SerializeAsString();
  block_.Clear();
  block_bytes_ = 0;
  std::string packed(ZSTD_compressBound(plain.size()), '\0');
  const size_t size = ZSTD_compress(packed.data(), packed.size(), plain.data(), plain.size(),
                                    kBackupCompressionLevel);
  if (ZSTD_isError(size) != 0) return Internal("cannot compress: {}", ZSTD_getErrorName(size));
  std::string framed;
  AppendFixed(framed, size, kBlockSizeBytes);
  return graph_->Append(framed.append(packed, 0, size));
}

Status BackupWriter::Finish(wire::BackupManifest& manifest) {
  KITH_RETURN_IF_ERROR(WriteBlock());
  KITH_RETURN_IF_ERROR(graph_->Flush());
  KITH_RETURN_IF_ERROR(graph_->file().Sync());
  manifest.set_format(kBackupFormat);
  manifest.set_graph_bytes(graph_->size());
  manifest.set_graph_checksum(graph_->checksum());
  KITH_RETURN_IF_ERROR(WriteManifestFile(directory_ / kBackupManifestName, manifest));
  SyncDirectory(directory_ / "..").IgnoreError();  // It need not be readable.
  finished_ = true;
  return OkStatus();
}

StatusOr<BackupReader> BackupReader::Open(const std::filesystem::path& directory) {
  if (std::error_code error;
      !std::filesystem::exists(directory / kBackupManifestName, error) && !error) {
    return NotFound("{} is not a finished backup: it has no {}", Quote(directory.native()),
                    kBackupManifestName);
  }
  BackupReader reader;
  const wire::BackupManifest& manifest = reader.manifest_;
  KITH_RETURN_IF_ERROR(ReadManifestFile(directory / kBackupManifestName, reader.manifest_));
  if (manifest.format() > kBackupFormat) {
    return FailedPrecondition("the backup has format {}, and this release reads only up to {}",
                              manifest.format(), kBackupFormat);
  }
  KITH_ASSIGN_OR_RETURN(reader.graph_,
                        DiskFile::Open(directory / kBackupGraphName, DiskFile::Mode::kRead));
  KITH_ASSIGN_OR_RETURN(const uint64_t size, reader.graph_->Size());
  KITH_ASSIGN_OR_RETURN(const uint64_t checksum, reader.graph_->Checksum(0, size));
  if (size == manifest.graph_bytes() && checksum == manifest.graph_checksum()) return reader;
  return DataLoss("{} is damaged: it does not match its checksum",
                  Quote(reader.graph_->path().native()));
}

Status BackupReader::ForEachPage(Meter meter,
                                 const std::function<Status(wire::BackupPage&)>& visit) const {
  std::string packed;
  std::string plain;
  wire::BackupBlock block;
  for (uint64_t offset = 0; offset < manifest_.graph_bytes();
       offset += kBlockSizeBytes + packed.size()) {
    packed.resize(kBlockSizeBytes);
    KITH_RETURN_IF_ERROR(graph_->ReadAt(offset, packed));
    std::string_view size = packed;
    packed.resize(std::min<uint64_t>(TakeFixed(size, kBlockSizeBytes),
                                     ZSTD_compressBound(kMaxBackupBlockBytes)));
    KITH_RETURN_IF_ERROR(graph_->ReadAt(offset + kBlockSizeBytes, packed));
    plain.resize(std::min<uint64_t>(ZSTD_getFrameContentSize(packed.data(), packed.size()),
                                    kMaxBackupBlockBytes));
    if (ZSTD_decompress(plain.data(), plain.size(), packed.data(), packed.size()) != plain.size() ||
        !block.ParseFromString(plain)) {
      return DataLoss("{} is damaged at byte {}", Quote(graph_->path().native()), offset);
    }
    for (wire::BackupPage& page : *block.mutable_pages()) KITH_RETURN_IF_ERROR(visit(page));
    meter(offset, manifest_.graph_bytes());
  }
  return OkStatus();
}

}  // namespace kith::ops
