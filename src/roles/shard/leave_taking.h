#pragma once

#include "net/circuits.h"

namespace kith {

// Hands a stopping shard's users to their guards. The shard asks the leader, stops serving, and
// tells its peers that it has. The leader then counts it as down at once, and no new master has a
// lease to wait out.
class LeaveTaking {
 public:
  // `halt` must make the shard refuse every later call. `done` runs within two seconds, whether or
  // not the users were handed over.
  LeaveTaking(Executor& executor, Circuits& circuits, NodeId leader, Task halt, Task done);

  void OnAnswer(const wire::Leave& answer);

 private:
  Executor& executor_;
  Circuits& circuits_;
  Task halt_;
  Task done_;
  bool is_answered_ = false;
  Lifetime lifetime_;
};

}  // namespace kith
