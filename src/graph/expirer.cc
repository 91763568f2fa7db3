#include "graph/expirer.h"

#include "calls/buckets.h"
#include "graph/associations/halves.h"
#include "graph/objects/removal.h"

namespace kith {
namespace {

constexpr size_t kMaxRowsPerWrite = 256;
constexpr size_t kMaxWorkBytesPerWrite = 4 * kMiB;
// A user that cannot be written is looked at again after this long.
constexpr int64_t kRetryMillis = 500;

Status EraseExpired(Transaction& transaction, std::string_view row) {
  if (row.starts_with(keys::kTimelineRow))
    return RemoveObjectIfAny(transaction, keys::ParseTimeline(row).item);
  const keys::Half half = keys::ParseAssociation(row).half;
  if (!transaction.schema().HasAssociationType(half.type)) return TypesAreUnknown();
  // The other end's clock may be behind, and it must not then hold on to a name, or keep a block
  // beside a new follow.
  const bool bars_others =
      half.type == kNameType || !transaction.schema().association_type(half.type).excludes.empty();
  if (bars_others && OrdersPair(transaction.user(), half.other))
    return RemoveWithTwin(transaction, half);
  EraseOwnHalf(transaction, half);
  return OkStatus();
}

}  // namespace

Expirer::Expirer(Executor& executor, const LocalUsers& users, Primary& primary, Outbox& outbox)
    : executor_(executor),
      users_(users),
      primary_(primary),
      outbox_(outbox),
      turn_(executor, RunQueue::Class::kChores, [this] { TakeTurn(); }) {}

void Expirer::Watch(const std::string& user, int64_t expires) {
  if (expires == INT64_MAX) return;
  int64_t& watched = by_user_.try_emplace(user, INT64_MAX).first->second;
  if (expires >= watched) return;
  by_time_.erase({watched, user});
  by_time_.emplace(watched = expires, user);
}

void Expirer::Stop(const std::string& user) {
  if (const auto watched = by_user_.extract(user)) by_time_.erase({watched.mapped(), user});
}

void Expirer::Tick() {
  last_tick_millis_ = executor_.WallMillis();
  if (IsAnyDue(last_tick_millis_)) turn_.Request();
}

void Expirer::TakeTurn() {
  const int64_t now = executor_.WallMillis();
  while (IsAnyDue(now)) {
    const std::string user = by_time_.begin()->second;
    Stop(user);
    Copy* copy = users_.FindMastered(user);
    if (copy == nullptr || copy->is_deleting()) continue;
    const StatusOr<int64_t> next = EraseSome(*copy);
    // One with more that is due goes behind the others.
    Watch(user, next.ok() ? std::max(*next, now) : now + kRetryMillis);
    if (executor_.run_queue().ShouldYield() || (next.ok() && *next <= now)) return turn_.Request();
  }
}

Status Expirer::CatchUp(Copy& copy) {
  if (!copy.pages.may_expire() || copy.is_deleting() || users_.IsInLoad()) return OkStatus();
  const int64_t now = executor_.WallMillis();
  KITH_ASSIGN_OR_RETURN(const int64_t next, EraseSome(copy));
  if (next > now) return primary_.AdmitWrite(copy);
  return Unavailable("what has expired of user {} is still being erased", Quote(copy.id()));
}

StatusOr<int64_t> Expirer::EraseSome(Copy& copy) {
  Transaction transaction(users_.View(copy), executor_.WallMillis());
  std::vector<std::string> due;
  int64_t next = INT64_MAX;
  transaction.view().rows().ScanPrefix(
      keys::Kind(keys::kExpiryRow), [&](std::string_view key, std::string_view /*value*/) {
        const int64_t expires = keys::ParseExpiry(key).expires;
        const bool is_taken = expires <= transaction.now_millis() && due.size() < kMaxRowsPerWrite;
        is_taken ? void(due.emplace_back(key)) : void(next = expires);
        return is_taken;
      });
  for (const std::string& key : due) {
    if (transaction.work_bytes() > kMaxWorkBytesPerWrite) {
      next = keys::ParseExpiry(key).expires;
      break;
    }
    KITH_RETURN_IF_ERROR(EraseExpired(transaction, keys::ParseExpiry(key).row));
    transaction.Erase(key);  // Even if its row is damaged, it must not be due again.
  }
  if (transaction.empty()) return next;
  if (users_.IsInLoad()) return Unavailable("an import is filling the shard");
  KITH_RETURN_IF_ERROR(primary_.AdmitWrite(copy));
  outbox_.Commit(copy, transaction, [](const Status& /*status*/) {});
  return next;
}

}  // namespace kith
