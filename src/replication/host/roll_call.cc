#include "replication/host/roll_call.h"

#include "replication/host/follow.h"

namespace kith {
namespace {

constexpr size_t kMaxUsersPerBatch = 1024;
// While this many masteries are awake, those of only one batch are woken in each tick.
constexpr size_t kMaxAwake = 16'384;
constexpr Duration kAnswerTimeout = std::chrono::seconds(2);
constexpr Duration kPauseAfterNotYet = std::chrono::milliseconds(100);

uint64_t HashOf(const Standing& standing) {
  const std::array<uint64_t, 2> position = {standing.last.epoch, standing.last.number};
  return StableHash({reinterpret_cast<const char*>(position.data()), sizeof position},
                    standing.is_light ? 1 : 0);
}

// Whether a Check would find the copy in sync, and change nothing.
bool IsInSync(const ReplicationContext& context, const Copy& copy, uint64_t position_hash) {
  return copy.has_data() && HashOf(copy.standing()) == position_hash &&
         !context.copies.IsDoubted(copy) && context.copies.StagingOf(copy) == nullptr &&
         (context.life == 0 || !IsVoid(copy.entry(), context.self, context.life));
}

}  // namespace

RollCalls::RollCalls(ReplicationContext& context, Primary& primary)
    : context_(context),
      primary_(primary),
      work_(context.executor, RunQueue::Class::kChores, [this] { Work(); }) {}

void RollCalls::Begin() {
  batch_.reset();
  next_ = 0;
  work_.Request();
}

void RollCalls::OnSession(ShardId peer) {
  std::vector<ShardId> doubted = context_.circuits.doubted();
  if (!Contains(doubted, peer)) doubted.push_back(peer);
  context_.circuits.SetDoubted(std::move(doubted));
  Begin();
}

void RollCalls::WakeMastery(const Copy& copy) {
  primary_.MasteryOf(copy);
  has_woken_ = true;
}

void RollCalls::Tick() {
  has_woken_ = false;
  if (batch_ && context_.executor.Now() >= batch_->deadline) {
    batch_.reset();
    is_wanted_ = true;
  }
  if (!next_ && !batch_ && std::exchange(is_wanted_, false)) next_ = 0;
  Wake();
}

void RollCalls::Work() {
  if (!next_ || batch_ || context_.executor.Now() < not_before_ || context_.awaits_entries() ||
      context_.disk.failed() || (has_woken_ && primary_.awake_count() >= kMaxAwake)) {
    return;
  }
  const CopyTable& copies = context_.copies.table();
  CopyIndex& next = *next_;
  Batch batch{.era = primary_.era(), .first = next};
  while (next < copies.limit() && batch.members.size() < kMaxUsersPerBatch) {
    Copy& copy = copies[next++];
    if (!copy.is_mastered || copy.is_awake || copy.checked_in() == batch.era) continue;
    Enrol(copy, batch);
    if (work_.Yields()) break;
  }
  if (next == copies.limit()) next_.reset();
  Ask(batch_.emplace(std::move(batch)));
  Advance();
}

bool RollCalls::IsWithinReach(ShardId shard) {
  const NodeId node = ShardNode(shard);
  if (context_.circuits.Session(node) == 0) return false;  // Its next session begins a round.
  const bool is_heard = context_.executor.Now() < context_.circuits.LastContact(node) + kLease;
  is_wanted_ |= !is_heard;
  return is_heard;
}

void RollCalls::Enrol(Copy& copy, Batch& batch) {
  copy.ReadEntry(entry_);
  if (!entry_.joining().empty() || (copy.is_dormant && entry_.await_lease()) ||
      copy.standing().last.is_spoilt()) {
    return WakeMastery(copy);
  }
  Member member{copy.index()};
  for (const ShardId shard : entry_.guards()) {
    if (primary_.IsChecked(copy, shard)) continue;
    if (!IsWithinReach(shard)) return;
    member.guards.push_back(shard);
  }
  for (const ShardId shard : entry_.replicas()) {
    // A replica that is away is checked in the session that it returns in.
    if (primary_.IsChecked(copy, shard) || context_.circuits.Session(ShardNode(shard)) == 0 ||
        !IsLive(context_.cluster, shard)) {
      continue;
    }
    if (!IsWithinReach(shard)) return;
    member.replicas.push_back(shard);
  }
  batch.members.push_back(std::move(member));
}

Copy* RollCalls::FindWaiting(const Batch& batch, const Member& member) const {
  Copy& copy = context_.copies.table()[member.copy];
  return copy.is_mastered && !copy.is_awake && copy.checked_in() < batch.era ? &copy : nullptr;
}

void RollCalls::Ask(Batch& batch) {
  absl::btree_map<ShardId, wire::Item> items;
  for (uint32_t i = 0; i < batch.members.size(); ++i) {
    const Member& member = batch.members[i];
    const Copy* copy = FindWaiting(batch, member);
    if (copy == nullptr) continue;
    const Standing standing = copy->standing();
    for (const ShardId shard : batch.asks_replicas ? member.replicas : member.guards) {
      batch.asked[shard].push_back(i);
      wire::RollCall& call = *items[shard].mutable_roll_call();
      call.add_users(copy->id().data(), copy->id().size());
      call.add_entry_hashes(StableHash(copy->encoded_entry()));
      call.add_position_hashes(HashOf(
          batch.asks_replicas ? Standing::At(standing.last_shared, /*is_light=*/true) : standing));
    }
  }
  ++serial_;
  batch.deadline = context_.executor.Now() + kAnswerTimeout;
  for (auto& [shard, item] : items) {
    item.mutable_roll_call()->set_serial(serial_);
    item.mutable_roll_call()->set_light(batch.asks_replicas);
    context_.circuits.Send(ShardNode(shard), std::move(item));
  }
}

void RollCalls::OnAnswer(ShardId peer, const wire::RollAnswer& answer) {
  if (!batch_ || answer.serial() != serial_) return;
  if (answer.not_yet()) {
    next_ = batch_->first;
    not_before_ = context_.executor.Now() + kPauseAfterNotYet;
    return batch_.reset();
  }
  const auto asked = batch_->asked.extract(peer);
  if (!asked) return;
  for (const uint32_t index : answer.differing()) {
    if (const Copy* copy = FindWaiting(*batch_, batch_->members[asked.mapped().at(index)]))
      WakeMastery(*copy);
  }
  Advance();
}

void RollCalls::Advance() {
  Batch& batch = batch_.value();
  if (batch.asked.empty() && !std::exchange(batch.asks_replicas, true)) Ask(batch);
  if (!batch.asked.empty()) return;
  for (const Member& member : batch.members) {
    if (Copy* copy = FindWaiting(batch, member)) primary_.MarkChecked(*copy);
  }
  batch_.reset();
  IsIdle() ? context_.circuits.SetDoubted({}) : work_.Request();
}

void AnswerRollCall(ReplicationContext& context, ShardId master, const wire::RollCall& call) {
  if (context.disk.failed()) return;
  const NodeId node = ShardNode(master);
  const uint64_t session = context.circuits.Session(node);
  wire::Item item;
  wire::RollAnswer& answer = *item.mutable_roll_answer();
  answer.set_serial(call.serial());
  answer.set_not_yet(context.awaits_entries());
  if (answer.not_yet()) return context.circuits.Send(node, std::move(item));

  const std::vector<std::string_view> users(call.users().begin(), call.users().end());
  const std::vector<Copy*> copies = context.copies.table().FindMany(users);
  for (int i = 0; i < call.users_size(); ++i) {
    Copy* const copy = copies[i];
    if (copy == nullptr || StableHash(copy->encoded_entry()) != call.entry_hashes(i)) {
      answer.add_differing(i);
    } else if (IsInSync(context, *copy, call.position_hashes(i))) {
      copy->uncommitted_writes = 0;
      copy->confirmed_session = session;
    } else {
      copy->confirmed_session = 0;
      if (!call.light() || !MayBeRecruited(context, *copy, copy->entry())) answer.add_differing(i);
    }
  }
  SendWhenDurable(context, master, std::move(item));
}

}  // namespace kith
