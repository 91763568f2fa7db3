#pragma once

#include <vector>

#include <absl/container/btree_map.h>

#include "cluster/entry_store.h"
#include "net/messenger.h"

namespace kith {

// Asks masters, again and again, whether the copies that are joining have caught up.
class Readiness {
 public:
  struct Question {
    uint64_t version = 0;  // Of the entry. The question is dropped once that has changed.
    bool pause = false;    // See CheckReady.User.
  };

  // `on_ready` is given a user whose master has said yes, and the version that it spoke of.
  Readiness(Messenger& messenger, const EntryStore& users, Callback<UserIndex, uint64_t> on_ready)
      : messenger_(messenger), users_(users), on_ready_(std::move(on_ready)) {}

  // It replaces any question about the user to that master.
  void Ask(ShardId master, UserIndex user, Question question);
  void Forget(ShardId master, UserIndex user) { polls_[master].questions.erase(user); }

 private:
  using Asked = std::vector<std::pair<UserIndex, uint64_t>>;

  // The questions to one master, which take turns.
  struct Poll {
    absl::btree_map<UserIndex, Question> questions;
    UserIndex next = 0;
    bool is_active = false;
    Duration delay{};
  };

  void Schedule(ShardId master);
  void Send(ShardId master);
  void OnAnswer(ShardId master, const Asked& asked, const wire::Reply& reply);

  Messenger& messenger_;
  const EntryStore& users_;
  Callback<UserIndex, uint64_t> on_ready_;
  absl::btree_map<ShardId, Poll> polls_;
  Lifetime lifetime_;
};

}  // namespace kith
