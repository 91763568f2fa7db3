#include "datasets/serving/chunk_keeper.h"

#include <spdlog/spdlog.h>

#include <algorithm>

#include "calls/encoding.h"
#include "datasets/serving/holders.h"

namespace kith {
namespace {

constexpr size_t kMaxChunkJobs = 64;
constexpr Duration kFetchTimeout = std::chrono::seconds(2);
constexpr Duration kPauseAfterFailedFetch = std::chrono::seconds(1);
constexpr Duration kVerifiedTime = std::chrono::seconds(30);

}  // namespace

ChunkKeeper::ChunkKeeper(ShardId self, Messenger& messenger, const wire::Cluster& cluster,
                         const std::string& directory, Executor& background)
    : self_(self),
      messenger_(messenger),
      executor_(messenger.executor()),
      cluster_(cluster),
      background_(background),
      files_(std::make_shared<dataset::ChunkFiles>(directory)),
      random_(self) {}

template <typename Work, typename Done>
void ChunkKeeper::InBackground(Work work, Done done) {
  ++jobs_;
  auto finish = lifetime_.IfAlive([this, done = std::move(done)](auto&& result) mutable {
    --jobs_;
    done(std::forward<decltype(result)>(result));
  });
  background_.Post([&executor = executor_, files = files_, work = std::move(work),
                    finish = std::move(finish)]() mutable {
    executor.Post([result = work(*files), finish = std::move(finish)]() mutable {
      finish(std::move(result));
    });
  });
}

const ChunkFacts* ChunkKeeper::FactsOf(ChunkId id) const {
  const wire::DatasetVersion* version = FindVersionById(cluster_, id.version).version;
  if (version == nullptr || id.partition >= PartitionsOf(*version)) return nullptr;
  return &version->manifest().chunks(id.partition);
}

void ChunkKeeper::MarkCurrent() {
  if (!std::exchange(is_current_, true)) OpenStored();
}

void ChunkKeeper::OpenStored() {
  InBackground(
      [cluster = cluster_](dataset::ChunkFiles& files) {
        absl::btree_map<ChunkId, ChunkPtr> chunks;
        for (const ChunkId id : files.List()) {
          const wire::DatasetVersion* version = FindVersionById(cluster, id.version).version;
          ChunkPtr& chunk = chunks[id];
          if (version == nullptr || id.partition >= PartitionsOf(*version)) continue;
          const StatusOr<ChunkPtr> opened =
              files.Open(id, version->manifest().chunks(id.partition));
          if (opened.ok()) chunk = *opened;
          if (!opened.ok()) spdlog::error("{}", MessageOf(opened.status()));
        }
        return chunks;
      },
      [this](absl::btree_map<ChunkId, ChunkPtr> chunks) {
        chunks_ = std::move(chunks);
        has_opened_stored_ = true;
        OnCluster();
      });
}

void ChunkKeeper::OnCluster() {
  if (!has_opened_stored_) return;
  EraseUnwanted();
  wanted_.clear();
  ForEachVersion(cluster_, [&](const wire::DatasetVersion& version) {
    for (uint32_t partition = 0; partition < PartitionsOf(version); ++partition) {
      const ChunkId id{version.id(), partition};
      const auto held = chunks_.find(id);
      if ((held != chunks_.end() && held->second) ||
          LiveHoldersOf(cluster_, version, partition).empty())
        continue;
      if (Contains(TargetsOf(cluster_, version, partition), self_)) wanted_.push_back(id);
    }
  });
  FetchNext();
}

void ChunkKeeper::Tick() {
  absl::erase_if(verified_, [&](const auto& chunk) {
    return chunk.second != Instant() && chunk.second < executor_.Now();
  });
  absl::erase_if(failures_, [&](const auto& failure) {
    return std::ranges::count(wanted_, failure.first, &ChunkId::version) == 0;
  });
  FetchNext();
}

void ChunkKeeper::EraseUnwanted() {
  std::vector<ChunkId> unwanted;
  for (const auto& [id, chunk] : chunks_) {
    // A deposed leader's cluster may be older than a chunk.
    if (id.version > cluster_.version()) continue;
    const wire::DatasetVersion* version = FindVersionById(cluster_, id.version).version;
    const bool is_wanted =
        FactsOf(id) != nullptr && (version->state() == wire::DatasetVersion::PUSHING ||
                                   Contains(version->holders(id.partition).shards(), self_) ||
                                   Contains(TargetsOf(cluster_, *version, id.partition), self_));
    if (!is_wanted) unwanted.push_back(id);
  }
  for (const ChunkId id : unwanted) Erase(id);
}

void ChunkKeeper::Erase(ChunkId id) {
  // Unmapping a large file takes a while too.
  background_.Post(
      [files = files_, id, chunk = std::move(chunks_.extract(id).mapped())] { files->Erase(id); });
}

// ---- Calls. ----

void ChunkKeeper::OnCall(const Incoming& incoming) {
  const wire::ChunkCall& call = incoming.call->chunks();
  if (!has_opened_stored_)
    return incoming.replier.Retry(Unavailable("shard {} has not caught up on datasets", self_));
  if (call.has_survey()) return Survey(incoming.replier);

  const auto [dataset, version] = FindVersionById(cluster_, call.version());
  const bool is_outdated =
      version == nullptr || (call.find().live() && dataset->live() != version->number());
  if (is_outdated && call.cluster_version() < cluster_.version()) {
    wire::Reply reply;
    *reply.mutable_chunks()->mutable_cluster() = cluster_;
    return incoming.replier.Reply(std::move(reply));
  }
  if (version == nullptr)
    return incoming.replier.Retry(Unavailable("shard {} has not heard of that version", self_));
  if (call.has_find()) return Find(incoming, *version);
  if (jobs_ >= kMaxChunkJobs)
    return incoming.replier.Retry(
        ResourceExhausted("shard {} has too many chunks in transit", self_));
  call.has_write() ? Write(incoming, {call.version(), call.write().partition()})
                   : Read(incoming, {call.version(), call.read().partition()});
}

void ChunkKeeper::Survey(const Replier& replier) const {
  absl::btree_map<uint64_t, wire::ChunkReply::Holding> holdings;
  for (const auto& [id, chunk] : chunks_) {
    if (chunk) holdings[id.version].add_partitions(id.partition);
  }
  for (const auto& [version, failure] : failures_) {
    holdings[version].set_code(failure.status.raw_code());
    holdings[version].set_error(Printable(MessageOf(failure.status)));
  }
  wire::Reply reply;
  reply.mutable_chunks()->set_cluster_version(cluster_.version());
  for (auto& [version, holding] : holdings) {
    holding.set_version(version);
    *reply.mutable_chunks()->add_holdings() = std::move(holding);
  }
  replier.Reply(std::move(reply));
}

void ChunkKeeper::Find(const Incoming& incoming, const wire::DatasetVersion& version) {
  wire::Reply reply;
  PageBudget budget(kMaxPageRows);
  std::string scratch;
  for (const std::string& key : incoming.call->chunks().find().keys()) {
    const KeyPlace place = PlaceOfKey(key, PartitionsOf(version));
    const auto held = chunks_.find({version.id(), place.partition});
    if (held == chunks_.end() || !held->second) {
      return incoming.replier.Retry(
          Unavailable("shard {} lacks partition {}", self_, place.partition));
    }
    ++lookups_;
    const auto value = held->second->Find(key, place.hash, scratch);
    if (!value.ok()) return OnDamage(incoming.replier, held->first, value.status());
    if (!budget.Admit(value->value_or("").size())) break;
    v1::GetValuesResponse::Entry& entry = *reply.mutable_chunks()->add_entries();
    if (*value) entry.set_value((*value)->data(), (*value)->size());
  }
  incoming.replier.Reply(std::move(reply));
}

void ChunkKeeper::OnDamage(const Replier& replier, ChunkId id, const Status& cause) {
  ++damaged_;
  const Status damage =
      WithContext(cause, fmt::format("partition {} on shard {}", id.partition, self_));
  const wire::DatasetVersion* version = FindVersionById(cluster_, id.version).version;
  // The last copy goes on serving its other records.
  if (version == nullptr || LiveHoldersOf(cluster_, *version, id.partition).size() < 2)
    return replier.Respond(damage);
  spdlog::error("{}; it is fetched again", MessageOf(damage));
  if (const auto held = chunks_.find(id); held != chunks_.end()) held->second = nullptr;
  replier.Retry(damage);
}

void ChunkKeeper::Write(const Incoming& incoming, ChunkId id) {
  const wire::ChunkCall::Piece& piece = incoming.call->chunks().write();
  Store(id, piece.offset(), {incoming.call, &piece.bytes()},
        [this, replier = incoming.replier](const Received& progress) {
          if (!progress.ok())
            return replier.Respond(WithContext(progress.status(), fmt::format("shard {}", self_)));
          wire::Reply reply;
          reply.mutable_chunks()->set_received(progress->received);
          replier.Reply(std::move(reply));
        });
}

void ChunkKeeper::Read(const Incoming& incoming, ChunkId id) {
  const auto held = chunks_.find(id);
  if (held == chunks_.end() || !held->second) {
    return incoming.replier.Retry(Unavailable("shard {} lacks partition {}", self_, id.partition));
  }
  if (incoming.call->chunks().read().offset() == 0) {
    const auto [verified, is_new] = verified_.try_emplace(id);
    if (is_new) return VerifyAndRead(incoming, id);
    if (verified->second == Instant())
      return incoming.replier.Retry(
          Unavailable("shard {} is verifying partition {}", self_, id.partition));
  }
  InBackground(
      [chunk = held->second,
       offset = incoming.call->chunks().read().offset()](dataset::ChunkFiles& /*files*/) {
        const std::string_view all = chunk->bytes();
        return std::string(all.substr(std::min<uint64_t>(offset, all.size()), kUsualPieceBytes));
      },
      [this, replier = incoming.replier](std::string bytes) {
        wire::Reply reply;
        reply.mutable_chunks()->set_bytes(std::move(bytes));
        replier.Reply(std::move(reply));
      });
}

// A chunk is verified before it is sent, so that damage is found where it is, and another copy can
// be read instead.
void ChunkKeeper::VerifyAndRead(const Incoming& incoming, ChunkId id) {
  InBackground([chunk = chunks_.at(id), facts = *FactsOf(id)](
                   dataset::ChunkFiles& /*files*/) { return chunk->Verify(facts); },
               [this, incoming, id](const Status& status) {
                 if (!status.ok()) {
                   verified_.erase(id);
                   return OnDamage(incoming.replier, id, status);
                 }
                 verified_[id] = executor_.Now() + kVerifiedTime;
                 Read(incoming, id);
               });
}

void ChunkKeeper::Store(ChunkId id, uint64_t offset, std::shared_ptr<const std::string> bytes,
                        Callback<const Received&> done) {
  const ChunkFacts* facts = FactsOf(id);
  if (facts == nullptr) return done(PushDiscarded());
  if (const ChunkPtr& whole = chunks_[id])
    return done(dataset::ChunkFiles::Progress{ChunkBytes(*facts), whole});
  InBackground([id, facts = *facts, offset, bytes = std::move(bytes)](
                   dataset::ChunkFiles& files) { return files.Append(id, facts, offset, *bytes); },
               [this, id, done = std::move(done)](const Received& progress) mutable {
                 // If it has been erased meanwhile, so has the file.
                 const auto held = chunks_.find(id);
                 if (progress.ok() && progress->whole && held != chunks_.end())
                   held->second = progress->whole;
                 done(progress);
               });
}

// ---- Fetching, one chunk at a time. ----

void ChunkKeeper::FetchNext() {
  if (fetching_) return;
  std::erase_if(wanted_, [&](ChunkId id) { return chunks_.contains(id) && chunks_.at(id); });
  if (wanted_.empty()) return;
  // The chunk and its holder are chosen at random, so that one that keeps failing holds up no
  // other.
  const ChunkId next = wanted_[random_.Below(wanted_.size())];
  if (failures_.contains(next.version) && executor_.Now() < failures_.at(next.version).retry_at)
    return;
  fetching_ = true;
  source_ = random_.Next();
  Fetch(next, 0, "");
}

void ChunkKeeper::FailFetch(ChunkId id, const Status& cause) {
  fetching_ = false;
  if (cause.ok()) return;
  spdlog::warn("shard {} cannot fetch a chunk: {}", self_, MessageOf(cause));
  failures_[id.version] = {cause, executor_.Now() + kPauseAfterFailedFetch};
}

void ChunkKeeper::Fetch(ChunkId id, uint64_t offset, std::string bytes) {
  if (std::ranges::count(wanted_, id) == 0) return FailFetch(id, OkStatus());
  Store(id, offset, std::make_shared<const std::string>(std::move(bytes)),
        [this, id](const Received& progress) {
          if (!progress.ok()) return FailFetch(id, progress.status());
          if (!progress->whole) return AskHolder(id, progress->received);
          fetching_ = false;
          FetchNext();
        });
}

void ChunkKeeper::AskHolder(ChunkId id, uint64_t offset) {
  const wire::DatasetVersion* version = FindVersionById(cluster_, id.version).version;
  const ShardList holders =
      version == nullptr ? ShardList() : LiveHoldersOf(cluster_, *version, id.partition);
  if (holders.empty()) return FailFetch(id, OkStatus());
  const bool has_own_rate =
      version->state() == wire::DatasetVersion::PUSHING && version->bytes_per_second() != 0;
  const uint64_t rate =
      has_own_rate ? version->bytes_per_second() : cluster_.move_bytes_per_second();
  wire::Call call;
  call.mutable_chunks()->set_cluster_version(cluster_.version());
  call.mutable_chunks()->set_version(id.version);
  call.mutable_chunks()->mutable_read()->set_partition(id.partition);
  call.mutable_chunks()->mutable_read()->set_offset(offset);
  const ShardId source = holders[source_ % holders.size()];
  auto on_reply = [this, id, offset, rate, asked_at = executor_.Now()](const wire::Reply& reply) {
    std::string bytes = reply.chunks().bytes();
    if (bytes.empty()) return FailFetch(id, reply.retry() ? OkStatus() : StatusOfReply(reply));
    const Instant due = asked_at + Duration(rate == 0 ? 0 : bytes.size() * 1'000'000 / rate);
    executor_.After(std::max(due - executor_.Now(), Duration::zero()),
                    lifetime_.IfAlive([this, id, offset, bytes = std::move(bytes)]() mutable {
                      Fetch(id, offset, std::move(bytes));
                    }));
  };
  messenger_.Call(ShardNode(source), std::move(call), kFetchTimeout,
                  lifetime_.IfAlive(std::move(on_reply)));
}

void ChunkKeeper::Report(Metrics& metrics) const {
  uint64_t bytes = 0;
  for (const auto& [id, chunk] : chunks_) bytes += chunk ? chunk->bytes().size() : 0;
  metrics.Gauge("kith_dataset_stored_bytes", "The chunks of datasets on the shard.", bytes);
  metrics.Counter("kith_dataset_lookups_total", "Keys looked up in them.", lookups_);
  metrics.Counter("kith_dataset_damaged_reads_total", "Look-ups that met a damaged record.",
                  damaged_);
}

}  // namespace kith
