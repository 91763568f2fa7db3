#include "replication/host/follow.h"

#include "graph/layout/sharing.h"
#include "replication/core/following.h"

namespace kith {
namespace {

using wire::Answer;

Standing AfterWrite(const Standing& before, const wire::Update::Write& write) {
  return before.After({write.epoch(), write.number()}, write.shared());
}

// Where a copy is once it has all that a segment is part of.
Standing AfterSegments(const wire::Update& update) {
  return {FromWire(update.position()), FromWire(update.segment().last_shared()), update.light()};
}

Holding HoldingOf(const ReplicationContext& context, const Copy& copy, const wire::Entry& entry) {
  const Copies& copies = context.copies;
  Holding holding{.entry = &entry, .is_doubted = copies.IsDoubted(copy)};
  if (copy.has_data()) holding.copy = copy.standing();
  holding.may_be_recruited = MayBeRecruited(context, copy, entry);
  if (const Staging* staging = copies.StagingOf(copy)) {
    holding.staging = staging->standing;
    holding.staged_below = staging->resume_from;
  }
  return holding;
}

void SendVote(ReplicationContext& context, const Copy& copy, const wire::Update& update) {
  const Stretch stretch = ReadStretch(context.copies.RowsOf(copy, Caching::kBypass), context.schema,
                                      {update.check().from(), update.check().to()});
  if (!stretch.knows_all_types) return;
  wire::Item item;
  wire::Vote& vote = *item.mutable_vote();
  vote.set_user(update.user());
  vote.set_serial(update.serial());
  vote.set_shared_checksum(stretch.checksums.of_shared);
  if (!update.light()) vote.set_private_checksum(stretch.checksums.of_private);
  context.circuits.Send(ShardNode(copy.master()), std::move(item), Circuits::Haste::kSoon);
}

void DropStaging(ReplicationContext& context, Copy& copy) {
  if (context.copies.StagingOf(copy) == nullptr) return;
  context.copies.DropStaging(copy);
  context.disk.CommitSoon();
}

Answer::Kind ApplyToCopy(ReplicationContext& context, Copy& copy, const wire::Update& update) {
  // The new master has these writes too, and will commit them.
  copy.uncommitted_writes = 0;
  DropStaging(context, copy);
  if (update.light() && !copy.standing().is_light && !context.copies.Lighten(copy, context.schema))
    return Answer::BEHIND;
  if (update.check().outvoted()) {
    context.copies.Amend(copy, "", copy.standing().Spoilt());
    return Answer::BEHIND;
  }
  if (update.has_write())
    context.copies.Write(copy, update.write().rows(), AfterWrite(copy.standing(), update.write()));
  if (update.check().poll()) SendVote(context, copy, update);
  return Answer::IN_SYNC;
}

Answer::Kind ApplyToStaging(ReplicationContext& context, Copy& copy, const wire::Update& update) {
  if (update.has_write()) {
    // The rows that later segments cover will come with this write in them.
    const Staging& staging = *context.copies.StagingOf(copy);
    context.copies.WriteStaging(copy, update.write().rows(),
                                AfterWrite(staging.standing, update.write()), staging.resume_from);
  }
  return Answer::STAGING;
}

Answer::Kind ApplySegment(ReplicationContext& context, Copy& copy, const wire::Update& update) {
  const wire::Update::Segment& segment = update.segment();
  context.copies.WriteStaging(copy, segment.rows(), AfterSegments(update), segment.to());
  return segment.to().empty() ? Answer::IN_SYNC : Answer::STAGING;
}

// A whole copy that is behind and should be light is made so now, since only then can it be sent
// the writes that it lacks.
Answer::Kind ReportMismatch(ReplicationContext& context, Copy& copy, const wire::Update& update) {
  const Standing standing = copy.standing();
  if (update.light() && update.want_answer() && copy.has_data() && !standing.is_light &&
      !standing.last.is_spoilt() && standing.last < FromWire(update.position())) {
    context.copies.Lighten(copy, context.schema);
  }
  return Answer::BEHIND;
}

Answer::Kind CarryOut(Reaction reaction, ReplicationContext& context, Copy& copy,
                      const wire::Update& update) {
  switch (reaction) {
    case Reaction::kRefuse:
    case Reaction::kRefuseAndCorrect:
      break;
    case Reaction::kKeepWhole:
      return Answer::IN_SYNC;
    case Reaction::kReportMismatch:
      return ReportMismatch(context, copy, update);
    case Reaction::kMakeEmptyAndApply:
      context.copies.MakeEmpty(copy, Standing::At(FromWire(update.position()), update.light()));
      context.disk.CommitSoon();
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
    case Reaction::kApplyMissedWrites:
      DropStaging(context, copy);
      context.copies.Write(copy, update.segment().rows(), AfterSegments(update));
      return Answer::IN_SYNC;
  }
  return Answer::REFUSED;
}

// Leaves out writes that this shard, as their master, knows were never committed. Otherwise a user
// that is written without pause could never move.
Position ClaimedPosition(const Copy& copy, const wire::Update& update) {
  const Position own = copy.standing().last;
  if (copy.uncommitted_writes == 0) return own;
  const Position masters = FromWire(update.position());
  const bool has_all_committed = masters.number >= own.number - copy.uncommitted_writes;
  return has_all_committed && !masters.is_spoilt() ? masters : own;
}

// Says what the master needs to know of a copy that is out of step.
void DescribeGap(Copies& copies, const Copy& copy, const wire::Update& update, Answer& answer) {
  if (answer.kind() == Answer::STAGING) answer.set_resume_from(copies.StagingOf(copy)->resume_from);
  if (!copy.has_data()) return;
  const Standing standing = copy.standing();
  answer.set_other_form(standing.is_light != update.light());
  // A light copy never counts as better than a whole one.
  if (update.light() || !standing.is_light)
    ToWire(ClaimedPosition(copy, update), *answer.mutable_position());
  if (answer.kind() != Answer::BEHIND || answer.other_form() || copies.IsDoubted(copy) ||
      standing.last.is_spoilt()) {
    return;
  }
  ToWire(standing.last, *answer.mutable_base());

  const Position masters = FromWire(update.position());
  if (update.light() || !update.check().has_entry() || standing.last <= masters ||
      standing.last.epoch < update.term()) {
    return;
  }
  if (std::optional<std::string> rows = copies.WritesSince(copy, masters, /*light=*/false)) {
    ToWire(standing.last, *answer.mutable_position());
    *answer.mutable_further()->mutable_base() = update.position();
    ToWire(standing.last_shared, *answer.mutable_further()->mutable_last_shared());
    answer.mutable_further()->set_rows(*std::move(rows));
  }
}

}  // namespace

void Follow(ReplicationContext& context, ShardId sender, Copy* copy, const wire::Update& update) {
  const NodeId node = ShardNode(sender);
  const uint64_t session = context.circuits.Session(node);
  wire::Entry entry = copy != nullptr ? copy->entry() : wire::Entry();
  const Reaction reaction =
      React(context.self, context.life,
            copy != nullptr ? HoldingOf(context, *copy, entry) : Holding(), update);
  Answer::Kind kind = Answer::REFUSED;
  if (reaction == Reaction::kRefuseAndCorrect) {
    wire::Item correction;
    *correction.mutable_entry() = std::move(entry);
    context.circuits.Send(node, std::move(correction));
  } else if (copy != nullptr) {
    if (reaction != Reaction::kRefuse || update.term() == entry.term()) copy->confirmed_session = 0;
    if (reaction != Reaction::kRefuse && context.disk.failed()) return;
    kind = CarryOut(reaction, context, *copy, update);
    if (kind == Answer::IN_SYNC && reaction != Reaction::kKeepWhole && !context.disk.failed())
      copy->confirmed_session = session;
  }
  if (!update.want_answer() && (kind == Answer::IN_SYNC || kind == Answer::STAGING)) return;

  wire::Item item;
  Answer& answer = *item.mutable_answer();
  answer.set_user(update.user());
  answer.set_serial(update.serial());
  answer.set_kind(kind);
  if (kind == Answer::BEHIND || kind == Answer::STAGING)
    DescribeGap(context.copies, *copy, update, answer);
  SendWhenDurable(context, sender, std::move(item));
}

bool MayBeRecruited(const ReplicationContext& context, const Copy& copy, const wire::Entry& entry) {
  return copy.has_data() && !copy.standing().is_light && !context.copies.IsDoubted(copy) &&
         std::cmp_less(entry.guards_size() + entry.joining_size(),
                       context.cluster.settings().replicas());
}

void SendWhenDurable(ReplicationContext& context, ShardId master, wire::Item item) {
  const NodeId node = ShardNode(master);
  const uint64_t session = context.circuits.Session(node);
  context.disk.WhenDurable(
      [&circuits = context.circuits, node, session, item = std::move(item)]() mutable {
        // In a later session the master may have restarted, and serials mean something else.
        if (circuits.Session(node) == session) circuits.Send(node, std::move(item));
      });
}

}  // namespace kith
