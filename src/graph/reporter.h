#pragma once

#include <string>
#include <vector>

#include <absl/container/btree_set.h>

#include "base/random.h"
#include "base/run_queue.h"
#include "graph/reader.h"
#include "graph/transaction.h"

namespace kith {

// Tells the leading manager whom this shard's masters read. The leader's graph is soft state: a new
// leader asks for every list, while a new session with the same one brings only those that may have
// changed. The reporter also sends samples of the calls that those masters get.
class Reporter {
 public:
  Reporter(Executor& executor, const LocalUsers& users, const QueryCounts& counts,
           Circuits& circuits, uint64_t seed);

  NodeId leader() const { return leader_; }
  // Whether `frame` comes from the latest leader known, which it may itself make known.
  bool AcceptLeader(NodeId sender, const wire::Frame& frame);

  void OnSession();
  // See Item.list_request.
  void OnListRequest(uint64_t request);
  void ReportList(const std::string& user);
  // Reports the transaction's changes of local edges and of size. Call it before the commit.
  void ReportChanges(const Transaction& transaction);
  void Sample(const std::string& user, const v1::Request& request);
  // Sends `item` to the leader, or drops it if there is none.
  void Send(wire::Item item);

  void OnCluster() { drain_.Request(); }
  void OnCircuitProgress();
  void Tick() { drain_.Request(); }
  bool IsIdle() const;

 private:
  struct SampledCall {
    std::string user;
    bool feed = false;
  };

  void ReportAllLists();
  void SendReads(wire::Item item);
  // The next copy whose list is due, which may be null.
  const Copy* TakeDue();
  void Drain();
  void SendList(const Copy& copy);
  void SendSamples();
  bool YieldsToFailover();

  Executor& executor_;
  const LocalUsers& users_;
  const QueryCounts& counts_;
  Circuits& circuits_;
  NodeId leader_ = 0;
  uint64_t leader_token_ = 0;
  Instant leader_heard_at_{};
  // The request that the lists have been sent for, or are being; 0 if the leader is to ask again.
  uint64_t list_request_ = 0;
  bool is_asked_ = false;                 // The leader has made a request in this session.
  std::optional<CopyIndex> next_of_all_;  // Set while every list is being sent.
  absl::btree_set<std::string> unreported_;
  // The users of the reports that the leader may not have had, unless there are too many.
  std::optional<std::vector<std::string>> unconfirmed_{std::in_place};
  // Lists were left out because the shard was in a load. All are reported once it is over.
  bool withheld_ = false;
  Instant lists_asked_at_{};
  Instant yield_until_{};
  Random random_;
  uint64_t calls_ = 0;
  QueryCounts reported_;
  std::vector<SampledCall> samples_;
  QueuedJob drain_;
  Ticker sampler_;
};

}  // namespace kith
