// One shard's replication manager. It keeps the shard's copies as the directory says: it adopts
// entries, starts and stops masters, and passes on what other shards send.
#pragma once

#include <string>
#include <vector>

#include "replication/host/primary.h"
#include "replication/host/scrubber.h"

namespace kith {

class Replicator {
 public:
  struct Hooks {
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

  Replicator(const ReplicationContext& context, const Options& options, Hooks hooks);

  // Takes up the users that the disk says this shard masters.
  void Start();

  // How far the shard has followed the placement log.
  uint64_t log_position() const { return context_.log_position; }
  Primary& primary() { return primary_; }
  const Primary& primary() const { return primary_; }
  const Circuits& circuits() const { return context_.circuits; }

  // Whether the copy is whole, and at most moments behind. It is a replica, not the master.
  bool CanServe(const Copy& copy, Instant now) const;

  void OnShardSession(ShardId peer) { primary_.OnSession(peer); }
  void OnShardItem(ShardId peer, const wire::Item& item);
  // Takes Entries and Progress, from a leader whose log has all that this shard has seen. `session`
  // is that of the leader's circuit.
  void OnLeaderItem(uint64_t session, const wire::Item& item);

  // What replication is still doing; empty if nothing.
  std::string BusyWith();
  void Report(Metrics& metrics) const;

 private:
  // With `may_add`, the entry is known not to be an old one for a copy since dropped.
  void Adopt(const wire::Entry& entry, bool may_add);
  void Notify(const wire::Entry& before, const wire::Entry& after);
  void StopMastery(Copy& copy);
  // `entry` is the copy's.
  void StartOrChangeMastery(Copy& copy, const wire::Entry& entry, bool restarted);
  void OnAnswer(ShardId peer, const wire::Answer& answer);
  void OnProgress(uint64_t session, const wire::Progress& progress);
  void DropUnlisted(uint64_t position);
  void Spoil(Copy& copy);
  void SendFindings();

  ReplicationContext context_;
  Hooks hooks_;
  Primary primary_;
  Scrubber scrubber_;
  // Users whose copies have been dropped, and whose heads may still be needed.
  std::vector<std::string> dropped_;
  uint64_t listing_session_ = 0;  // The session that Copy::is_listed speaks of.
  uint64_t swept_leader_session_ = 0;
  uint64_t highest_version_ = 0;
  uint64_t item_floor_ = 0;
  bool reported_stuck_ = false;
  Ticker ticker_;
};

}  // namespace kith
