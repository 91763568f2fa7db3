#include "graph/authority.h"

namespace kith {

Copy* Authority::MasterOrRefuse(const Incoming& incoming) {
  const wire::Call& call = *incoming.call;
  Copy* copy = users_.copies().Find(call.user());
  wire::Entry entry = copy != nullptr ? copy->entry() : wire::Entry();
  const bool meant = copy != nullptr && (call.created() == 0 || call.created() == entry.created());
  if (meant && copy->is_mastered && !MayBeErased(*copy)) return copy;

  const ShardId self = users_.self();
  Status cause = Unavailable("shard {} is not the master of user {}", self, Quote(call.user()));
  if (meant && entry.lost()) {
    cause = Because(v1::Error::NO_CURRENT_COPY,
                    DataLoss("user {} is unavailable: its last up-to-date copy, on shard {}, has "
                             "lost writes; see `kith "
                             "accept-loss`",
                             Quote(call.user()), entry.master()));
  } else if (meant && !copy->is_mastered && entry.master() == self && disk_.failed()) {
    cause = CannotWrite(self, MessageOf(disk_.store().health()));
  }
  wire::Reply reply = RetryReply(cause);
  if (copy != nullptr) *reply.mutable_entry() = std::move(entry);
  incoming.replier.Reply(std::move(reply));
  return nullptr;
}

bool Authority::MayBeErased(const Copy& copy) const {
  if (!copy.is_deleting()) return false;
  if (copy.knows_if_purged) return copy.is_purged;
  bool purged = true;
  for (const keys::RowKind kind : {keys::kLinkRow, keys::kOutboxRow}) {
    users_.copies().RowsOf(copy).ScanPrefix(
        keys::Kind(kind),
        [&](std::string_view /*key*/, std::string_view /*value*/) { return purged = false; });
  }
  copy.knows_if_purged = true;
  copy.is_purged = purged;
  return purged;
}

Status Authority::CheckInTouch(const Copy& copy) const {
  if (!copy.is_mastered || copy.is_deleting()) return OkStatus();
  Status admitted = replicator_.primary().AdmitConfirmation(copy);
  return absl::IsUnavailable(admitted) ? admitted : OkStatus();
}

void Authority::Confirm(Copy& copy, Primary::Done done) {
  const Status admitted = replicator_.primary().AdmitConfirmation(copy);
  admitted.ok() ? replicator_.primary().Confirm(copy, std::move(done)) : done(admitted);
}

}  // namespace kith
