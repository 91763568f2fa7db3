// An ordered key-value store with explicit syncs: RocksDB, or a simulated disk.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include <absl/functional/function_ref.h>

#include "base/executor.h"
#include "base/metrics.h"
#include "base/status.h"

namespace kith {

// Used from one executor. After a crash the store holds a prefix of its commits that includes all
// those synced. The first failure is latched, since nobody knows what of it reached the disk: from
// then on commits are dropped, syncs fail, and reads go on as far as they can, until it is
// reopened.
class KvStore {
 public:
  // Returns whether to go on. The views last only for the call.
  using Visitor = absl::FunctionRef<bool(std::string_view key, std::string_view value)>;

  // The reads that would have waited for the disk. After the last that there is room for, all find
  // nothing.
  struct Misses {
    static constexpr size_t kMax = 32;

    struct Read {
      std::string from;
      std::string to;        // Empty for a Get.
      bool is_last = false;  // It is a LastKey.
    };
    bool is_full() const { return reads.size() == kMax; }

    std::vector<Read> reads;
  };

  virtual ~KvStore() = default;

  // These read what is committed, synced or not. Data that cannot be read back ends the process:
  // going on would pass an unreadable row off as an absent one.
  virtual std::optional<std::string> Get(std::string_view key) = 0;
  // Visits [from, to) in bytewise order. The visitor may read, and may stage, but not commit.
  virtual void Scan(std::string_view from, std::string_view to, Visitor visit) = 0;
  // The last key in [from, to). Unless a store overrides this, it scans them all.
  virtual std::optional<std::string> LastKey(std::string_view from, std::string_view to) {
    std::optional<std::string> last;
    Scan(from, to, [&](std::string_view key, std::string_view /*value*/) {
      last = key;
      return true;
    });
    return last;
  }

  // While `misses` is set, a read that would wait for the disk is added to it, and finds nothing
  // more. A store that never waits may ignore it.
  virtual void RefuseToWait(Misses* /*misses*/) {}
  // Brings the start of each of those reads into memory, on another thread. Then it runs `done` on
  // the store's executor, unless the store is gone.
  // NOLINTNEXTLINE(performance-unnecessary-value-param): overrides keep them.
  virtual void Preload(Misses /*misses*/, Task /*done*/) {}

  // Stage changes, which Commit applies atomically and in order.
  virtual void Put(std::string_view key, std::string_view value) = 0;
  virtual void Erase(std::string_view key) = 0;
  virtual void Commit() = 0;

  // Makes all commits so far durable, then runs `done` on the store's executor, never inside this
  // call. One sync at a time.
  virtual void Sync(Callback<Status> done) = 0;

  // The latched failure: ResourceExhausted if the disk is full, DataLoss if it is damaged.
  virtual Status health() const = 0;

  // DataLoss if the store, when it was opened, lacked commits that had been synced. It then holds
  // an earlier state. Every opening says so again until the next sync.
  virtual Status loss() const { return OkStatus(); }

  virtual void Report(Metrics& /*metrics*/) const {}
};

}  // namespace kith
