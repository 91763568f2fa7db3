#include "graph/disk_waits.h"

#include "base/limits.h"

namespace kith {
namespace {

// Each wait loads only the pages that the read has got as far as. A long scan, or a read whose
// pages are evicted meanwhile, ends by waiting on the shard's thread.
constexpr int kMaxWaitsPerRead = 64;
constexpr size_t kMaxWaitingReads = 4096;

}  // namespace

StatusOr<KvStore::Misses> DiskWaits::Try(int waits, absl::FunctionRef<void()> read) {
  KvStore::Misses misses;
  const auto refuse_to_wait = [&](KvStore::Misses* into) {
    store_.RefuseToWait(into);
    pages_.cache().DistrustAfter(into);
  };
  if (waits < kMaxWaitsPerRead) refuse_to_wait(&misses);
  pages_.veils().BeginRead(clock_.WallMillis());
  read();
  refuse_to_wait(nullptr);
  if (pages_.veils().EndRead()) return misses;
  return Unavailable("a user has over {} rows that have expired, and are still being erased",
                     kMaxExpiredRows);
}

void DiskWaits::Load(StatusOr<KvStore::Misses> misses, Callback<Status> done) {
  if (!misses.ok()) return done(misses.status());
  if (waiting_ == kMaxWaitingReads)
    return done(ResourceExhausted("too many reads are waiting for the shard's disk"));
  ++waiting_;
  ++waits_;
  store_.Preload(*std::move(misses), lifetime_.IfAlive([this, done = std::move(done)]() mutable {
    --waiting_;
    done(OkStatus());
  }));
}

bool DiskWaits::Read(const Incoming* incoming, absl::FunctionRef<void()> read) {
  StatusOr<KvStore::Misses> misses = Try(incoming != nullptr ? incoming->disk_waits : 0, read);
  if (misses.ok() && misses->reads.empty()) return true;
  if (incoming == nullptr) return false;
  Load(std::move(misses), [this, again = *incoming](const Status& status) mutable {
    if (!status.ok()) return again.replier.Retry(status);
    ++again.disk_waits;
    serve_again_(std::move(again));
  });
  return false;
}

bool DiskWaits::ReadStep(int waits, absl::FunctionRef<void()> read, Callback<Status> again) {
  StatusOr<KvStore::Misses> misses = Try(waits, read);
  if (misses.ok() && misses->reads.empty()) return true;
  Load(std::move(misses), std::move(again));
  return false;
}

void DiskWaits::Report(Metrics& metrics) const {
  metrics.Counter("kith_disk_waits_total", "Times that a read was put aside to wait for the disk.",
                  waits_);
}

}  // namespace kith
