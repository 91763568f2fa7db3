// One shard's replication manager. It keeps the shard's copies as the directory says: it adopts
// entries, starts and stops masters, and passes on what other shards send.
#pragma once

#include <deque>
#include <string>
#include <vector>

#include "replication/host/copy_loader.h"
#include "replication/host/roll_call.h"
#include "replication/host/scrubber.h"

namespace kith {

class Replicator {
 public:
  struct Hooks {
    // The copies have been read from the disk. No other method may be called before this runs.
    Task on_started;
    // The shard has taken in all that the leader had for it, up to log_position().
    Task on_progress;
    Callback<Copy&> on_mastery_started;
    // The entry of a user that stays mastered here has changed.
    Callback<Copy&> on_mastery_changed;
    Callback<const std::string&> on_mastery_ended;
    // See Primary::Hooks.
    Callback<wire::Item> tell_leader;
    Callback<std::string> on_lost_writes;
  };

  struct Options {
    size_t segment_bytes = 0;
    Duration scrub_period{};  // With 0, nothing is scrubbed.
  };

  // Reads the copies in turns, and takes up the users that the disk says this shard masters.
  Replicator(const ReplicationContext& context, const Options& options, Hooks hooks);

  // How far the shard has followed the placement log.
  uint64_t log_position() const { return context_.log_position; }
  Primary& primary() { return primary_; }
  const Primary& primary() const { return primary_; }
  const Circuits& circuits() const { return context_.circuits; }

  // Whether the copy is whole, and at most moments behind. It is a replica, not the master.
  bool CanServe(const Copy& copy, Instant now) const;

  void OnShardSession(ShardId peer);
  void OnShardItem(ShardId peer, const wire::Item& item);
  // Takes Entries and Progress, from a leader whose log has all that this shard has seen.
  void OnLeaderItem(NodeId leader, const wire::Item& item);
  // Call this after each change of the cluster.
  void OnCluster();
  // A call has come for this user's master. If a failover may have made this shard that, and the
  // entry is yet to come, it is asked for.
  void Expect(const std::string& user);

  // What replication is still doing; empty if nothing.
  std::string BusyWith();
  void Report(Metrics& metrics) const;

 private:
  // The leader is sending all the shard's entries. Any other copy is then dropped.
  struct WholeListing {
    std::vector<bool> has_copy;         // By CopyIndex.
    std::optional<wire::Progress> end;  // The latest, once all have come.
    CopyIndex next = 0;                 // The copies before this have been kept or dropped.
  };

  void Load();
  void TakeUp(Copy& copy, const wire::Entry& entry);
  void Tick();
  // With `may_add`, the entry is known not to be an old one for a copy since dropped.
  void Adopt(const wire::Entry& entry, bool may_add);
  void Notify(const wire::Entry& before, const wire::Entry& after, uint32_t confirmed_session);
  void StopMastery(Copy& copy);
  bool ShouldMaster(const wire::Entry& entry) const;
  // `entry` is the copy's.
  void StartOrChangeMastery(Copy& copy, const wire::Entry& entry, bool restarted);
  void OnAnswer(ShardId peer, const wire::Answer& answer);
  void OnLeadersEntry(const wire::Entry& entry);
  void OnProgress(const wire::Progress& progress);
  void DropUnlisted();
  void EraseDropped();
  void Spoil(Copy& copy);
  void SendFindings();

  ReplicationContext context_;
  Hooks hooks_;
  Primary primary_;
  RollCalls roll_calls_;
  Scrubber scrubber_;
  std::optional<CopyLoader> loader_;
  CopyIndex next_to_take_up_ = 0;
  ShardList down_;  // The shards that are not live.
  // Users whose copies have been dropped, and whose heads may still be needed.
  std::deque<std::string> dropped_;
  size_t dropped_to_review_ = 0;
  std::optional<WholeListing> listing_;
  // The latest version of the leader's entries that left this shard out. In a listing, that may be
  // beyond log_position.
  uint64_t last_dismissal_ = 0;
  uint64_t highest_version_ = 0;
  uint64_t item_floor_ = 0;
  bool reported_stuck_ = false;
  QueuedJob load_;
  QueuedJob drop_unlisted_;
  QueuedJob erase_dropped_;
  std::optional<Ticker> ticker_;
};

}  // namespace kith
