// The records are first dealt out to a scratch file for each partition. Each file is then sorted in
// memory, after being dealt out again by its hashes if it is too large for that.
#include "datasets/build/builder.h"

#include <algorithm>
#include <atomic>
#include <cstring>
#include <deque>
#include <thread>

#include "base/mutex.h"
#include "datasets/build/directory.h"

namespace kith::dataset {
namespace {

// What one thread holds back for all partitions together, so that it writes in large pieces.
constexpr size_t kDealingBytes = 4 * kMiB;
// What a thread needs beside the file that it sorts.
constexpr size_t kThreadOverheadBytes = 16 * kMiB;
constexpr size_t kSpillReadBytes = 2 * kMiB;
constexpr int kBitsPerSplit = 4;

// Comes before each record in a scratch file.
struct SpillHead {
  uint32_t hash = 0;
  uint32_t size = 0;
  uint64_t line = 0;
};

SpillHead HeadAt(std::string_view records, size_t offset) {
  SpillHead head;
  std::memcpy(&head, &records[offset], sizeof head);
  return head;
}

// A scratch file. Threads may append at once.
struct Spill {
  std::optional<DiskFile> file;
  std::atomic<uint64_t> bytes = 0;
  std::atomic<uint64_t> records = 0;

  // Visits its records, heads included, in little memory.
  Status ForEach(absl::FunctionRef<Status(const SpillHead&, std::string_view)> visit) const {
    std::string buffer;
    for (uint64_t offset = 0; offset < bytes;) {
      buffer.resize(std::min<uint64_t>(kSpillReadBytes, bytes - offset));
      KITH_RETURN_IF_ERROR(file->ReadAt(offset, buffer));
      for (std::string_view rest = buffer; rest.size() >= sizeof(SpillHead);) {
        const SpillHead head = HeadAt(rest, 0);
        const size_t size = sizeof head + head.size;
        if (size > rest.size()) break;
        KITH_RETURN_IF_ERROR(visit(head, rest.substr(0, size)));
        rest.remove_prefix(size);
        offset += size;
      }
    }
    return OkStatus();
  }
};
static_assert(kSpillReadBytes > kMaxDatasetValueBytes + 2 * kMaxDatasetKeyBytes);

// One thread's buffers for a set of scratch files.
class Dealer {
 public:
  explicit Dealer(std::deque<Spill>& spills) : spills_(spills), hands_(spills.size()) {}

  // `append` adds one record, with its head, to the string.
  Status Add(size_t spill, absl::FunctionRef<void(std::string&)> append) {
    Hand& hand = hands_[spill];
    append(hand.bytes);
    ++hand.records;
    return hand.bytes.size() < kDealingBytes / hands_.size() ? OkStatus() : Flush(spill);
  }

  Status Finish() {
    for (size_t spill = 0; spill < hands_.size(); ++spill) KITH_RETURN_IF_ERROR(Flush(spill));
    return OkStatus();
  }

 private:
  struct Hand {
    std::string bytes;
    uint64_t records = 0;
  };

  Status Flush(size_t index) {
    Hand& hand = hands_[index];
    Spill& spill = spills_[index];
    spill.records += std::exchange(hand.records, 0);
    KITH_RETURN_IF_ERROR(spill.file->WriteAt(spill.bytes.fetch_add(hand.bytes.size()), hand.bytes));
    hand.bytes.clear();
    if (hand.bytes.capacity() > 3 * kDealingBytes / hands_.size()) hand.bytes.shrink_to_fit();
    return OkStatus();
  }

  std::deque<Spill>& spills_;
  std::vector<Hand> hands_;
};

class Builder {
 public:
  Builder(const BuildOptions& options, std::filesystem::path work)
      : options_(options),
        work_(std::move(work)),
        threads_(
            std::clamp<size_t>(options.memory_bytes / kMinBuildMemoryBytes, 1, options.threads)),
        sorting_bytes_(std::max(options.memory_bytes / threads_, kMinBuildMemoryBytes) -
                       kThreadOverheadBytes) {}

  StatusOr<BuildSummary> Run(Input& input) {
    KITH_RETURN_IF_ERROR(OpenSpills(options_.partitions, spills_));
    KITH_RETURN_IF_ERROR(OnEveryThread([&] { return Deal(input); }));
    {
      const MutexLock lock(mutex_);
      summary_.manifest.set_format(kDatasetFormat);
      summary_.manifest.set_value_schema(options_.value_schema);
      for (uint32_t i = 0; i < options_.partitions; ++i) summary_.manifest.add_chunks();
    }
    KITH_RETURN_IF_ERROR(OnEveryThread([&] { return WriteChunks(); }));
    const MutexLock lock(mutex_);
    return std::move(summary_);
  }

 private:
  struct Place {
    uint32_t hash = 0;
    uint64_t offset = 0;
  };
  // The memory in which one thread sorts, kept from file to file.
  struct SortingSpace {
    std::unique_ptr<char[]> bytes;
    size_t size = 0;
  };

  Status OnEveryThread(const std::function<Status()>& work) {
    std::vector<Status> results(threads_);
    {
      std::vector<std::jthread> threads;
      threads.reserve(threads_);
      for (Status& result : results) {
        threads.emplace_back([&] {
          result = work();
          if (!result.ok()) failed_ = true;
        });
      }
    }
    for (const Status& result : results) KITH_RETURN_IF_ERROR(result);
    return OkStatus();
  }

  Status OpenSpills(size_t count, std::deque<Spill>& spills) {
    while (spills.size() < count) {
      KITH_ASSIGN_OR_RETURN(spills.emplace_back().file,
                            DiskFile::Open(work_ / fmt::format("scratch-{}", ++files_made_),
                                           DiskFile::Mode::kScratch));
    }
    return OkStatus();
  }

  StatusOr<bool> NextBlock(Input& input, Block& block) {
    const MutexLock lock(mutex_);
    if (failed_) return false;
    if (options_.on_progress)
      options_.on_progress("Reading", input.bytes_read(), input.total_bytes());
    StatusOr<bool> has_block = input.Next(block);
    if (!has_block.ok()) failed_ = true;
    return has_block;
  }

  Status Deal(Input& input) {
    Dealer dealer(spills_);
    const auto deal = [&](uint64_t line, std::string_view key, std::string_view value) {
      const KeyPlace place = PlaceOfKey(key, options_.partitions);
      return dealer.Add(place.partition, [&](std::string& out) {
        const size_t start = out.size();
        out.resize(start + sizeof(SpillHead));
        AppendRecord(key, value, options_.compress, out);
        const SpillHead head{place.hash, static_cast<uint32_t>(out.size() - start - sizeof head),
                             line};
        std::memcpy(out.data() + start, &head, sizeof head);
      });
    };
    for (Block block;;) {
      KITH_ASSIGN_OR_RETURN(const bool has_block, NextBlock(input, block));
      if (!has_block) return dealer.Finish();
      KITH_RETURN_IF_ERROR(input.Parse(block, deal));
    }
  }

  Status WriteChunks() {
    SortingSpace space;
    for (uint32_t partition = 0;
         !failed_ && (partition = next_partition_++) < options_.partitions;) {
      KITH_ASSIGN_OR_RETURN(ChunkDraft files, ChunkDraft::Create(work_, partition));
      Reducer reducer(
          {partition, options_.partitions, std::bind_front(&ChunkDraft::Append, &files)},
          options_.duplicates);
      KITH_RETURN_IF_ERROR(Reduce(spills_[partition], 32, space, reducer));
      KITH_ASSIGN_OR_RETURN(const ChunkFacts facts, reducer.Finish());
      const MutexLock lock(mutex_);
      *summary_.manifest.mutable_chunks(partition) = facts;
      summary_.duplicates += reducer.duplicates();
      if (options_.on_progress) options_.on_progress("Writing", partition, options_.partitions);
    }
    return OkStatus();
  }

  // Gives a scratch file's records to `reducer` in order of hash. Their hashes differ only in the
  // last `bits`. The file is closed, which frees its space.
  Status Reduce(Spill& spill, int bits, SortingSpace& space, Reducer& reducer) {
    if (spill.bytes + spill.records * sizeof(Place) <= sorting_bytes_)
      return Sort(spill, space, reducer);
    if (bits == 0) {
      return spill.ForEach([&](const SpillHead& head, std::string_view bytes) {
        return reducer.Add(head.hash, head.line, bytes.substr(sizeof head));
      });
    }
    bits -= kBitsPerSplit;
    std::deque<Spill> parts;
    KITH_RETURN_IF_ERROR(OpenSpills(1 << kBitsPerSplit, parts));
    {
      Dealer dealer(parts);
      KITH_RETURN_IF_ERROR(spill.ForEach([&](const SpillHead& head, std::string_view bytes) {
        return dealer.Add((head.hash >> bits) % parts.size(),
                          [&](std::string& out) { out.append(bytes); });
      }));
      KITH_RETURN_IF_ERROR(dealer.Finish());
    }
    spill.file.reset();
    for (Spill& part : parts) KITH_RETURN_IF_ERROR(Reduce(part, bits, space, reducer));
    return OkStatus();
  }

  Status Sort(Spill& spill, SortingSpace& space, Reducer& reducer) const {
    const size_t needed = spill.bytes + spill.records * sizeof(Place);
    if (space.size < needed) {
      space = {};
      space.size = std::min(sorting_bytes_, needed + needed / 8);
      space.bytes = std::make_unique_for_overwrite<char[]>(space.size);
    }
    const std::span places(reinterpret_cast<Place*>(space.bytes.get()), spill.records.load());
    char* const records = space.bytes.get() + places.size_bytes();
    KITH_RETURN_IF_ERROR(spill.file->ReadAt(0, {records, spill.bytes.load()}));
    spill.file.reset();
    uint64_t offset = 0;
    for (Place& place : places) {
      const SpillHead head = HeadAt({records, spill.bytes}, offset);
      place = {head.hash, std::exchange(offset, offset + sizeof head + head.size)};
    }
    std::ranges::sort(places, {}, &Place::hash);
    for (size_t i = 0; i < places.size(); ++i) {
      constexpr size_t kLookAhead = 4;
      if (i + kLookAhead < places.size())
        __builtin_prefetch(records + places[i + kLookAhead].offset);
      const SpillHead head = HeadAt({records, spill.bytes}, places[i].offset);
      const bool is_alone = (i == 0 || places[i - 1].hash != head.hash) &&
                            (i + 1 == places.size() || places[i + 1].hash != head.hash);
      KITH_RETURN_IF_ERROR(reducer.Add(
          head.hash, head.line, {records + places[i].offset + sizeof head, head.size}, is_alone));
    }
    return OkStatus();
  }

  const BuildOptions& options_;
  const std::filesystem::path work_;
  const size_t threads_;
  const size_t sorting_bytes_;
  std::deque<Spill> spills_;
  std::atomic<uint64_t> files_made_ = 0;
  std::atomic<uint32_t> next_partition_ = 0;
  std::atomic<bool> failed_ = false;
  Mutex mutex_;  // Also held to read the input, and to report progress.
  BuildSummary summary_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace

StatusOr<BuildSummary> Build(Input& input, const BuildOptions& options,
                             const std::filesystem::path& directory) {
  KITH_ASSIGN_OR_RETURN(const auto draft, DatasetDraft::Create(directory));
  KITH_ASSIGN_OR_RETURN(BuildSummary summary, Builder(options, draft->work_directory()).Run(input));
  KITH_RETURN_IF_ERROR(draft->Publish(summary.manifest));
  return summary;
}

}  // namespace kith::dataset
