#include "graph/context.h"

#include <absl/container/inlined_vector.h>

#include "base/prefetch.h"
#include "calls/calls.h"

namespace kith {
namespace {

constexpr long kMaxWaitingCalls = 16'384;
constexpr Duration kMaxWait = std::chrono::milliseconds(3500);

}  // namespace

Copy* ShardContext::FindMastered(const std::string& user) const {
  Copy* copy = copies.Find(user);
  return copy != nullptr && copy->mastery ? copy : nullptr;
}

bool ShardContext::MayBeErased(const Copy& copy) const {
  if (!copy.entry.deleting()) return false;
  if (copy.purged) return *copy.purged;
  bool purged = true;
  for (const keys::RowKind kind : {keys::kLinkRow, keys::kOutboxRow}) {
    copies.RowsOf(copy).ScanPrefix(
        keys::Kind(kind),
        [&](std::string_view /*key*/, std::string_view /*value*/) { return purged = false; });
  }
  copy.purged = purged;
  return purged;
}

Copy* ShardContext::MasterFor(const Incoming& incoming) const {
  const wire::Call& call = *incoming.call;
  Copy* copy = copies.Find(call.user());
  const bool meant = copy != nullptr &&
                     (call.created() == 0 || call.created() == copy->entry.created()) &&
                     (!IsHidden(copy->entry, directory.cluster()) || LoadOf(call.request()));
  if (meant && copy->mastery && !MayBeErased(*copy)) return copy;

  Status cause = Unavailable("shard {} is not the master of user {}", self, Quote(call.user()));
  if (meant && copy->entry.lost()) {
    cause = DataLoss(
        "user {} is unavailable: its last up-to-date copy, on shard {}, has lost writes; see `kith "
        "accept-loss`",
        Quote(call.user()), copy->entry.master());
  } else if (meant && !copy->mastery && copy->entry.master() == self && disk.failed()) {
    cause = ResourceExhausted("shard {} cannot write: {}", self, MessageOf(disk.store().health()));
  }
  wire::Reply reply = RetryReply(cause);
  if (copy != nullptr) *reply.mutable_entry() = copy->entry;
  messenger.Reply(incoming.caller, std::move(reply));
  return nullptr;
}

// Each pass follows one pointer of every user.
std::vector<Copy*> ShardContext::FindMany(std::span<const std::string* const> users,
                                          bool timelines) const {
  for (const std::string* user : users) copies.PrefetchPlace(*user);
  std::vector<Copy*> found;
  found.reserve(users.size());
  for (const std::string* user : users) {
    if (const Copy* copy = found.emplace_back(copies.Find(*user))) {
      Prefetch(copy, sizeof(Copy) - sizeof copy->staging);
    }
  }
  absl::InlinedVector<Slot, kUsualUsersRead> slots;
  for (const Copy* copy : found) {
    if (copy == nullptr) continue;
    slots.push_back(copy->slot);
    copy->mastery ? Prefetch(copy->mastery.get()) : Prefetch(copy->entry.guards().data());
  }
  cache.PrefetchUsers(slots, timelines);
  for (const Copy* copy : found) {
    if (copy == nullptr || !copy->mastery) continue;
    const std::span<const Follower> followers = copy->mastery->followers();
    Prefetch(followers.data(), followers.size() * sizeof(Follower));
  }
  return found;
}

bool ShardContext::IsReadable(const Copy& copy, Instant now) const {
  if (copy.entry.deleting()) return false;
  return copy.mastery ? primary().HasLease(copy, now) : replicator.CanServe(copy, now);
}

bool ShardContext::NeedsConfirmation(const Copy& copy, bool critical) const {
  // That the user is being deleted may not be on the disk yet.
  return critical || copy.entry.deleting() || !primary().HasLease(copy, executor.Now());
}

Status ShardContext::CheckInTouch(const Copy& copy) const {
  if (!copy.mastery || copy.entry.deleting() || IsHidden(copy.entry, directory.cluster()))
    return OkStatus();
  Status admitted = primary().AdmitConfirmation(copy);
  return absl::IsUnavailable(admitted) ? admitted : OkStatus();
}

void ShardContext::Confirm(Copy& copy, Primary::Done done) const {
  const Status admitted = primary().AdmitConfirmation(copy);
  admitted.ok() ? primary().Confirm(copy, std::move(done)) : done(admitted);
}

StatusOr<std::shared_ptr<char>> ShardContext::AdmitWaiting() const {
  if (waiting_calls.use_count() <= kMaxWaitingCalls) return waiting_calls;
  return ResourceExhausted("shard {} has too many calls waiting for other shards", self);
}

Instant ShardContext::WaitingDeadline() const { return executor.Now() + kMaxWait; }

void ShardContext::Respond(const Caller& caller, StatusOr<std::string> response) const {
  if (!response.ok()) return messenger.Reply(caller, ErrorReply(response.status()));
  wire::Reply reply;
  reply.set_response(*std::move(response));
  messenger.Reply(caller, std::move(reply));
}

void ShardContext::Retry(const Caller& caller, const Status& cause) const {
  messenger.Reply(caller, RetryReply(cause));
}

}  // namespace kith
