#pragma once

#include "cluster/leading/leader_call.h"
#include "datasets/serving/chunk_survey.h"

namespace kith {

// The leader's side of calls about datasets. Each change, a swap too, is one record of the log.
class Catalogue {
 public:
  Catalogue(const Executor& clock, const Table& table, LogWriter& writer, ChunkSurvey& survey)
      : clock_(clock), table_(table), writer_(writer), survey_(survey) {}

  void List(const LeaderCall& call) const;
  void Begin(const LeaderCall& call);
  void Commit(const LeaderCall& call);
  void RollBack(const LeaderCall& call);
  void Drop(const LeaderCall& call);

 private:
  // Edits a cluster that will have the given position, and returns a number to remember.
  using Edit = std::function<StatusOr<uint64_t>(wire::Cluster&, uint64_t position)>;
  using Answer = std::function<wire::Reply(uint64_t)>;

  // Runs `edit` once for the call's request id, and replies when the shards know.
  void Change(const LeaderCall& call, Edit edit, Answer answer);

  const Executor& clock_;
  const Table& table_;
  LogWriter& writer_;
  ChunkSurvey& survey_;
};

}  // namespace kith
