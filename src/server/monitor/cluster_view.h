#pragma once

#include <deque>

#include "base/metrics.h"
#include "calls/service.h"
#include "kith/internal/console.pb.h"

namespace kith {

// What a front end can tell of the whole cluster, for the console and for metrics. It makes public
// calls only. Used on the service's executor.
class ClusterView {
 public:
  ClusterView(Executor& executor, Service& service);

  void GetOverview(Callback<const wire::ConsoleOverview&> done);
  // Finds the copies of a user, and of the first few users that it reads.
  void LookUp(const std::string& user, Callback<const StatusOr<wire::ConsoleUser>&> done);

 private:
  struct Lookup;

  void Call(v1::Request request, Callback<const StatusOr<v1::Response>&> done);
  void Sample();
  void ListNext(const std::shared_ptr<Lookup>& lookup);
  void LocateAll(const std::shared_ptr<Lookup>& lookup);

  Executor& executor_;
  Service& service_;
  std::deque<wire::ConsoleOverview::Point> history_;
  // The cluster's counts when the last point of `history_` was taken.
  uint64_t queries_ = 0;
  uint64_t local_queries_ = 0;
  Ticker sampler_;
  Lifetime lifetime_;
};

void ReportCluster(const wire::ConsoleOverview& overview, Metrics& metrics);

}  // namespace kith
