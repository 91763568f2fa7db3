#include "datasets/build/directory.h"

#include <algorithm>
#include <cctype>

#include "datasets/format/manifest_file.h"

namespace kith::dataset {
namespace {

namespace fs = std::filesystem;
using Part = ChunkWriter::Part;

constexpr char kManifestName[] = "manifest.json";
constexpr char kWorkName[] = ".building";
constexpr std::array kParts = {Part::kIndex, Part::kData};

std::string FileNameOf(uint32_t partition, Part part) {
  return fmt::format("{:04}.{}", partition, part == Part::kIndex ? "index" : "data");
}

bool IsDatasetFile(const std::string& name) {
  const uint32_t partition = std::strtoul(name.c_str(), nullptr, 10);
  return name == kManifestName || name == FileNameOf(partition, Part::kIndex) ||
         name == FileNameOf(partition, Part::kData);
}

StatusOr<DiskFile> OpenPart(const fs::path& directory, uint32_t partition, Part part) {
  return DiskFile::Open(directory / FileNameOf(partition, part), DiskFile::Mode::kRead);
}

}  // namespace

StatusOr<BuiltDataset> BuiltDataset::Open(fs::path directory) {
  BuiltDataset built;
  built.directory_ = std::move(directory);
  if (std::error_code error; !fs::exists(built.directory_ / kManifestName, error) && !error) {
    return NotFound("{} is not a finished dataset: it has no {}", Quote(built.directory_.native()),
                    kManifestName);
  }
  KITH_RETURN_IF_ERROR(ReadManifestFile(built.directory_ / kManifestName, built.manifest_));
  KITH_RETURN_IF_ERROR(ValidateManifest(built.manifest_));
  return built;
}

Status BuiltDataset::Verify(uint32_t partition) const {
  const ChunkFacts& facts = manifest_.chunks(partition);
  for (const Part part : kParts) {
    KITH_ASSIGN_OR_RETURN(const DiskFile file, OpenPart(directory_, partition, part));
    KITH_ASSIGN_OR_RETURN(const uint64_t size, file.Size());
    const bool is_index = part == Part::kIndex;
    if (const uint64_t expected = is_index ? IndexBytes(facts) : facts.data_bytes();
        size != expected) {
      return DataLoss("{} is damaged: it has {} bytes, and should have {}",
                      Quote(file.path().native()), size, expected);
    }
    KITH_ASSIGN_OR_RETURN(const uint64_t checksum, file.Checksum(0, size));
    if (checksum != (is_index ? facts.index_checksum() : facts.data_checksum())) {
      return DataLoss("{} is damaged: it does not match its checksum", Quote(file.path().native()));
    }
  }
  return OkStatus();
}

StatusOr<std::string> BuiltDataset::ReadPiece(uint32_t partition, uint64_t offset) const {
  const ChunkFacts& facts = manifest_.chunks(partition);
  const bool in_index = offset < IndexBytes(facts);
  KITH_ASSIGN_OR_RETURN(const DiskFile file,
                        OpenPart(directory_, partition, in_index ? Part::kIndex : Part::kData));
  const uint64_t left = (in_index ? IndexBytes(facts) : ChunkBytes(facts)) - offset;
  std::string piece(std::min<uint64_t>(left, kUsualPieceBytes), '\0');
  KITH_RETURN_IF_ERROR(file.ReadAt(in_index ? offset : offset - IndexBytes(facts), piece));
  return piece;
}

StatusOr<std::shared_ptr<const Chunk>> BuiltDataset::Map(uint32_t partition) const {
  std::vector<Chunk::Bytes> parts;
  for (const Part part : kParts) {
    KITH_ASSIGN_OR_RETURN(const DiskFile file, OpenPart(directory_, partition, part));
    KITH_ASSIGN_OR_RETURN(parts.emplace_back(), file.Map());
  }
  return Chunk::Open(parts[0], parts[1], manifest_.chunks(partition));
}

StatusOr<ChunkDraft> ChunkDraft::Create(const fs::path& directory, uint32_t partition) {
  ChunkDraft draft;
  for (const Part part : kParts) {
    KITH_ASSIGN_OR_RETURN(DiskFile file, DiskFile::Open(directory / FileNameOf(partition, part),
                                                        DiskFile::Mode::kReplace));
    draft.files_.push_back(std::move(file));
  }
  return draft;
}

Status ChunkDraft::Append(Part part, std::string_view bytes) {
  constexpr uint64_t kSyncStepBytes = 8 * kMiB;
  const DiskFile& file = files_[static_cast<int>(part)];
  uint64_t& size = sizes_[static_cast<int>(part)];
  KITH_RETURN_IF_ERROR(file.WriteAt(size, bytes));
  const uint64_t steps_before = size / kSyncStepBytes;
  size += bytes.size();
  if (size / kSyncStepBytes > steps_before)
    file.StartSync(steps_before * kSyncStepBytes, kSyncStepBytes);
  return OkStatus();
}

StatusOr<std::unique_ptr<DatasetDraft>> DatasetDraft::Create(const fs::path& directory) {
  std::error_code error;
  const bool is_new = !fs::exists(directory, error);
  KITH_RETURN_IF_ERROR(MakeDirectories(directory));
  KITH_ASSIGN_OR_RETURN(DiskFile lock, DiskFile::Open(directory, DiskFile::Mode::kRead));
  KITH_RETURN_IF_ERROR(lock.Lock());
  for (const auto& entry : fs::directory_iterator(directory, error)) {
    const std::string name = entry.path().filename();
    if (name.starts_with('.') || IsDatasetFile(name)) continue;
    return FailedPrecondition("{} is not empty, and is not a dataset: it has {}",
                              Quote(directory.native()), Quote(name));
  }
  std::unique_ptr<DatasetDraft> draft(new DatasetDraft);
  draft->directory_ = directory;
  draft->work_ = directory / kWorkName;
  draft->made_directory_ = is_new;
  draft->lock_ = std::move(lock);
  fs::remove_all(draft->work_, error);
  KITH_RETURN_IF_ERROR(MakeDirectories(draft->work_));
  return draft;
}

DatasetDraft::~DatasetDraft() {
  std::error_code ignored;
  fs::remove_all(work_, ignored);
  if (made_directory_) fs::remove(directory_, ignored);  // This fails unless it is empty.
}

Status DatasetDraft::Publish(const v1::DatasetManifest& manifest) {
  std::vector<std::string> names;
  for (int partition = 0; partition < manifest.chunks_size(); ++partition) {
    for (const Part part : kParts) {
      KITH_ASSIGN_OR_RETURN(const DiskFile file, OpenPart(work_, partition, part));
      KITH_RETURN_IF_ERROR(file.Sync());
      names.push_back(FileNameOf(partition, part));
    }
  }
  std::error_code error;
  fs::remove(directory_ / kManifestName, error);
  for (const auto& entry : fs::directory_iterator(directory_, error)) {
    if (IsDatasetFile(entry.path().filename())) fs::remove(entry.path(), error);
  }
  for (const std::string& name : names) {
    if (std::rename((work_ / name).c_str(), (directory_ / name).c_str()) != 0)
      return FileError("write", directory_ / name);
  }
  return WriteManifestFile(directory_ / kManifestName, manifest);
}

}  // namespace kith::dataset
