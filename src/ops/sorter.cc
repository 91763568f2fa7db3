#include "ops/sorter.h"

#include <algorithm>

#include "base/bytes.h"
#include "base/limits.h"
#include "runtime/threads.h"

namespace kith::ops {
namespace {

// A record is the sizes of its key and value, and then those.
constexpr size_t kSizeBytes = 4;
constexpr size_t kRecordHeadBytes = 2 * kSizeBytes;
constexpr size_t kWriteBytes = 1 * kMiB;
constexpr size_t kLeastReadBytes = 4 * kKiB;

size_t SizeOfRecord(std::string_view bytes) {
  const size_t key = TakeFixed(bytes, kSizeBytes);
  return kRecordHeadBytes + key + TakeFixed(bytes, kSizeBytes);
}

std::string_view KeyOfRecord(std::string_view bytes) {
  const size_t key = TakeFixed(bytes, kSizeBytes);
  return bytes.substr(kSizeBytes, key);
}

Status InScratchSpace(const Status& status) {
  if (status.ok()) return status;
  return FailedPrecondition("sorting needs room in TMPDIR: {}", MessageOf(status));
}

}  // namespace

StatusOr<DiskFile> OpenScratchFile() {
  std::error_code error;
  const std::filesystem::path directory = std::filesystem::temp_directory_path(error);
  if (error) return FailedPrecondition("TMPDIR cannot be used: {}", error.message());
  return DiskFile::Open(directory / fmt::format("kith-{:x}", RandomSeed()),
                        DiskFile::Mode::kScratch);
}

class Sorter::RunReader {
 public:
  RunReader(const DiskFile& file, Run run, size_t read_bytes)
      : file_(file), left_(run), read_bytes_(read_bytes) {}

  // False at the end.
  StatusOr<bool> Next() {
    start_ += record_.size();
    if (start_ == buffer_.size() && left_.start == left_.end) return false;
    KITH_RETURN_IF_ERROR(Hold(kRecordHeadBytes));
    const size_t size = SizeOfRecord(std::string_view(buffer_).substr(start_));
    KITH_RETURN_IF_ERROR(Hold(size));
    record_ = std::string_view(buffer_).substr(start_, size);
    key_ = KeyOfRecord(record_);
    return true;
  }

  std::string_view key() const { return key_; }
  std::string_view value() const { return record_.substr(kRecordHeadBytes + key_.size()); }

 private:
  Status Hold(size_t bytes) {
    if (buffer_.size() - start_ >= bytes) return OkStatus();
    buffer_.erase(0, std::exchange(start_, 0));
    const size_t held = buffer_.size();
    const size_t more = std::min<uint64_t>(std::max(bytes, read_bytes_), left_.end - left_.start);
    buffer_.resize(held + more);
    return file_.ReadAt(std::exchange(left_.start, left_.start + more),
                        {buffer_.data() + held, more});
  }

  const DiskFile& file_;
  Run left_;
  const size_t read_bytes_;
  std::string buffer_;
  size_t start_ = 0;  // Of the present record.
  std::string_view record_;
  std::string_view key_;
};

Status Sorter::Add(std::string_view key, std::string_view value) {
  const size_t bytes = kRecordHeadBytes + key.size() + value.size();
  if (held_.size() + bytes > run_bytes_) KITH_RETURN_IF_ERROR(InScratchSpace(WriteRun()));
  held_.reserve(run_bytes_);
  starts_.push_back(held_.size());
  AppendFixed(held_, key.size(), kSizeBytes);
  AppendFixed(held_, value.size(), kSizeBytes);
  held_.append(key).append(value);
  ++size_;
  return OkStatus();
}

Status Sorter::WriteRun() {
  if (starts_.empty()) return OkStatus();
  if (!file_) {
    KITH_ASSIGN_OR_RETURN(file_, OpenScratchFile());
  }
  const std::string_view held = held_;
  std::vector<std::string_view> keys;
  keys.reserve(starts_.size());
  for (const uint32_t start : starts_) keys.push_back(KeyOfRecord(held.substr(start)));
  std::ranges::sort(keys);
  const uint64_t start = runs_.empty() ? 0 : runs_.back().end;
  Run& run = runs_.emplace_back(Run{start, start});
  std::string out;
  for (const std::string_view& key : keys) {
    const std::string_view record = held.substr(key.data() - held.data() - kRecordHeadBytes);
    out.append(record.substr(0, SizeOfRecord(record)));
    if (out.size() < kWriteBytes && &key != &keys.back()) continue;
    KITH_RETURN_IF_ERROR(file_->WriteAt(std::exchange(run.end, run.end + out.size()), out));
    out.clear();
  }
  held_.clear();
  starts_.clear();
  return OkStatus();
}

Status Sorter::ForEach(const Visitor& visit) {
  KITH_RETURN_IF_ERROR(InScratchSpace(WriteRun()));
  held_.shrink_to_fit();
  starts_.shrink_to_fit();
  std::vector<std::unique_ptr<RunReader>> heap;
  for (const Run& run : runs_) {
    const size_t read_bytes = std::clamp(run_bytes_ / runs_.size(), kLeastReadBytes, kWriteBytes);
    KITH_RETURN_IF_ERROR(
        heap.emplace_back(std::make_unique<RunReader>(*file_, run, read_bytes))->Next());
  }
  const auto is_later = [](const auto& one, const auto& other) {
    return one->key() > other->key();
  };
  std::ranges::make_heap(heap, is_later);
  while (!heap.empty()) {
    std::ranges::pop_heap(heap, is_later);
    KITH_RETURN_IF_ERROR(visit(heap.back()->key(), heap.back()->value()));
    KITH_ASSIGN_OR_RETURN(const bool has_more, heap.back()->Next());
    has_more ? void(std::ranges::push_heap(heap, is_later)) : heap.pop_back();
  }
  return OkStatus();
}

}  // namespace kith::ops
