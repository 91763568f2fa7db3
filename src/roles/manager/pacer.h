#pragma once

#include <optional>

#include "cluster/table.h"
#include "net/circuits.h"
#include "net/messenger.h"

namespace kith {

// Each follower that awaits its turn keeps a mastery awake, and a shard visits all of those when a
// session begins. So a shard with more than this is sent next to nothing that would add to them.
inline constexpr uint64_t kMaxQueuedCopies = 16'384;

// Lets moves begin only as fast as the shards take them in. A flood would keep a shard from its
// calls and heartbeats for seconds. However busy the shards are, a few always may.
class Pacer {
 public:
  // `on_room` runs when more may begin.
  Pacer(Messenger& messenger, const Circuits& circuits, const Table& table, Task on_room);

  // Call this before a bulk of moves. The pace starts slow, and from then on follows the probes.
  void StartBulk();
  // Asks every live shard how much it has yet to copy, unless answers are still awaited. The time
  // that the answers take shows how long calls are waiting there.
  void Probe();
  // The copies yet to be made on all shards together, by the last whole probe since ForgetCopies.
  std::optional<size_t> waiting_copies() const { return waiting_copies_; }
  void ForgetCopies() { waiting_copies_.reset(); }

  // How many steps of that kind one draft may begin now.
  enum class Kind { kRepair, kUsual, kBulk };
  size_t Room(Kind kind) const;
  // How many may begin whatever holds them back: a few, if none has for a while.
  size_t RoomWhenStuck() const;
  void Spend(size_t steps);

 private:
  struct Probing {
    Instant sent_at{};
    size_t shards = 0;
    size_t unanswered = 0;
    bool failed = false;
    size_t waiting = 0;
    size_t most_urgent = 0;
  };

  void OnAnswer(const wire::Reply& reply);

  Messenger& messenger_;
  const Circuits& circuits_;
  const Table& table_;
  Task on_room_;
  Probing probing_;
  std::optional<size_t> waiting_copies_;
  Duration quickest_probe_ = Duration::max();
  size_t steps_per_shard_ = 0;  // How many steps each probe allows for each shard.
  size_t allowed_steps_ = 0;    // How many steps may still begin before the next probe.
  Instant spent_at_{};
  Lifetime lifetime_;
};

}  // namespace kith
