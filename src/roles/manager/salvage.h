#pragma once

#include <memory>

#include "roles/manager/leader_context.h"

namespace kith {

// Serves AcceptLoss: users with no up-to-date copy left go on from the best that there is.
class Salvage {
 public:
  Salvage(LeaderContext& context, Messenger& messenger);
  ~Salvage();

  // A call that comes while another is served gets the same answer.
  void AcceptLoss(const LeaderCall& call);

 private:
  struct Job;

  void Search();
  void Weigh();
  Status OnWeighed(ShardId shard, const std::vector<size_t>& indexes, const wire::Reply& reply);
  bool Fill(Draft& draft);
  void Finish(const Status& status);

  LeaderContext& context_;
  Messenger& messenger_;
  std::unique_ptr<Job> job_;
  QueuedJob search_;
  Lifetime lifetime_;
};

}  // namespace kith
