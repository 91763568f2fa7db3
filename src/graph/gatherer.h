// The asking side of a Gather: which of its users can be read here, and the calls for the others.
#pragma once

#include <memory>
#include <vector>

#include "graph/gather.h"
#include "graph/query.h"

namespace kith {

// Counts the queries that read a user's neighbours, by whether other shards were asked.
struct QueryCounts {
  uint64_t local_queries = 0;
  uint64_t remote_queries = 0;
  uint64_t remote_reads = 0;
};

// A query that is collecting its parts.
struct Gathering {
  // Takes the handler's callbacks out of `needs`.
  explicit Gathering(NeedsUsers& needs)
      : combine(std::move(needs.combine)), absorb(std::move(needs.absorb)) {}

  void Add(wire::GatherReply part) {
    gathered.parts.push_back(std::move(part));
    if (absorb) absorb(gathered);
  }

  decltype(NeedsUsers::combine) combine;
  decltype(NeedsUsers::absorb) absorb;
  Gathered gathered;
};

// `leases` is null in a critical read.
inline bool NeedsConfirmation(const Copy& copy, const Leases* leases) {
  return leases == nullptr || !leases->IsReadable(copy);
}

class Gatherer {
 public:
  explicit Gatherer(const ReadParts& parts) : parts_(parts) {}

  const ReadParts& parts() const { return parts_; }
  const QueryCounts& counts() const { return counts_; }
  void CountLocalQuery() { ++counts_.local_queries; }

  // The copies to read the users from here; null where there is none. `subject`, if given, is read
  // in any case.
  std::vector<const Copy*> FindReadable(const wire::Gather& gather, const Copy* subject,
                                        const Leases* leases) const;
  // Why asking for the users whose `copies` are null would be in vain, or too much.
  Status CheckMayAsk(const wire::Gather& gather, std::span<const Copy* const> copies) const;
  // Asks their masters for those users, and adds the parts. The users of `gather` are those of the
  // whole query from `first` on. `done` never runs inside this call.
  void AskMasters(wire::Gather gather, std::span<const Copy* const> copies, uint32_t first,
                  std::shared_ptr<Gathering> gathering, GatherTerms terms, Callback<Status> done);

  // Combines the parts, and answers the call.
  void Respond(const Incoming& incoming, Gathering& gathering);

 private:
  const ReadParts parts_;
  QueryCounts counts_;
};

}  // namespace kith
