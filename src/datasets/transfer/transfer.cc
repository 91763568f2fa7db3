#include "datasets/transfer/transfer.h"

#include "base/bytes.h"
#include "ops/pipeline.h"
#include "ops/poll.h"

namespace kith::dataset {
namespace {

// The files have been verified before the push, so a mismatch on a shard is a fault of its disk.
constexpr int kMaxDamagedSends = 2;
// An overload passes within this time. A full disk does not.
constexpr Duration kMaxExhaustedTime = std::chrono::seconds(3);

class Pusher {
 public:
  Pusher(const ops::Caller& caller, ops::Observer& observer, const BuiltDataset& built,
         uint64_t push, uint64_t rate)
      : caller_(caller),
        observer_(observer),
        built_(built),
        push_(push),
        rate_(rate),
        total_(SizeOf(built.manifest()).bytes) {}

  Status Run(PushOutcome& outcome) {
    v1::CommitPushRequest commit;
    commit.set_push(push_);
    Status refusal;
    ops::Meter copying;
    uint32_t most_left = 0;
    KITH_RETURN_IF_ERROR(ops::Poll(caller_, std::nullopt, [&]() -> StatusOr<bool> {
      const Instant asked_at = caller_.Now();
      const StatusOr<v1::CommitPushResponse> state = caller_.Call(commit);
      outcome.swap_seconds = ToSeconds(caller_.Now() - asked_at);
      const Status status = state.ok() ? SendMissing(*state, outcome) : state.status();
      if (!absl::IsResourceExhausted(status)) {
        exhausted_since_.reset();
      } else {
        if (!exhausted_since_) exhausted_since_ = caller_.Now();
        if (caller_.Now() - *exhausted_since_ > kMaxExhaustedTime) refusal = status;
        return !refusal.ok();
      }
      KITH_RETURN_IF_ERROR(status);
      if (state->missing_partitions().empty()) {
        if (!copying) copying = observer_.BeginStep("Copying to replicas");
        most_left = std::max(most_left, state->copies_left());
        copying(most_left - state->copies_left(), most_left);
      }
      return state->live();
    }));
    return refusal;
  }

 private:
  Status SendMissing(const v1::CommitPushResponse& state, PushOutcome& outcome) {
    ops::Meter meter = observer_.BeginStep("Sending");
    uint64_t left = 0;
    for (const uint32_t partition : state.missing_partitions()) left += SizeOfChunk(partition);
    for (const uint32_t partition : state.missing_partitions()) {
      v1::PushChunkRequest piece;
      piece.set_push(push_);
      piece.set_partition(partition);
      for (;;) {
        const StatusOr<v1::PushChunkResponse> sent = Send(piece);
        if (absl::IsDataLoss(sent.status()) && ++damaged_sends_ < kMaxDamagedSends) break;
        KITH_RETURN_IF_ERROR(sent);
        outcome.bytes_sent += piece.bytes().size();
        meter(total_ - left + sent->received(), total_);
        if (sent->received() >= SizeOfChunk(partition)) break;
        piece.set_offset(sent->received());
        KITH_ASSIGN_OR_RETURN(*piece.mutable_bytes(), built_.ReadPiece(partition, piece.offset()));
      }
      left -= SizeOfChunk(partition);
      exhausted_since_.reset();
    }
    return OkStatus();
  }

  StatusOr<v1::PushChunkResponse> Send(const v1::PushChunkRequest& piece) {
    // A pause is not made up for with a burst.
    next_send_ = std::max(next_send_, caller_.Now());
    if (rate_ != 0) next_send_ += Duration(piece.bytes().size() * 1'000'000 / rate_);
    StatusOr<v1::PushChunkResponse> sent = caller_.Call(piece);
    caller_.Sleep(next_send_ - caller_.Now());
    return sent;
  }

  uint64_t SizeOfChunk(uint32_t partition) const {
    return ChunkBytes(built_.manifest().chunks(partition));
  }

  const ops::Caller& caller_;
  ops::Observer& observer_;
  const BuiltDataset& built_;
  const uint64_t push_;
  const uint64_t rate_;
  const uint64_t total_;
  Instant next_send_{};
  std::optional<Instant> exhausted_since_;
  int damaged_sends_ = 0;
};

}  // namespace

StatusOr<BuiltDataset> OpenVerifiedDataset(ops::Observer& observer,
                                           const std::filesystem::path& directory) {
  KITH_ASSIGN_OR_RETURN(BuiltDataset built, BuiltDataset::Open(directory));
  ops::Meter meter = observer.BeginStep("Checking");
  for (uint32_t partition = 0; partition < built.partitions(); ++partition) {
    KITH_RETURN_IF_ERROR(built.Verify(partition));
    meter(partition, built.partitions());
  }
  return built;
}

StatusOr<PushOutcome> PushDataset(const ops::Caller& caller, ops::Observer& observer,
                                  const BuiltDataset& built, v1::BeginPushRequest begin,
                                  uint64_t rate) {
  *begin.mutable_manifest() = built.manifest();
  begin.set_bytes_per_second(rate == 0 ? UINT64_MAX : rate);
  KITH_ASSIGN_OR_RETURN(const v1::BeginPushResponse begun, caller.Call(begin));
  PushOutcome outcome{begun.version()};
  Status status = Pusher(caller, observer, built, begun.push(), rate).Run(outcome);
  if (status.ok()) return outcome;
  if (absl::IsAborted(status)) return status;
  if (!absl::IsResourceExhausted(status) && !absl::IsDataLoss(status)) {
    return Status(
        status.code(),
        fmt::format("{}; unless `kith dataset list` shows it live, run the push again to resume it",
                    MessageOf(status)));
  }
  // The failed version's chunks would only take up room.
  v1::DropDatasetRequest drop;
  drop.set_dataset(begin.dataset());
  drop.set_version(begun.version());
  caller.Call(drop).IgnoreError();
  return status;
}

Status DownloadDataset(const ops::Caller& caller, ops::Observer& observer, const std::string& name,
                       const v1::DatasetVersion& version, const std::filesystem::path& directory) {
  using Part = ChunkWriter::Part;
  KITH_ASSIGN_OR_RETURN(const auto draft, DatasetDraft::Create(directory));
  const ops::Pipeline patient(caller, 1);
  ops::Meter meter = observer.BeginStep("Saving dataset " + name);
  for (uint32_t partition = 0; partition < version.partitions(); ++partition) {
    const ChunkFacts& facts = version.manifest().chunks(partition);
    KITH_ASSIGN_OR_RETURN(auto files, ChunkDraft::Create(draft->work_directory(), partition));
    v1::Request request;
    v1::ReadChunkRequest& read = *request.mutable_read_chunk();
    read.set_dataset(name);
    read.set_version(version.version());
    read.set_partition(partition);
    while (read.offset() < ChunkBytes(facts)) {
      KITH_ASSIGN_OR_RETURN(const v1::Response response, patient.CallNow(request));
      std::string_view bytes = response.read_chunk().bytes();
      if (bytes.empty())
        return DataLoss("partition {} of dataset {} is cut short", partition, Quote(name));
      const uint64_t index_left = IndexBytes(facts) - std::min(read.offset(), IndexBytes(facts));
      read.set_offset(read.offset() + bytes.size());
      KITH_RETURN_IF_ERROR(files.Append(Part::kIndex, TakeBytes(bytes, index_left)));
      KITH_RETURN_IF_ERROR(files.Append(Part::kData, bytes));
    }
    meter(partition, version.partitions());
  }
  KITH_RETURN_IF_ERROR(draft->Publish(version.manifest()));
  return OpenVerifiedDataset(observer, directory).status();
}

}  // namespace kith::dataset
