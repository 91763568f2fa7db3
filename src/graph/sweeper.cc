#include "graph/sweeper.h"

#include "calls/encoding.h"
#include "graph/layout/expiry.h"

namespace kith {
namespace {

constexpr size_t kMaxCopiesSweptPerTurn = 16'384;
constexpr size_t kMaxRowsSweptPerTurn = 32'768;
// A row that may be erased by a replicated write counts as this many.
constexpr size_t kRowsPerReplicatedRow = 16;
// All shards begin their rounds at about the same time. At full speed, those on one machine would
// take its cores from the calls.
constexpr int kRestPerWork = 19;
constexpr Duration kMaxRest = std::chrono::milliseconds(100);

}  // namespace

Sweeper::Sweeper(Executor& executor, const LocalUsers& users, Copies& copies, Primary& primary,
                 Outbox& outbox, Duration pause, uint64_t seed)
    : executor_(executor),
      users_(users),
      copies_(copies),
      primary_(primary),
      outbox_(outbox),
      pause_(pause),
      random_(seed),
      next_round_(executor.Now() + pause),
      turn_(executor, RunQueue::Class::kBackground, [this] { TakeTurn(); }) {}

void Sweeper::Tick() {
  if (executor_.Now() >= next_round_ && !std::exchange(is_in_round_, true)) turn_.Request();
}

void Sweeper::TakeTurn() {
  const Instant start = executor_.Now();
  rows_left_ = kMaxRowsSweptPerTurn;
  const CopyTable& copies = copies_.table();
  for (size_t swept = 0; swept == 0 || (swept < kMaxCopiesSweptPerTurn && HasTurn()); ++swept) {
    if (index_ >= copies.limit()) {
      index_ = 0;
      is_in_round_ = false;
      next_round_ = executor_.Now() + pause_;
      return;
    }
    if (!Sweep(copies[index_])) break;
    ++index_;
    from_.clear();
  }
  executor_.After(std::min((executor_.Now() - start) * kRestPerWork, kMaxRest),
                  lifetime_.IfAlive([this] { turn_.Request(); }));
}

bool Sweeper::HasTurn() const { return rows_left_ > 0 && !executor_.run_queue().ShouldYield(); }

bool Sweeper::Sweep(Copy& copy) {
  // All that is swept is in one section, which most copies lack.
  if (!copy.pages.MayHave(keys::Kind(keys::kRequestRow)) || copy.is_deleting()) return true;
  if (!EraseOutcomes(copy)) return false;
  if (!copy.is_mastered) return true;
  // Most have nothing more, and their masteries can go on resting.
  bool has_more = false;
  copies_.RowsOf(copy).Scan(keys::Kind(keys::kSenderRow), keys::kEndOfRows,
                            [&](std::string_view /*key*/, std::string_view /*value*/) {
                              has_more = true;
                              return false;
                            });
  return !has_more || !primary_.AdmitWrite(copy).ok() || EraseAtMaster(copy);
}

bool Sweeper::Visit(const Copy& copy, keys::RowKind kind,
                    absl::FunctionRef<void(std::string_view key, std::string_view value)> visit) {
  const std::string prefix = keys::Kind(kind);
  const std::string from = std::max(from_, prefix);
  bool done = true;
  bool first = true;  // One row is always visited, so that even the slowest disk gets somewhere.
  users_.copies().RowsOf(copy).Scan(
      from, keys::PrefixEnd(prefix), [&](std::string_view key, std::string_view value) {
        done = std::exchange(first, false) || HasTurn();
        if (!done) {
          from_ = key;
          return false;
        }
        rows_left_ -= std::min(rows_left_, kind == keys::kRequestRow ? 1 : kRowsPerReplicatedRow);
        visit(key, value);
        return true;
      });
  return done;
}

// Each copy erases its own expired request rows, with no replication.
bool Sweeper::EraseOutcomes(Copy& copy) {
  const int64_t now = executor_.WallMillis();
  std::string batch;
  const bool done =
      Visit(copy, keys::kRequestRow, [&](std::string_view key, std::string_view value) {
        if (HasExpired(value, now)) AppendRow(batch, key, std::nullopt);
      });
  if (!batch.empty()) copies_.Amend(copy, batch, copy.standing());
  return done;
}

bool Sweeper::EraseAtMaster(Copy& copy) {
  Transaction transaction(users_.View(copy), executor_.WallMillis());
  bool kept_deliveries_out = false;
  const auto sender = [&](std::string_view key, std::string_view last) {
    if (Decode<wire::SenderRow>(last).is_held()) return;
    transaction.Erase(std::string(key));
    kept_deliveries_out = true;
  };
  const auto content = [&](std::string_view key, std::string_view item) {
    if (!transaction.HasObject(DecodeCount(item))) transaction.Erase(std::string(key));
  };
  const auto retired = [&](std::string_view key, std::string_view expiry) {
    // The removals of its twins must all have been made and answered.
    if (!HasExpired(expiry, transaction.now_millis()) || outbox_.SizeOf(copy.user()) > 0 ||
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
