#pragma once

#include <memory>
#include <string>

#include "graph/outbox.h"

namespace kith {

// Removes the associations of deleted objects and of users being deleted, a batch at a time. What
// is left to do is always on the disk, so any later master carries on.
class Purger {
 public:
  Purger(Executor& executor, const LocalUsers& users, Primary& primary, Outbox& outbox,
         Reporter& reporter);

  // Call this when the user has a purge row, or is marked `deleting`.
  void Start(const std::string& user);
  void Stop(const std::string& user);
  void Tick();

  bool IsIdle() const { return jobs_.empty(); }

 private:
  struct Job {
    std::string user;
    bool stopped = false;
    bool waiting = false;
    Duration outbox_wait{};
    // The rows under `prefix` and before `resume_from` are done.
    std::string prefix;
    std::string resume_from;
  };
  using JobPtr = std::shared_ptr<Job>;

  void Step(const JobPtr& job);
  void AwaitOutbox(const JobPtr& job);
  bool RemoveSome(Job& job, Transaction& transaction, size_t most);
  void ReportPurged(const JobPtr& job, Copy& copy, uint64_t next_item);
  void StepSoon(const JobPtr& job, Duration delay);

  Executor& executor_;
  const LocalUsers& users_;
  Primary& primary_;
  Outbox& outbox_;
  Reporter& reporter_;
  absl::btree_map<std::string, JobPtr> jobs_;
  Lifetime lifetime_;
};

}  // namespace kith
