#include "replication/host/follow.h"

#include "replication/core/following.h"

namespace kith {
namespace {

using wire::Answer;

Position Next(const wire::Update& update) {
  return {update.write().epoch(), update.position().number() + 1};
}

Holding HoldingOf(const Copies& copies, const Copy* copy) {
  if (copy == nullptr) return {};
  Holding holding{.entry = &copy->entry, .is_doubted = copies.IsDoubted(*copy)};
  if (copy->slot != 0) holding.copy = copy->position;
  if (copy->staging_slot != 0) holding.staging = copy->staging.position;
  holding.staged_below = copy->staging.resume_from;
  return holding;
}

void SendVote(ReplicationContext& context, const Copy& copy, const wire::Update& update) {
  wire::Item item;
  wire::Vote& vote = *item.mutable_vote();
  vote.set_user(copy.user);
  vote.set_serial(update.serial());
  vote.set_checksum(context.copies.RowsOf(copy)
                        .ReadStretch(update.check().from(), update.check().to(), SIZE_MAX, nullptr)
                        .checksum);
  context.circuits.Send(ShardNode(copy.entry.master()), std::move(item), Circuits::Haste::kSoon);
}

Answer::Kind ApplyToCopy(ReplicationContext& context, Copy& copy, const wire::Update& update) {
  // The new master has these writes too, and will commit them.
  copy.uncommitted_writes = 0;
  if (copy.staging_slot != 0) {
    context.copies.DropStaging(copy);
    context.disk.Commit();
  }
  if (update.check().outvoted()) {
    context.copies.Write(copy, "", copy.position.Spoilt());
    return Answer::BEHIND;
  }
  if (update.has_write()) context.copies.Write(copy, update.write().rows(), Next(update));
  if (update.check().poll()) SendVote(context, copy, update);
  return Answer::IN_SYNC;
}

Answer::Kind ApplyToStaging(ReplicationContext& context, Copy& copy, const wire::Update& update) {
  if (update.has_write()) {
    // The rows that later segments cover will come with this write in them.
    context.copies.WriteStaging(copy, update.write().rows(),
                                {Next(update), copy.staging.resume_from});
    context.disk.Commit();
  }
  return Answer::STAGING;
}

Answer::Kind ApplySegment(ReplicationContext& context, Copy& copy, const wire::Update& update) {
  const wire::Update::Segment& segment = update.segment();
  context.copies.WriteStaging(copy, segment.rows(), {FromWire(update.position()), segment.to()});
  if (segment.to().empty()) context.copies.SwapInStaging(copy);
  context.disk.Commit();
  return segment.to().empty() ? Answer::IN_SYNC : Answer::STAGING;
}

Answer::Kind CarryOut(Reaction reaction, ReplicationContext& context, Copy& copy,
                      const wire::Update& update) {
  switch (reaction) {
    case Reaction::kRefuse:
    case Reaction::kRefuseAndCorrect:
      break;
    case Reaction::kReportMismatch:
      return Answer::BEHIND;
    case Reaction::kMakeEmptyAndApply:
      context.copies.MakeEmpty(copy, FromWire(update.position()));
      context.disk.Commit();
      [[fallthrough]];
    case Reaction::kApplyToCopy:
      return ApplyToCopy(context, copy, update);
    case Reaction::kApplyToStaging:
      return ApplyToStaging(context, copy, update);
    case Reaction::kBeginSnapshot:
      context.copies.BeginStaging(copy);
      [[fallthrough]];
    case Reaction::kContinueSnapshot:
      return ApplySegment(context, copy, update);
  }
  return Answer::REFUSED;
}

// Leaves out writes that this shard, as their master, knows were never committed. Otherwise a user
// that is written without pause could never move.
Position ClaimedPosition(const Copy& copy, const wire::Update& update) {
  if (copy.uncommitted_writes == 0) return copy.position;
  const Position masters = FromWire(update.position());
  const bool has_all_committed = masters.number >= copy.position.number - copy.uncommitted_writes;
  return has_all_committed && !masters.is_spoilt() ? masters : copy.position;
}

}  // namespace

void Follow(ReplicationContext& context, ShardId sender, Copy* copy, const wire::Update& update) {
  const NodeId node = ShardNode(sender);
  const uint64_t session = context.circuits.Session(node);
  const Reaction reaction =
      React(context.self, context.life, HoldingOf(context.copies, copy), update);
  Answer::Kind kind = Answer::REFUSED;
  if (reaction == Reaction::kRefuseAndCorrect) {
    wire::Item correction;
    *correction.mutable_entry() = copy->entry;
    context.circuits.Send(node, std::move(correction));
  } else if (reaction != Reaction::kRefuse) {
    copy->confirmed_session = 0;
    if (context.disk.failed()) return;
    kind = CarryOut(reaction, context, *copy, update);
    if (kind == Answer::IN_SYNC && !context.disk.failed()) copy->confirmed_session = session;
  }
  if (!update.want_answer() && (kind == Answer::IN_SYNC || kind == Answer::STAGING)) return;

  wire::Item item;
  Answer& answer = *item.mutable_answer();
  answer.set_user(update.user());
  answer.set_serial(update.serial());
  answer.set_kind(kind);
  if (kind == Answer::STAGING) answer.set_resume_from(copy->staging.resume_from);
  if ((kind == Answer::BEHIND || kind == Answer::STAGING) && copy->slot != 0)
    ToWire(ClaimedPosition(*copy, update), *answer.mutable_position());
  context.disk.WhenDurable(
      [&circuits = context.circuits, node, session, item = std::move(item)]() mutable {
        // In a later session the master may have restarted, and serials mean something else.
        if (circuits.Session(node) == session) circuits.Send(node, std::move(item));
      });
}

}  // namespace kith
