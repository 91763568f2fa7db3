// The calls that a front end serves from the shards that hold the chunks, going from one replica to
// the next.
#include <algorithm>

#include "calls/checker.h"
#include "calls/encoding.h"
#include "calls/handlers.h"
#include "cluster/front_end_call.h"
#include "datasets/format/layout.h"
#include "datasets/serving/holders.h"
#include "runtime/join.h"

namespace kith {
namespace {

// How long a look-up waits before another replica is tried.
constexpr Duration kFirstFindTimeout = std::chrono::milliseconds(250);

// One call, in rounds. Each round is planned afresh from the cluster as it is then known.
class ChunkJob : public std::enable_shared_from_this<ChunkJob> {
 public:
  explicit ChunkJob(FrontEndCall& front) : front_(front), backoff_(front.deadline()) {}
  virtual ~ChunkJob() = default;

  void Run() {
    StatusOr<Questions> questions = Plan(directory().cluster());
    if (absl::IsUnavailable(questions.status())) return Wait(questions.status(), /*lasting=*/true);
    if (!questions.ok()) return RefuseIfCertain(questions.status());
    if (questions->empty()) return front_.Finish({.response = Response()});
    Join round([self = shared_from_this()](const Status& /*status*/) { self->FinishRound(); });
    for (auto& [shard, question] : *questions) Ask(shard, std::move(question), round.Add());
    round.Seal();
  }

 protected:
  using Questions = absl::btree_map<ShardId, wire::ChunkCall>;

  // Returns the next round's questions, or none once there is a response. After Unavailable it is
  // called again.
  virtual StatusOr<Questions> Plan(const wire::Cluster& cluster) = 0;
  virtual void OnAnswer(ShardId shard, const wire::ChunkReply& answer) = 0;
  virtual std::string Response() = 0;

  const v1::Request& request() const { return front_.request(); }

  // A `number` of 0 means the live version.
  static StatusOr<const wire::DatasetVersion*> FindReady(const wire::Cluster& cluster,
                                                         const std::string& name, uint64_t number) {
    const wire::Dataset* dataset = FindDataset(cluster, name);
    if (dataset == nullptr) return NoSuchDataset(name);
    const wire::DatasetVersion* version =
        FindVersion(*dataset, number == 0 ? dataset->live() : number);
    if (version == nullptr || version->state() != wire::DatasetVersion::READY)
      return NoSuchVersion(name, number);
    return version;
  }

  static Status CheckPartition(const wire::DatasetVersion& version, uint32_t partition) {
    if (partition < PartitionsOf(version)) return OkStatus();
    return InvalidArgument("there is no partition {} among {}", partition, PartitionsOf(version));
  }

  // The holder that has failed this call least often. `spread` chooses among equals.
  StatusOr<ShardId> ChooseHolder(const wire::Cluster& cluster, const wire::DatasetVersion& version,
                                 uint32_t partition, uint64_t spread) {
    ShardList holders = LiveHoldersOf(cluster, version, partition);
    if (holders.empty())
      return Unavailable("no shard that is up has partition {} of the dataset", partition);
    std::rotate(holders.begin(), holders.begin() + spread % holders.size(), holders.end());
    return *std::ranges::min_element(
        holders, {}, [&](ShardId shard) { return std::ranges::count(failures_, shard); });
  }

 private:
  DirectoryClient& directory() { return front_.router().directory(); }

  void Ask(ShardId shard, wire::ChunkCall question, Task answered) {
    Duration timeout = backoff_.Timeout(ShardNode(shard), front_.router().executor().Now());
    if (question.has_find() && !Contains(failures_, shard))
      timeout = std::min(timeout, kFirstFindTimeout);
    question.set_cluster_version(directory().cluster().version());
    wire::Call call;
    *call.mutable_chunks() = std::move(question);
    front_.router().messenger().Call(
        ShardNode(shard), std::move(call), timeout,
        [this, shard, answered = std::move(answered)](const wire::Reply& reply) mutable {
          OnReply(shard, reply);
          answered();
        });
  }

  void OnReply(ShardId shard, const wire::Reply& reply) {
    if (reply.retry()) {
      failures_.push_back(shard);
      cause_ = StatusOfReply(reply);
    } else if (reply.code() != 0) {
      refusal_ = StatusOfReply(reply);
    } else if (reply.chunks().has_cluster()) {
      directory().Adopt(reply.chunks().cluster());
    } else {
      OnAnswer(shard, reply.chunks());
    }
  }

  void FinishRound() {
    if (!refusal_.ok()) return front_.Finish({.status = refusal_});
    cause_.ok() ? Run() : Wait(std::exchange(cause_, OkStatus()), /*lasting=*/false);
  }

  void Wait(const Status& cause, bool lasting) {
    const StatusOr<Duration> delay =
        backoff_.Fail(cause, lasting, front_.router().executor().Now());
    if (!delay.ok()) return front_.Finish({.status = delay.status()});
    directory().RefreshCluster(/*at_head=*/false, [](const Status& /*status*/) {});
    front_.router().After(*delay, [self = shared_from_this()] { self->Run(); });
  }

  // What is missing from an old cluster may be in the latest.
  void RefuseIfCertain(const Status& refusal) {
    if (std::exchange(has_read_head_, true)) return front_.Finish({.status = refusal});
    front_.router().RefreshCluster(
        /*at_head=*/true, front_.deadline(), [self = shared_from_this()](const Status& status) {
          status.ok() ? self->Run() : self->front_.Finish({.status = status});
        });
  }

  FrontEndCall& front_;
  Backoff backoff_;
  std::vector<ShardId> failures_;
  Status cause_;
  Status refusal_;
  bool has_read_head_ = false;
};

class FindJob final : public ChunkJob {
 public:
  explicit FindJob(FrontEndCall& front) : ChunkJob(front) {
    const bool is_one = request().has_get_value();
    dataset_ = is_one ? request().get_value().dataset() : request().get_values().dataset();
    number_ = is_one ? request().get_value().version() : request().get_values().version();
    if (is_one) keys_.push_back(&request().get_value().key());
    for (const std::string& key : request().get_values().keys()) keys_.push_back(&key);
  }

 private:
  using Entry = v1::GetValuesResponse::Entry;

  StatusOr<Questions> Plan(const wire::Cluster& cluster) override {
    // Once it has all that it needs, a swap since then does not matter.
    if (version_id_ != 0 && FillPage()) return Questions();
    KITH_ASSIGN_OR_RETURN(const wire::DatasetVersion* version,
                          FindReady(cluster, dataset_, number_));
    if (std::exchange(version_id_, version->id()) != version->id()) Restart(*version);
    Questions questions;
    asked_.clear();
    for (size_t i = page_.entries_size(); i < keys_.size(); ++i) {
      if (found_[i]) continue;
      const KeyPlace place = PlaceOfKey(*keys_[i], PartitionsOf(*version));
      KITH_ASSIGN_OR_RETURN(const ShardId shard,
                            ChooseHolder(cluster, *version, place.partition, place.hash));
      wire::ChunkCall& question = questions[shard];
      question.set_version(version_id_);
      question.mutable_find()->set_live(number_ == 0);
      question.mutable_find()->add_keys(*keys_[i]);
      asked_[shard].push_back(i);
    }
    return questions;
  }

  void Restart(const wire::DatasetVersion& version) {
    found_.assign(keys_.size(), std::nullopt);
    budget_ = PageBudget(kMaxPageRows);
    page_.Clear();
    page_.set_version(version.number());
    page_.set_value_schema(version.manifest().value_schema());
  }

  // Returns whether the page is finished.
  bool FillPage() {
    for (size_t i = page_.entries_size(); i < keys_.size(); ++i) {
      if (!found_[i]) return false;
      if (!budget_.Admit(found_[i]->value().size())) break;
      *page_.add_entries() = *std::move(found_[i]);
    }
    return true;
  }

  void OnAnswer(ShardId shard, const wire::ChunkReply& answer) override {
    for (int i = 0; i < answer.entries_size(); ++i) found_[asked_[shard][i]] = answer.entries(i);
  }

  std::string Response() override {
    if (request().has_get_values()) return EncodeResponse(request(), page_);
    v1::GetValueResponse one;
    if (page_.entries(0).has_value()) one.set_value(page_.entries(0).value());
    one.set_version(page_.version());
    one.set_value_schema(page_.value_schema());
    return EncodeResponse(request(), one);
  }

  std::string dataset_;
  uint64_t number_ = 0;
  std::vector<const std::string*> keys_;

  // What follows is all of this one version.
  uint64_t version_id_ = 0;
  absl::btree_map<ShardId, std::vector<size_t>> asked_;
  std::vector<std::optional<Entry>> found_;
  PageBudget budget_{kMaxPageRows};
  v1::GetValuesResponse page_;
};

// Serves PushChunk and ReadChunk.
class PieceJob final : public ChunkJob {
 public:
  using ChunkJob::ChunkJob;

 private:
  StatusOr<Questions> Plan(const wire::Cluster& cluster) override {
    if (answer_) return Questions();
    return request().has_push_chunk() ? PlanWrite(cluster, request().push_chunk())
                                      : PlanRead(cluster, request().read_chunk());
  }

  // A piece goes to the first target only. The others fetch the chunk from there.
  static StatusOr<Questions> PlanWrite(const wire::Cluster& cluster,
                                       const v1::PushChunkRequest& call) {
    const wire::DatasetVersion* version = FindVersionById(cluster, call.push()).version;
    if (version == nullptr) return PushDiscarded();
    KITH_RETURN_IF_ERROR(CheckPartition(*version, call.partition()));
    const ShardList targets = TargetsOf(cluster, *version, call.partition());
    if (targets.empty()) return Unavailable("no shard is up");
    Questions questions;
    wire::ChunkCall& question = questions[targets.front()];
    question.set_version(version->id());
    question.mutable_write()->set_partition(call.partition());
    question.mutable_write()->set_offset(call.offset());
    question.mutable_write()->set_bytes(call.bytes());
    return questions;
  }

  StatusOr<Questions> PlanRead(const wire::Cluster& cluster, const v1::ReadChunkRequest& call) {
    KITH_ASSIGN_OR_RETURN(const wire::DatasetVersion* version,
                          FindReady(cluster, call.dataset(), call.version()));
    KITH_RETURN_IF_ERROR(CheckPartition(*version, call.partition()));
    KITH_ASSIGN_OR_RETURN(const ShardId shard,
                          ChooseHolder(cluster, *version, call.partition(), call.partition()));
    Questions questions;
    questions[shard].set_version(version->id());
    questions[shard].mutable_read()->set_partition(call.partition());
    questions[shard].mutable_read()->set_offset(call.offset());
    return questions;
  }

  void OnAnswer(ShardId /*shard*/, const wire::ChunkReply& answer) override { answer_ = answer; }

  std::string Response() override {
    v1::Response response;
    if (request().has_push_chunk()) {
      response.mutable_push_chunk()->set_received(answer_->received());
    } else {
      response.mutable_read_chunk()->set_bytes(std::move(*answer_->mutable_bytes()));
    }
    return response.SerializeAsString();
  }

  std::optional<wire::ChunkReply> answer_;
};

}  // namespace

void Check(Checker& check, const v1::GetValueRequest& call) {
  check.Note(ValidateDatasetName(call.dataset()));
  check.Note(ValidateDatasetKey(call.key()));
}

void Serve(FrontEndCall& front, const v1::GetValueRequest& /*call*/) {
  std::make_shared<FindJob>(front)->Run();
}

void Check(Checker& check, const v1::GetValuesRequest& call) {
  check.Note(ValidateDatasetName(call.dataset()));
  check.AtMost(call.keys_size(), kMaxPageRows, "keys in one call");
  for (const std::string& key : call.keys()) check.Note(ValidateDatasetKey(key));
}

void Serve(FrontEndCall& front, const v1::GetValuesRequest& /*call*/) {
  std::make_shared<FindJob>(front)->Run();
}

void Check(Checker& check, const v1::PushChunkRequest& call) {
  check.AtMost(call.bytes().size(), kChunkPieceBytes, "bytes in a piece");
}

void Serve(FrontEndCall& front, const v1::PushChunkRequest& /*call*/) {
  std::make_shared<PieceJob>(front)->Run();
}

void Check(Checker& check, const v1::ReadChunkRequest& call) {
  check.Note(ValidateDatasetName(call.dataset()));
}

void Serve(FrontEndCall& front, const v1::ReadChunkRequest& /*call*/) {
  std::make_shared<PieceJob>(front)->Run();
}

}  // namespace kith
