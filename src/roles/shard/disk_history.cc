#include "roles/shard/disk_history.h"

#include "base/bytes.h"
#include "calls/encoding.h"
#include "graph/layout/keys.h"

namespace kith {
namespace {

constexpr int kMaxRuns = 32;
constexpr size_t kShardIdBytes = 4;

}  // namespace

DiskHistory::DiskHistory(GroupCommit& disk, wire::ShardIdentity& identity, uint64_t random_bits)
    : disk_(disk) {
  KvStore& store = disk.store();
  if (const std::optional<std::string> last = store.Get(keys::kDiskMark)) {
    if (identity.runs_size() == kMaxRuns) identity.mutable_runs()->DeleteSubrange(0, 1);
    DecodeInto(*identity.add_runs(), *last);
  }
  runs_ = identity.runs();
  durable_.set_life(identity.life());
  durable_.set_boot(identity.boots());
  durable_.set_run(random_bits | 1);
  syncing_ = durable_;
  store.Put(keys::kDiskMark, syncing_.SerializeAsString());
  store.Scan(keys::kWitnessedPrefix, keys::PrefixEnd(keys::kWitnessedPrefix),
             [&](std::string_view key, std::string_view value) {
               key.remove_prefix(keys::kWitnessedPrefix.size());
               DecodeInto(witness_.memories()[TakeFixed(key, kShardIdBytes)].mark, value);
               return true;
             });
  disk.SetObserver({.before_sync = [this](bool has_commits) { BeforeSync(has_commits); },
                    .after_sync = [this] { durable_.set_syncs(syncing_.syncs()); }});
}

void DiskHistory::BeginLife(uint64_t life) {
  durable_.set_life(life);
  syncing_.set_life(life);
}

void DiskHistory::BeforeSync(bool has_commits) {
  KvStore& store = disk_.store();
  // Saving what it has witnessed does not count, or idle shards would keep each other syncing.
  if (has_commits) {
    syncing_.set_syncs(syncing_.syncs() + 1);
    store.Put(keys::kDiskMark, syncing_.SerializeAsString());
  }
  for (auto& [shard, memory] : witness_.memories()) {
    if (std::exchange(memory.is_saved, true)) continue;
    std::string key(keys::kWitnessedPrefix);
    AppendFixed(key, shard, kShardIdBytes);
    store.Put(key, memory.mark.SerializeAsString());
  }
}

void DiskHistory::SaveSoon() {
  const auto is_saved = [](const auto& memory) { return memory.second.is_saved; };
  if (!std::ranges::all_of(witness_.memories(), is_saved)) disk_.SyncForObserver();
}

void DiskHistory::Stamp(NodeId receiver, bool has_session, wire::Frame& frame) const {
  *frame.mutable_mark() = durable_;
  if (!has_session) *frame.mutable_runs() = runs_;
  if (IsShardNode(receiver)) witness_.Stamp(ShardOf(receiver), frame);
}

std::optional<std::string> DiskHistory::EvidenceIn(NodeId sender, const wire::Frame& frame) const {
  if (!frame.has_witnessed() || HasPassed(durable_, runs_, frame.witnessed())) return std::nullopt;
  return fmt::format(
      "{} has seen a later state of its disk",
      IsShardNode(sender) ? fmt::format("shard {}", ShardOf(sender)) : "the manager");
}

bool DiskHistory::Admit(NodeId sender, const wire::Frame& frame, Circuits& circuits) {
  if (IsShardNode(sender) && !witness_.Admit(ShardOf(sender), frame, circuits)) return false;
  // Such a frame was meant for a run that the disk has forgotten, whose nonces this one repeats.
  const bool is_for_other_run = frame.has_witnessed() &&
                                frame.witnessed().run() != durable_.run() &&
                                Circuits::GenerationOf(frame.receiver_nonce()) == durable_.boot();
  if (is_for_other_run) circuits.Open(sender);
  return !is_for_other_run;
}

}  // namespace kith
