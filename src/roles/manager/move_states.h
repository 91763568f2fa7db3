// Where each user is in the mover's work. Pure.
#pragma once

#include <array>
#include <cstdint>

#include "roles/manager/user_set.h"

namespace kith {

enum class MoveState : uint8_t {
  // The mover takes users from the states up to kQueued, in this order.
  kReady,       // Its master has said that those who join have caught up.
  kUnderWay,    // It has begun a move, or an operator is waiting for it.
  kUnwritable,  // It has too few copies to be written.
  kWritten,     // It lacks a guard and is being written, so its last writes have too few copies.
  kUnguarded,   // It has no guard.
  kDegraded,    // It has fewer than K.
  kQueued,      // Its entry or its target may have changed.

  kUnsorted,  // It may belong in any of those.
  kInGrace,   // It is degraded, and the shard that it lacks may soon be back.
  kWaiting,   // Its master is being asked whether it is ready.
  kHeldSwap,  // See MoveStages.
  kHeldDrop,
  kAtRest,
};

// Every user is in exactly one state, at first kAtRest.
class MoveStates {
 public:
  MoveState Of(UserIndex user) const {
    size_t state = 0;
    while (state < sets_.size() && !sets_[state].Contains(user)) ++state;
    return static_cast<MoveState>(state);
  }
  void Set(UserIndex user, MoveState state) {
    for (UserSet& set : sets_) set.Erase(user);
    if (state != MoveState::kAtRest) At(state).Insert(user);
  }

  // A `state` passed to the calls below is not kAtRest.
  const UserSet& In(MoveState state) const { return sets_[static_cast<size_t>(state)]; }
  // Puts one of its users at rest, and returns it. They take turns.
  UserIndex Take(MoveState state) { return At(state).Take(); }
  void MoveAll(MoveState from, MoveState to) { At(to).InsertAll(std::exchange(At(from), {})); }
  // Moves all that are at rest, of the indexes below `limit`.
  void WakeAll(UserIndex limit, MoveState to) {
    UserSet resting = UserSet::Below(limit);
    for (const UserSet& set : sets_) resting.EraseAll(set);
    At(to).InsertAll(resting);
  }

  // How many users are in the states from `first` to `last`.
  size_t Count(MoveState first, MoveState last) const {
    size_t users = 0;
    for (auto state = static_cast<size_t>(first); state <= static_cast<size_t>(last); ++state)
      users += sets_[state].size();
    return users;
  }

 private:
  UserSet& At(MoveState state) { return sets_[static_cast<size_t>(state)]; }

  std::array<UserSet, static_cast<size_t>(MoveState::kAtRest)> sets_;
};

}  // namespace kith
