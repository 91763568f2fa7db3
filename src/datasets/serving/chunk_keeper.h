#pragma once

#include <memory>

#include "absl/container/btree_map.h"
#include "base/metrics.h"
#include "base/random.h"
#include "cluster/directory_client.h"
#include "cluster/incoming.h"
#include "datasets/format/chunk_files.h"

namespace kith {

// A shard's part in datasets: it serves the chunks that it holds, takes those that are pushed,
// fetches those that it should hold, and erases the rest. datasets/serving/chunk_survey.h says why
// that is safe.
class ChunkKeeper {
 public:
  // `cluster` is the latest that the shard knows. Files are written, verified and erased on
  // `background`.
  ChunkKeeper(ShardId self, Messenger& messenger, const wire::Cluster& cluster,
              const std::string& directory, Executor& background);

  void OnCall(const Incoming& incoming);
  void OnCluster();
  // Call this when the cluster that the shard knows has come from the leader, and not just from its
  // own disk. Until then it may have missed a swap, so it serves and erases nothing.
  void MarkCurrent();
  void Tick();
  void Report(Metrics& metrics) const;

 private:
  using ChunkId = dataset::ChunkId;
  using ChunkPtr = std::shared_ptr<const dataset::Chunk>;
  using Received = StatusOr<dataset::ChunkFiles::Progress>;

  struct Failure {
    Status status;
    Instant retry_at;
  };

  // Runs `work` on the background executor, and then `done` here with its result.
  template <typename Work, typename Done>
  void InBackground(Work work, Done done);
  // Null if the cluster has no such chunk.
  const ChunkFacts* FactsOf(ChunkId id) const;

  void OpenStored();
  void Survey(const Replier& replier) const;
  void Find(const Incoming& incoming, const wire::DatasetVersion& version);
  void Write(const Incoming& incoming, ChunkId id);
  void Read(const Incoming& incoming, ChunkId id);
  void VerifyAndRead(const Incoming& incoming, ChunkId id);
  void OnDamage(const Replier& replier, ChunkId id, const Status& cause);
  void Store(ChunkId id, uint64_t offset, std::shared_ptr<const std::string> bytes,
             Callback<const Received&> done);
  void EraseUnwanted();
  void Erase(ChunkId id);
  void FetchNext();
  void Fetch(ChunkId id, uint64_t offset, std::string bytes);
  void AskHolder(ChunkId id, uint64_t offset);
  // `cause` is OK if there is nothing to report.
  void FailFetch(ChunkId id, const Status& cause);

  const ShardId self_;
  Messenger& messenger_;
  Executor& executor_;
  const wire::Cluster& cluster_;
  Executor& background_;
  const std::shared_ptr<dataset::ChunkFiles> files_;
  size_t jobs_ = 0;
  bool is_current_ = false;
  bool has_opened_stored_ = false;
  // The chunks on the disk. One that is still partial is null.
  absl::btree_map<ChunkId, ChunkPtr> chunks_;
  // The last failed fetch of each version, kept until the shard has all that it wants of the
  // version.
  absl::btree_map<uint64_t, Failure> failures_;
  // Chunks that have been verified whole, and until when that counts. The time is zero while a
  // chunk is being verified.
  absl::btree_map<ChunkId, Instant> verified_;

  std::vector<ChunkId> wanted_;
  bool fetching_ = false;
  Random random_;
  uint64_t source_ = 0;  // Chooses the holder for this fetch.
  uint64_t lookups_ = 0;
  uint64_t damaged_ = 0;
  Lifetime lifetime_;
};

}  // namespace kith
