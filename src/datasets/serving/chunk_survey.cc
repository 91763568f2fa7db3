#include "datasets/serving/chunk_survey.h"

#include <algorithm>

#include "datasets/serving/holders.h"

namespace kith {
namespace {

constexpr Duration kBusySurveyPeriod = std::chrono::milliseconds(50);
constexpr Duration kIdleSurveyPeriod = std::chrono::seconds(2);
constexpr Duration kSurveyTimeout = std::chrono::milliseconds(500);
// A shard is asked again this soon if its answer shows that the news of the cluster is still on its
// way.
constexpr Duration kSurveyRepeat = std::chrono::milliseconds(5);
constexpr Duration kMaxSurveyWait = std::chrono::seconds(5);
constexpr size_t kMaxSurveyWaiters = 1024;

const wire::ChunkReply::Holding* HoldingOf(const wire::ChunkReply& answer, uint64_t version_id) {
  const auto found =
      std::ranges::find(answer.holdings(), version_id, &wire::ChunkReply::Holding::version);
  return found == answer.holdings().end() ? nullptr : &*found;
}

}  // namespace

void ChunkSurvey::OnCluster() {
  busy_ = ChunksToMove(cluster()) > 0;
  ForEachVersion(cluster(), [&](const wire::DatasetVersion& version) {
    busy_ |= version.state() == wire::DatasetVersion::PUSHING;
  });
  AskAll(Duration::zero());
  ReleaseWaiters();
}

void ChunkSurvey::Tick() {
  AskAll(busy_ || !waiters_.empty() ? kBusySurveyPeriod : kIdleSurveyPeriod);
  ReleaseWaiters();
  if (reviewing_ || !std::exchange(has_news_, false) || !Review()) return;
  reviewing_ = true;
  writer_.ProposeForCluster([this](Draft& draft) {
    reviewing_ = false;
    if (std::optional<wire::Cluster> next = Review()) draft.ChangeCluster() = *std::move(next);
  });
}

void ChunkSurvey::AskAll(Duration unless_asked_within) {
  if (cluster().datasets().empty() && waiters_.empty()) return;
  const Instant due = messenger_.executor().Now() - unless_asked_within;
  for (const wire::ShardInfo& shard : cluster().shards()) {
    if (IsLive(shard) && shards_[shard.id()].asked_at <= due) Ask(shard.id());
  }
}

void ChunkSurvey::Ask(ShardId shard) {
  Shard& known = shards_[shard];
  if (std::exchange(known.asking, true)) return;
  known.asked_at = messenger_.executor().Now();
  wire::Call call;
  call.mutable_chunks()->mutable_survey();
  messenger_.Call(
      ShardNode(shard), std::move(call), kSurveyTimeout,
      lifetime_.IfAlive([this, shard](const wire::Reply& reply) { OnAnswer(shard, reply); }));
}

void ChunkSurvey::OnAnswer(ShardId shard, const wire::Reply& reply) {
  Shard& known = shards_[shard];
  known.asking = false;
  if (reply.code() != 0) return;
  known.answer = reply.chunks();
  has_news_ = true;
  ReleaseWaiters();
  if (CurrentAnswerOf(shard) != nullptr || !IsLive(cluster(), shard)) return;
  messenger_.executor().After(kSurveyRepeat, lifetime_.IfAlive([this, shard] { Ask(shard); }));
}

void ChunkSurvey::WhenAllKnow(Task task) {
  if (waiters_.size() == kMaxSurveyWaiters) waiters_.pop_front();
  waiters_.push_back(
      {cluster().version(), messenger_.executor().Now() + kMaxSurveyWait, std::move(task)});
  ReleaseWaiters();
  if (!waiters_.empty()) AskAll(Duration::zero());
}

void ChunkSurvey::ReleaseWaiters() {
  if (waiters_.empty()) return;
  uint64_t known_to_all = UINT64_MAX;
  for (const wire::ShardInfo& shard : cluster().shards()) {
    if (IsLive(shard))
      known_to_all = std::min(known_to_all, shards_[shard.id()].answer.cluster_version());
  }
  while (!waiters_.empty()) {
    const bool is_known = waiters_.front().cluster_version <= known_to_all;
    if (!is_known && messenger_.executor().Now() < waiters_.front().expiry) return;
    if (is_known) waiters_.front().task();
    waiters_.pop_front();
  }
}

const wire::ChunkReply* ChunkSurvey::CurrentAnswerOf(ShardId shard) const {
  const auto found = shards_.find(shard);
  const bool is_current =
      found != shards_.end() && found->second.answer.cluster_version() == cluster().version();
  return is_current ? &found->second.answer : nullptr;
}

Status ChunkSurvey::ErrorOf(uint64_t version_id) const {
  for (const auto& [shard, known] : shards_) {
    const auto* holding =
        CurrentAnswerOf(shard) != nullptr ? HoldingOf(known.answer, version_id) : nullptr;
    if (holding == nullptr || holding->code() == 0 || !IsLive(cluster(), shard)) continue;
    return WithContext({static_cast<StatusCode>(holding->code()), holding->error()},
                       fmt::format("shard {}", shard));
  }
  return OkStatus();
}

std::vector<std::string> ChunkSurvey::Warnings() const {
  std::vector<std::string> warnings;
  for (const wire::Dataset& dataset : cluster().datasets()) {
    for (const wire::DatasetVersion& version : dataset.versions()) {
      if (version.state() != wire::DatasetVersion::READY) continue;
      if (const Status error = ErrorOf(version.id()); !error.ok()) {
        warnings.push_back(fmt::format("version {} of dataset {} cannot be copied to {}",
                                       version.number(), Quote(dataset.name()), MessageOf(error)));
      }
      if (version.number() != dataset.live() || FewestCopies(cluster(), version) > 0) continue;
      warnings.push_back(fmt::format(
          "part of dataset {} is unavailable: no shard that is up has it", Quote(dataset.name())));
    }
  }
  return warnings;
}

std::vector<ShardId> ChunkSurvey::TrueHolders(const wire::DatasetVersion& version,
                                              uint32_t partition) const {
  const auto& listed = version.holders(partition).shards();
  std::vector<ShardId> confirmed;
  std::vector<ShardId> holders;
  std::vector<ShardId> removed;
  for (const wire::ShardInfo& shard : cluster().shards()) {
    if (const wire::ChunkReply* answer = CurrentAnswerOf(shard.id())) {
      const auto* holding = HoldingOf(*answer, version.id());
      if (holding == nullptr || !std::ranges::binary_search(holding->partitions(), partition))
        continue;
      confirmed.push_back(shard.id());
    } else if (!Contains(listed, shard.id())) {
      continue;
    }
    (IsRemoved(shard) ? removed : holders).push_back(shard.id());
  }
  // A removed disk stays listed while it may have the last copy, and may then come back.
  if (std::ranges::none_of(holders, [&](ShardId shard) { return IsLive(cluster(), shard); })) {
    holders.insert(holders.end(), removed.begin(), removed.end());
    return holders;
  }
  const ShardList targets = TargetsOf(cluster(), version, partition);
  const bool is_in_place =
      std::ranges::all_of(targets, [&](ShardId shard) { return Contains(confirmed, shard); });
  const bool are_enough = targets.size() > cluster().settings().replicas();
  if (is_in_place && are_enough && version.state() == wire::DatasetVersion::READY) {
    std::erase_if(holders, [&](ShardId shard) { return !Contains(targets, shard); });
  }
  return holders;
}

std::optional<wire::Cluster> ChunkSurvey::Review() const {
  std::optional<wire::Cluster> next;
  for (int i = 0; i < cluster().datasets_size(); ++i) {
    for (int j = 0; j < cluster().datasets(i).versions_size(); ++j) {
      const wire::DatasetVersion& version = cluster().datasets(i).versions(j);
      for (uint32_t partition = 0; partition < PartitionsOf(version); ++partition) {
        const std::vector<ShardId> holders = TrueHolders(version, partition);
        if (std::ranges::equal(holders, version.holders(partition).shards())) continue;
        if (!next) next = cluster();
        auto& list = *next->mutable_datasets(i)->mutable_versions(j)->mutable_holders(partition);
        list.mutable_shards()->Assign(holders.begin(), holders.end());
      }
    }
  }
  return next;
}

}  // namespace kith
