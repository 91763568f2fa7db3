#include "graph/sweeper.h"

#include "calls/encoding.h"
#include "graph/layout/expiry.h"

namespace kith {
namespace {

constexpr size_t kMaxCopiesSweptPerTurn = 256;
constexpr size_t kMaxRowsSweptPerTurn = 2048;
constexpr Duration kSweepingTurn = std::chrono::milliseconds(2);

}  // namespace

Sweeper::Sweeper(const Executor& executor, const LocalUsers& users, GroupCommit& disk,
                 const Primary& primary, Outbox& outbox, Duration pause, uint64_t seed)
    : executor_(executor),
      users_(users),
      disk_(disk),
      primary_(primary),
      outbox_(outbox),
      pause_(pause),
      random_(seed),
      next_round_(executor.Now() + pause) {}

void Sweeper::Tick() {
  const Instant now = executor_.Now();
  if (now < next_round_ || disk_.failed()) return;
  rows_left_ = kMaxRowsSweptPerTurn;
  turn_ends_ = now + kSweepingTurn;
  const Copies::Ordered& copies = users_.copies().ordered();
  for (size_t swept = 0; swept < kMaxCopiesSweptPerTurn && HasTurn(); ++swept) {
    const auto next = from_ ? copies.lower_bound(user_) : copies.upper_bound(user_);
    if (next == copies.end()) {
      user_.clear();
      from_.reset();
      next_round_ = now + pause_;
      return;
    }
    Copy& copy = *next->second;
    if (std::exchange(user_, copy.user) != copy.user) from_ = "";
    if (Sweep(copy)) from_.reset();
  }
}

bool Sweeper::HasTurn() const { return rows_left_ > 0 && executor_.Now() < turn_ends_; }

bool Sweeper::Sweep(Copy& copy) {
  if (copy.slot == 0 || copy.entry.deleting()) return true;
  if (!EraseRefusals(copy)) return false;
  return !copy.mastery || !primary_.AdmitWrite(copy).ok() || EraseAtMaster(copy);
}

bool Sweeper::Visit(const Copy& copy, keys::RowKind kind,
                    absl::FunctionRef<void(std::string_view key, std::string_view value)> visit) {
  const std::string prefix = keys::Kind(kind);
  const std::string from = std::max(from_.value_or(""), prefix);
  bool done = true;
  bool first = true;  // One row is always visited, so that even the slowest disk gets somewhere.
  users_.copies().RowsOf(copy).Scan(from, keys::PrefixEnd(prefix),
                                    [&](std::string_view key, std::string_view value) {
                                      done = std::exchange(first, false) || HasTurn();
                                      if (!done) {
                                        from_ = key;
                                        return false;
                                      }
                                      if (rows_left_ > 0) --rows_left_;
                                      visit(key, value);
                                      return true;
                                    });
  return done;
}

// Each copy erases its own expired refusals, with no replication. Compaction would too, but may not
// reach them for weeks.
bool Sweeper::EraseRefusals(const Copy& copy) {
  const int64_t now = executor_.WallMillis();
  std::string batch;
  const bool done =
      Visit(copy, keys::kRequestRow, [&](std::string_view key, std::string_view value) {
        wire::RequestRow row;
        if (HasExpired(value, now) && row.ParseFromString(std::string(WithoutExpiry(value))) &&
            row.code() != 0) {
          AppendRow(batch, key, std::nullopt);
        }
      });
  if (batch.empty()) return done;
  users_.copies().RowsOf(copy).Stage(batch);
  disk_.Commit();
  return done;
}

bool Sweeper::EraseAtMaster(Copy& copy) {
  Transaction transaction(users_.View(copy), executor_.WallMillis());
  bool kept_deliveries_out = false;
  const auto sender = [&](std::string_view key, std::string_view /*stamp*/) {
    transaction.Erase(std::string(key));
    kept_deliveries_out = true;
  };
  const auto content = [&](std::string_view key, std::string_view item) {
    if (!transaction.Get(keys::Object(DecodeCount(item)))) transaction.Erase(std::string(key));
  };
  const auto retired = [&](std::string_view key, std::string_view expiry) {
    // The removals of its twins must all have been made and answered.
    if (!HasExpired(expiry, transaction.now_millis()) || outbox_.SizeOf(copy.user) > 0 ||
        transaction.Get(keys::Purge(keys::ParseNumber(key)))) {
      return;
    }
    transaction.Erase(std::string(key));
    kept_deliveries_out = true;
  };
  const bool done = Visit(copy, keys::kSenderRow, sender) &&
                    Visit(copy, keys::kContentRow, content) &&
                    Visit(copy, keys::kRetiredRow, retired);
  // The new sweep is random, so that a sweep that is lost in a failover never shares its name with
  // a later one.
  if (kept_deliveries_out) transaction.SetSweep(random_.Next() | 1);
  if (!transaction.empty()) outbox_.Commit(copy, transaction, [](const Status& /*status*/) {});
  return done;
}

}  // namespace kith
