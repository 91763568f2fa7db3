// Runs the reads at a user's master, those that also read its neighbours included.
#pragma once

#include "graph/authority.h"
#include "graph/disk_waits.h"
#include "graph/query.h"

namespace kith {

// Counts the queries that read a user's neighbours, by whether other shards were asked.
struct QueryCounts {
  uint64_t local_queries = 0;
  uint64_t remote_queries = 0;
  uint64_t remote_reads = 0;
};

// Every read is first taken as far as this shard alone can take it. What is then left is to wait:
// for the disk, for other shards, for a manager, or for the guards to confirm that this is still
// the master.
class Reader {
 public:
  Reader(const LocalUsers& users, Authority& authority, RemoteCalls& remote, DiskWaits& disk)
      : users_(users), authority_(authority), remote_(remote), disk_(disk) {}

  void Read(const Incoming& incoming);
  // The encoded response to a read that is not critical, if there is nothing to wait for.
  std::optional<StatusOr<std::string>> ReadAtOnce(const v1::Request& request);

  const QueryCounts& counts() const { return counts_; }

 private:
  struct Waiting;

  // NeedsUsers is returned only if some of them cannot be read here.
  StatusOr<Reading> ReadLocally(const v1::Request& request, const Copy& copy,
                                const Leases* leases) const;
  // The copies to read the users of `needs` from here; null where there is none.
  std::vector<const Copy*> FindReadable(const NeedsUsers& needs, const Copy& subject,
                                        const Leases* leases) const;
  // `reading` is an error, or Answered.
  StatusOr<std::string> Conclude(const v1::Request& request, const StatusOr<Reading>& reading);
  // Why asking other shards for the users that are `missing` would be in vain, or too much.
  Status CheckMayAsk(const wire::Gather& gather, const std::vector<uint32_t>& missing,
                     const Copy& subject) const;
  void AskOtherShards(const Incoming& incoming, Copy& copy, const Leases* leases, NeedsUsers needs);

  const LocalUsers& users_;
  Authority& authority_;
  RemoteCalls& remote_;
  DiskWaits& disk_;
  QueryCounts counts_;
};

}  // namespace kith
