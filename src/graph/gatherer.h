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
  // Takes the handler's callbacks out of `needs`. `earlier` is what the handler was run with.
  Gathering(NeedsUsers& needs, std::shared_ptr<const Fetched> earlier)
      : combine(std::move(needs.combine)),
        absorb(std::move(needs.absorb)),
        earlier(std::move(earlier)) {
    if (this->earlier != nullptr) gathered.tally = this->earlier->tally();
  }

  void Add(wire::GatherReply part) {
    gathered.parts.push_back(std::move(part));
    if (absorb) absorb(gathered);
  }

  // Puts a layer that `combine` has made on top of the earlier ones.
  std::shared_ptr<const Fetched> Stack(Fetched layer) const {
    layer.Follow(earlier, gathered.tally);
    return std::make_shared<Fetched>(std::move(layer));
  }

  decltype(NeedsUsers::combine) combine;
  decltype(NeedsUsers::absorb) absorb;
  std::shared_ptr<const Fetched> earlier;
  Gathered gathered;
};

// `leases` is null in a critical read.
inline bool NeedsConfirmation(const Copy& copy, const Leases* leases) {
  return leases == nullptr || !leases->IsReadable(copy);
}

class Gatherer {
 public:
  Gatherer(const ReadParts& parts, Callback<Incoming> serve_again)
      : parts_(parts), serve_again_(std::move(serve_again)) {}

  const ReadParts& parts() const { return parts_; }
  const QueryCounts& counts() const { return counts_; }
  void CountQuery(const RemoteTally& tally) {
    ++(tally.remote_reads == 0 ? counts_.local_queries : counts_.remote_queries);
  }

  // The copies to read the users from here; null where there is none. `subject`, if given, is read
  // in any case. A probe is for what cannot be read here.
  std::vector<const Copy*> FindReadable(const wire::Gather& gather, const Copy* subject,
                                        const Leases* leases) const;
  // Why asking for the users whose `copies` are null would be in vain, or too much.
  Status CheckMayAsk(const wire::Gather& gather, std::span<const Copy* const> copies) const;
  // Asks their masters for those users, and adds the parts. The users of `gather` are those of the
  // whole query from `first` on. `done` never runs inside this call.
  void AskMasters(wire::Gather gather, std::span<const Copy* const> copies, uint32_t first,
                  std::shared_ptr<Gathering> gathering, GatherTerms terms, Callback<Status> done);

  // Combines the parts, and answers the call or has it served again.
  void Respond(Incoming incoming, Gathering& gathering);
  void ServeAgain(Incoming incoming) { serve_again_(std::move(incoming)); }

 private:
  const ReadParts parts_;
  Callback<Incoming> serve_again_;
  QueryCounts counts_;
};

}  // namespace kith
