// Runs the reads at a user's master, those that also read its neighbours included.
#pragma once

#include "graph/gatherer.h"
#include "graph/long_reads.h"

namespace kith {

// Every read is first taken as far as this shard alone can take it in one step. What is then left
// is to wait: for the disk, for other shards, for a manager, for the guards to confirm that this is
// still the master, or for a place among the long reads. What a round to other shards brings may
// answer the call, or have it served again from the start.
class Reader {
 public:
  // A read that asks other shards costs many local ones. So on a busy shard it gives way to those,
  // and to the rest of the remote reads that have begun, which would else time out half done. This
  // returns whether it has taken the call, to serve it again later.
  using GiveWay = absl::AnyInvocable<bool(const Incoming&)>;

  Reader(Gatherer& gatherer, LongReads& long_reads, GiveWay give_way)
      : parts_(gatherer.parts()),
        gatherer_(gatherer),
        long_reads_(long_reads),
        give_way_(std::move(give_way)) {}

  void Read(const Incoming& incoming);
  // The encoded response to a read that is not critical, if there is nothing to wait for.
  std::optional<StatusOr<std::string>> ReadAtOnce(const v1::Request& request);

  const QueryCounts& counts() const { return gatherer_.counts(); }

 private:
  // NeedsUsers is returned only if some of them cannot be read here. The rounds that need no other
  // shard are added to `fetched`.
  StatusOr<Reading> ReadLocally(const v1::Request& request, const Copy& copy, const Leases* leases,
                                std::shared_ptr<const Fetched>& fetched) const;
  // As Gatherer::FindReadable, followed by the copies that the handler has found.
  std::vector<const Copy*> CopiesFor(const NeedsUsers& needs, const Copy& subject,
                                     const Leases* leases) const;
  // `reading` is an error, or Answered.
  StatusOr<std::string> Conclude(const v1::Request& request, StatusOr<Reading> reading,
                                 const Fetched* fetched);
  void AskOtherShards(const Incoming& incoming, Copy& copy, const Leases* leases, NeedsUsers needs);

  const ReadParts& parts_;
  Gatherer& gatherer_;
  LongReads& long_reads_;
  GiveWay give_way_;
};

}  // namespace kith
