// One user's Mastery, with followers that are only positions, driven by the lines of a script.
#pragma once

#include <deque>
#include <map>
#include <string>
#include <vector>

#include "net/lease.h"
#include "replication/core/mastery.h"

namespace kith::test {

// Nothing happens unless a command makes it. The master is shard 0, and a position is EPOCH.NUMBER.
//
//   entry TEXT      sets the entry, in Protobuf's text format; a running mastery is told
//   copy S POS      puts shard S's copy at that position
//   journal S       has shard S's journal hold all its writes
//   start, restart  begin a mastery, as a new master or after a restart
//   write, confirm  are calls by a client
//   private         is a write that changes no shared row
//   like            is one that changes only counts
//   rest            ends the mastery if it can rest, and wakes another
//   ready           is the leader's question before a move
//   sync            finishes the master's sync, after giving followers the turns that they wait for
//   deliver S       has shard S handle what was sent to it, and the master its answers
//   reconnect S     loses what was sent to shard S, and begins a new session
//   term S T        has shard S hear of a later term
//   wait MS         lets time pass
//   state           shows the stage and the followers
class Stage final : private MasteryHost {
 public:
  // Returns what the command caused, a line for each effect.
  std::vector<std::string> Run(const std::string& command);

 private:
  struct Peer {
    Position position{1, 0};
    uint64_t later_term = 0;
    uint64_t session = 1;
    bool has_journal = false;
    bool wants_turn = false;
    std::deque<wire::Update> inbox;
  };

  Instant Now() const override { return now_; }
  uint64_t SessionWith(ShardId shard) const override;
  bool IsDown(ShardId /*shard*/) const override { return false; }
  Instant EndOfEarlierLeases(const wire::Entry& /*entry*/) const override { return leases_end_; }
  uint64_t LogPosition() const override { return entry_.version(); }
  uint32_t MinCopies() const override { return 1; }
  std::string JoinRows(std::string_view earlier, std::string_view later) const override {
    return std::string(earlier).append(later);
  }
  void Send(ShardId to, wire::Update update) override;
  void Sync(Mastery& /*mastery*/, Serial serial) override { to_sync_ = serial; }
  void SetTimer(Mastery& /*mastery*/, Duration /*delay*/) override {}
  void RequestTurn(Mastery& mastery, Follower& follower, TurnTime time) override;
  void ReleaseSegment(Follower& /*follower*/) override {}
  void OnYield(Mastery& mastery) override;
  void OnLostWrites(Mastery& mastery, ShardId follower) override;

  void Write(bool is_shared, bool are_only_counts);
  void Start(bool restarted);
  void Rest();
  void FinishSync();
  void Deliver(ShardId shard);
  wire::Answer::Kind Handle(ShardId shard, const wire::Update& update);
  void ShowState();

  wire::Entry entry_;
  std::map<ShardId, Peer> peers_;
  Standing standing_;  // The master's, while it has a mastery.
  MasteryLedger ledger_;
  std::shared_ptr<Mastery> mastery_;
  std::optional<Serial> to_sync_;
  Instant now_ = std::chrono::seconds(1);
  Instant leases_end_ = now_ + kLease;
  std::vector<std::string> effects_;
};

}  // namespace kith::test
