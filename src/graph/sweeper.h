#pragma once

#include <string>

#include "base/random.h"
#include "base/run_queue.h"
#include "graph/outbox.h"

namespace kith {

// Goes slowly round a shard's copies, and erases the rows that have stopped mattering: the stamps
// of past senders, the traces of deleted objects, and expired request ids. Stamps and refusals may
// name a user that has been deleted.
class Sweeper {
 public:
  // It waits for `pause` before each round.
  Sweeper(Executor& executor, const LocalUsers& users, Copies& copies, Primary& primary,
          Outbox& outbox, Duration pause, uint64_t seed);

  // Begins a round if one is due. It takes a small share of the thread until it is done.
  void Tick();

 private:
  void TakeTurn();
  // These go on from `from_`, and return false if the turn is used up before they are done.
  bool Sweep(Copy& copy);
  bool EraseOutcomes(Copy& copy);
  bool EraseAtMaster(Copy& copy);
  bool Visit(const Copy& copy, keys::RowKind kind,
             absl::FunctionRef<void(std::string_view key, std::string_view value)> visit);

  bool HasTurn() const;

  Executor& executor_;
  const LocalUsers& users_;
  Copies& copies_;
  Primary& primary_;
  Outbox& outbox_;
  const Duration pause_;
  Random random_;
  Instant next_round_;
  bool is_in_round_ = false;
  // The round is at this copy's row `from_`.
  CopyIndex index_ = 0;
  std::string from_;
  size_t rows_left_ = 0;
  QueuedJob turn_;
  Lifetime lifetime_;
};

}  // namespace kith
