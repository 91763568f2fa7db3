#include "graph/authority.h"

namespace kith {

Copy* Authority::MasterOrRefuse(const Incoming& incoming) {
  const wire::Call& call = *incoming.call;
  Copy* copy = users_.copies().Find(call.user());
  const bool meant =
      copy != nullptr && (call.created() == 0 || call.created() == copy->entry.created());
  if (meant && copy->mastery && !MayBeErased(*copy)) return copy;

  const ShardId self = users_.self();
  Status cause = Unavailable("shard {} is not the master of user {}", self, Quote(call.user()));
  if (meant && copy->entry.lost()) {
    cause = Because(v1::Error::NO_CURRENT_COPY,
                    DataLoss("user {} is unavailable: its last up-to-date copy, on shard {}, has "
                             "lost writes; see `kith "
                             "accept-loss`",
                             Quote(call.user()), copy->entry.master()));
  } else if (meant && !copy->mastery && copy->entry.master() == self && disk_.failed()) {
    cause = CannotWrite(self, MessageOf(disk_.store().health()));
  }
  wire::Reply reply = RetryReply(cause);
  if (copy != nullptr) *reply.mutable_entry() = copy->entry;
  incoming.replier.Reply(std::move(reply));
  return nullptr;
}

bool Authority::MayBeErased(const Copy& copy) const {
  if (!copy.entry.deleting()) return false;
  if (copy.purged) return *copy.purged;
  bool purged = true;
  for (const keys::RowKind kind : {keys::kLinkRow, keys::kOutboxRow}) {
    users_.copies().RowsOf(copy).ScanPrefix(
        keys::Kind(kind),
        [&](std::string_view /*key*/, std::string_view /*value*/) { return purged = false; });
  }
  copy.purged = purged;
  return purged;
}

bool Authority::IsReadable(const Copy& copy, Instant now) const {
  if (copy.entry.deleting()) return false;
  return copy.mastery ? replicator_.primary().HasLease(copy, now) : replicator_.CanServe(copy, now);
}

bool Authority::NeedsConfirmation(const Copy& copy, bool critical) const {
  // A deletion's mark may not be on the disk yet, so "no such user" must be confirmed too.
  return critical || copy.entry.deleting() || !replicator_.primary().HasLease(copy, clock_.Now());
}

Status Authority::CheckInTouch(const Copy& copy) const {
  if (!copy.mastery || copy.entry.deleting()) return OkStatus();
  Status admitted = replicator_.primary().AdmitConfirmation(copy);
  return absl::IsUnavailable(admitted) ? admitted : OkStatus();
}

void Authority::Confirm(Copy& copy, Primary::Done done) {
  const Status admitted = replicator_.primary().AdmitConfirmation(copy);
  admitted.ok() ? replicator_.primary().Confirm(copy, std::move(done)) : done(admitted);
}

}  // namespace kith
