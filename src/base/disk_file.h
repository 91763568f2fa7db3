// Files that must reach the disk, with errors that name them.
#pragma once

#include <cstdint>
#include <filesystem>
#include <memory>
#include <span>
#include <string>
#include <string_view>

#include "base/status.h"

struct XXH3_state_s;

namespace kith {

// An error that says "cannot VERB PATH", and what errno says. ResourceExhausted if the disk is
// full.
Status FileError(std::string_view verb, const std::filesystem::path& path);

// An open file. Calls that name an offset may come from several threads.
class DiskFile {
 public:
  enum class Mode {
    kRead,
    kReplace,  // The file is made, or emptied.
    kSecret,   // As kReplace, and only its owner may read it.
    kUpdate,   // The file is made, or left as it is.
    kScratch,  // The file has no name once it is open.
  };

  static StatusOr<DiskFile> Open(const std::filesystem::path& path, Mode mode);
  DiskFile(DiskFile&& other) noexcept;
  DiskFile& operator=(DiskFile&& other) noexcept;
  ~DiskFile();

  const std::filesystem::path& path() const { return path_; }
  StatusOr<uint64_t> Size() const;

  // DataLoss if the file ends before `out` is full.
  Status ReadAt(uint64_t offset, std::span<char> out) const;
  Status WriteAt(uint64_t offset, std::string_view bytes) const;
  // Sends a range on its way to the disk, so that a later Sync is short.
  void StartSync(uint64_t offset, uint64_t size) const;
  Status Sync() const;
  // Excludes other processes for as long as it is open. FailedPrecondition if one has it.
  Status Lock() const;

  // The StableHash of a range.
  StatusOr<uint64_t> Checksum(uint64_t offset, uint64_t size) const;
  // Maps the whole file into memory, for as long as the result lasts.
  StatusOr<std::shared_ptr<const std::string_view>> Map() const;

 private:
  DiskFile(std::filesystem::path path, int fd) : path_(std::move(path)), fd_(fd) {}

  std::filesystem::path path_;
  int fd_;
};

// The StableHash of bytes that come in pieces.
class RunningChecksum {
 public:
  RunningChecksum();
  void Add(std::string_view bytes);
  uint64_t value() const;

 private:
  std::unique_ptr<XXH3_state_s, void (*)(XXH3_state_s*)> state_;
};

// Writes a file from its start, through a buffer.
class FileWriter {
 public:
  static StatusOr<FileWriter> Create(const std::filesystem::path& path);

  Status Append(std::string_view bytes);
  // Writes what is left. The caller syncs the file.
  Status Flush();

  const DiskFile& file() const { return file_; }
  uint64_t size() const { return written_ + buffer_.size(); }
  // The checksum of all that was appended. Call Flush first.
  uint64_t checksum() const { return checksum_.value(); }

 private:
  explicit FileWriter(DiskFile file) : file_(std::move(file)) {}

  DiskFile file_;
  std::string buffer_;
  uint64_t written_ = 0;
  RunningChecksum checksum_;
};

// Reads all of a file or a pipe, or of standard input for "-". InvalidArgument if it is over
// `max_bytes`.
StatusOr<std::string> ReadFile(const std::filesystem::path& path, size_t max_bytes);

// Replaces a file atomically and durably, by way of ".NAME.new".
Status ReplaceFile(const std::filesystem::path& path, std::string_view contents,
                   DiskFile::Mode mode = DiskFile::Mode::kReplace);

Status MakeDirectories(const std::filesystem::path& path);
// Makes durable the names in a directory.
Status SyncDirectory(const std::filesystem::path& path);

}  // namespace kith
