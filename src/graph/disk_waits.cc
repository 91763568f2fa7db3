#include "graph/disk_waits.h"

namespace kith {
namespace {

// Each wait loads only the pages that the read has got as far as. A long scan, or a read whose
// pages are evicted meanwhile, ends by waiting on the shard's thread.
constexpr int kMaxWaitsPerRead = 64;
constexpr size_t kMaxWaitingReads = 4096;

}  // namespace

bool DiskWaits::Read(const Incoming* incoming, absl::FunctionRef<void()> read) {
  KvStore::Misses misses;
  const auto refuse_to_wait = [&](KvStore::Misses* into) {
    store_.RefuseToWait(into);
    pages_.cache().DistrustAfter(into);
  };
  if (incoming == nullptr || incoming->disk_waits < kMaxWaitsPerRead) refuse_to_wait(&misses);
  read();
  refuse_to_wait(nullptr);
  if (misses.reads.empty()) return true;
  if (incoming == nullptr) return false;
  if (waiting_ == kMaxWaitingReads) {
    incoming->replier.Retry(ResourceExhausted("too many reads are waiting for the shard's disk"));
    return false;
  }
  ++waiting_;
  ++waits_;
  store_.Preload(std::move(misses), lifetime_.IfAlive([this, again = *incoming]() mutable {
    --waiting_;
    ++again.disk_waits;
    serve_again_(std::move(again));
  }));
  return false;
}

void DiskWaits::Report(Metrics& metrics) const {
  metrics.Counter("kith_disk_waits_total", "Times that a read was put aside to wait for the disk.",
                  waits_);
}

}  // namespace kith
