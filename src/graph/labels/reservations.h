// A name is taken in the same transaction as the rest of its write, so its bucket must first have
// promised it. The write is run once to learn which names it needs. Those are *reserved*, by
// deliveries that stay open until the write has been run again. The release that follows each comes
// after the write's own deliveries, and is sent by whoever is then the master. So no name is ever
// promised twice, and none stays reserved.
#pragma once

#include <map>
#include <string>
#include <vector>

#include "graph/mutation.h"

namespace kith {

// The names that one run of a write takes.
class Claims {
 public:
  // For each name: whether the user has it, and the write gives it up first.
  using Names = std::map<std::string, bool>;

  Claims() = default;
  // For the second run. `answer` is that of the reservations, which were for `asked`.
  Claims(Names asked, Status answer) : asked_(std::move(asked)), answer_(std::move(answer)) {}

  // Call this before giving an object a name that it lacks. In the first run it only takes note.
  // `given_up` is Transaction::names_given_up.
  Status Take(const std::string& name, const std::vector<std::string>& given_up);

  // What must be reserved before the write's transaction may be committed.
  const Names& wanted() const { return wanted_; }

 private:
  Names asked_;
  Status answer_;
  Names wanted_;
  std::map<std::string, int64_t> times_taken_;
};

// Adds one delivery for each bucket concerned, all of which are among `ends`.
void AddReservations(Transaction& transaction, const Claims::Names& names, const FarEnds& ends);

// At the bucket. AlreadyExists if a name is taken, and Aborted if another write has reserved it.
Status Reserve(Transaction& transaction, const wire::Delivery& delivery);

// AlreadyExists if `half` is a bucket's of a name, and the name has another owner. Reservations
// prevent that, unless the bucket or an owner has lost writes.
Status CheckSoleOwner(const Transaction& transaction, const keys::Half& half);

Status NameIsTaken(std::string_view name);

}  // namespace kith
