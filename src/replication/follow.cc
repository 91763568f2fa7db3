#include "replication/follow.h"

namespace kith {
namespace {

using wire::Answer;

Position Next(const wire::Update& update) {
  return {update.write().epoch(), update.position().number() + 1};
}

Answer::Kind ApplyToCopy(ReplicationContext& context, Copy& copy, const wire::Update& update) {
  if (copy.staging_slot != 0) {
    context.copies.DropStaging(copy);
    context.disk.Commit();
  }
  if (update.has_write()) context.copies.Write(copy, update.write().rows(), Next(update));
  return Answer::IN_SYNC;
}

Answer::Kind ApplyChunk(ReplicationContext& context, Copy& copy, const wire::Update& update) {
  const wire::Update::Chunk& chunk = update.chunk();
  const Position position = FromWire(update.position());
  if (chunk.from().empty()) {
    context.copies.BeginStaging(copy);
  } else if (copy.staging_slot == 0 || copy.staging.position != position ||
             copy.staging.resume_from != chunk.from()) {
    return Answer::BEHIND;
  }
  context.copies.WriteStaging(copy, chunk.rows(), {position, chunk.to()});
  if (chunk.to().empty()) context.copies.SwapInStaging(copy);
  context.disk.Commit();
  return chunk.to().empty() ? Answer::IN_SYNC : Answer::STAGING;
}

Answer::Kind Apply(ReplicationContext& context, Copy& copy, const wire::Update& update) {
  if (update.has_chunk()) return ApplyChunk(context, copy, update);
  const Position position = FromWire(update.position());
  if (copy.slot == 0 && position.number == 0) {
    context.copies.MakeEmpty(copy, position);
    context.disk.Commit();
  }
  if (copy.slot != 0 && copy.position == position) return ApplyToCopy(context, copy, update);
  if (copy.staging_slot == 0 || copy.staging.position != position) return Answer::BEHIND;
  if (update.has_write()) {
    // The rows that later chunks cover will come with this write in them.
    context.copies.WriteStaging(copy, update.write().rows(),
                                {Next(update), copy.staging.resume_from});
    context.disk.Commit();
  }
  return Answer::STAGING;
}

}  // namespace

void Follow(ReplicationContext& context, ShardId sender, Copy* copy, const wire::Update& update) {
  const NodeId node = ShardNode(sender);
  const uint64_t session = context.links.Session(node);
  Answer::Kind kind = Answer::REFUSED;
  if (copy != nullptr && copy->entry.term() == update.term() && Holds(copy->entry, context.self)) {
    copy->confirmed_session = 0;
    if (context.disk.failed()) return;
    kind = Apply(context, *copy, update);
    if (kind == Answer::IN_SYNC && !context.disk.failed()) copy->confirmed_session = session;
  } else if (copy != nullptr && copy->entry.term() >= update.term()) {
    wire::Item correction;
    *correction.mutable_entry() = copy->entry;
    context.links.Send(node, std::move(correction));
  }
  if (!update.want_answer() && (kind == Answer::IN_SYNC || kind == Answer::STAGING)) return;

  wire::Item item;
  Answer& answer = *item.mutable_answer();
  answer.set_user(update.user());
  answer.set_serial(update.serial());
  answer.set_kind(kind);
  if (kind == Answer::STAGING) answer.set_resume_from(copy->staging.resume_from);
  context.disk.WhenDurable(
      [&links = context.links, node, session, item = std::move(item)]() mutable {
        // In a later session the master may have restarted, and serials mean something else.
        if (links.Session(node) == session) links.Send(node, std::move(item));
      });
}

}  // namespace kith
