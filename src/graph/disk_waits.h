#pragma once

#include "cluster/incoming.h"
#include "graph/layout/page_store.h"

namespace kith {

// Keeps reads that need the disk off the shard's thread. Such a read is put aside while another
// thread loads all that it missed, and is then served again from the start.
class DiskWaits {
 public:
  DiskWaits(const Executor& clock, KvStore& store, PageStore& pages, Callback<Incoming> serve_again)
      : clock_(clock), store_(store), pages_(pages), serve_again_(std::move(serve_again)) {}

  // Runs `read`, which changes nothing but the cache, and sees nothing that has expired. False if
  // its result is wrong. Then `incoming`, if given, has been put aside or refused.
  bool Read(const Incoming* incoming, absl::FunctionRef<void()> read);
  // The same for one step of a longer read, which has been put aside `waits` times. After false,
  // `again` runs when the step is worth another try, or with the error that ends the read.
  bool ReadStep(int waits, absl::FunctionRef<void()> read, Callback<Status> again);

  void Report(Metrics& metrics) const;

 private:
  // Unavailable if a user has too much that has expired.
  StatusOr<KvStore::Misses> Try(int waits, absl::FunctionRef<void()> read);
  void Load(StatusOr<KvStore::Misses> misses, Callback<Status> done);

  const Executor& clock_;
  KvStore& store_;
  PageStore& pages_;
  Callback<Incoming> serve_again_;
  size_t waiting_ = 0;
  uint64_t waits_ = 0;
  Lifetime lifetime_;
};

}  // namespace kith
