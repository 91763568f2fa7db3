#pragma once

#include "cluster/node_env.h"
#include "datasets/serving/chunk_survey.h"
#include "roles/manager/failure_detector.h"
#include "roles/manager/twins.h"

namespace kith {

// Answers GetStatus. It holds the other parts as const, so that watching a cluster cannot change
// it.
class StatusReporter {
 public:
  struct Sources {
    const NodeEnv& env;
    const Table& table;
    const Circuits& circuits;
    const LogWriter& writer;
    const Placer& placer;
    const Mover& mover;
    const FailureDetector& detector;
    const Twins& twins;
    const ChunkSurvey& survey;
  };

  explicit StatusReporter(const Sources& sources) : sources_(sources) {}

  // To be called a few times a second, to measure how fast users are repaired.
  void Tick();
  void OnFindings(ShardId shard, const wire::ScrubFindings& findings);
  void OnSamples(const wire::Samples& samples);
  // The result of the latest attempt to keep the lead.
  void OnCampaign(const Status& status) { campaign_status_ = status; }
  // Why the shards have not yet vouched for the log; OK once they have.
  void OnVouching(const Status& status) { vouching_status_ = status; }

  v1::GetStatusResponse Report() const;

 private:
  std::string DescribeRepair() const;
  void AddOwnWarnings(v1::GetStatusResponse& status) const;

  const Sources sources_;
  absl::btree_map<ShardId, wire::ScrubFindings> findings_;
  // When the present repair began to get anywhere, and Mover::repairs until then.
  Instant repair_began_{};
  uint64_t earlier_repairs_ = 0;
  uint64_t queries_ = 0;
  uint64_t local_queries_ = 0;
  Status campaign_status_;
  Status vouching_status_;
};

}  // namespace kith
