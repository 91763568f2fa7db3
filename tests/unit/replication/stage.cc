#include "unit/replication/stage.h"

#include <array>
#include <sstream>

#include <google/protobuf/text_format.h>

#include "base/check.h"
#include "replication/core/following.h"

namespace kith::test {
namespace {

std::string Show(Position position) {
  return fmt::format("{}.{}", position.epoch, position.number);
}

}  // namespace

std::vector<std::string> Stage::Run(const std::string& command) {
  std::istringstream words(command);
  std::string verb;
  words >> verb;
  const auto number = [&] {
    uint64_t value = 0;
    words >> value;
    words.ignore();
    return value;
  };
  if (verb == "entry") {
    KITH_CHECK(google::protobuf::TextFormat::ParseFromString(command.substr(verb.size()), &entry_));
    if (mastery_) mastery_->Reconfigure(entry_);
  } else if (verb == "copy") {
    Peer& peer = peers_[number()];
    peer.position = {number(), number()};
  } else if (verb == "start" || verb == "restart") {
    Start(verb == "restart");
  } else if (verb == "journal") {
    peers_[number()].has_journal = true;
  } else if (verb == "write" || verb == "private" || verb == "like") {
    Write(verb != "private", verb == "like");
  } else if (verb == "rest") {
    Rest();
  } else if (verb == "confirm") {
    mastery_->Confirm([this](const Status& /*status*/) { effects_.emplace_back("confirmed"); });
  } else if (verb == "ready") {
    effects_.emplace_back(mastery_->PrepareForMove(/*pause=*/false) ? "ready" : "not ready");
  } else if (verb == "sync") {
    FinishSync();
  } else if (verb == "deliver") {
    Deliver(number());
  } else if (verb == "reconnect") {
    const ShardId shard = number();
    peers_[shard].inbox.clear();
    ++peers_[shard].session;
    mastery_->OnSession(shard);
  } else if (verb == "term") {
    Peer& peer = peers_[number()];
    peer.later_term = number();
  } else if (verb == "wait") {
    now_ += std::chrono::milliseconds(number());
    mastery_->OnTimer();
  } else if (verb == "state") {
    ShowState();
  } else {
    effects_.emplace_back("no such command");
  }
  return std::exchange(effects_, {});
}

void Stage::Start(bool restarted) {
  if (mastery_) mastery_->End();
  MasteryHost& host = *this;
  standing_ = Standing::At(peers_[0].position, /*is_light=*/false);
  mastery_ = std::make_shared<Mastery>(host, ledger_, entry_, standing_);
  mastery_->Start(restarted);
}

void Stage::Rest() {
  if (!mastery_->CanRest()) return effects_.push_back("it cannot rest");
  mastery_->End();
  MasteryHost& host = *this;
  mastery_ = std::make_shared<Mastery>(host, ledger_, entry_, standing_);
  mastery_->Wake();
}

void Stage::Write(bool is_shared, bool are_only_counts) {
  mastery_->CheckUnchecked();
  if (!mastery_->is_active()) return effects_.push_back("refused: the master is not active");
  standing_ = mastery_->AfterNextWrite(is_shared);
  peers_[0].position = standing_.last;
  mastery_->Write("rows", is_shared ? "rows" : "", are_only_counts,
                  [this, written = standing_.last](const Status& /*status*/) {
                    effects_.push_back(fmt::format("write {} is acknowledged", Show(written)));
                  });
}

void Stage::FinishSync() {
  for (auto& [shard, peer] : peers_) {
    Follower* follower = mastery_->Find(shard);
    if (follower == nullptr || !peer.wants_turn) continue;
    if (follower->phase() == Follower::Phase::kUnchecked) {
      mastery_->Check(*follower);
    } else if (follower->phase() == Follower::Phase::kCopying) {
      if (!mastery_->MaySendSegment(*follower)) continue;
      mastery_->SendSegment(*follower, {});
    }
    peer.wants_turn = false;
  }
  if (const std::optional<Serial> serial = std::exchange(to_sync_, std::nullopt))
    mastery_->OnDurable(*serial);
}

void Stage::Deliver(ShardId shard) {
  for (const wire::Update& update : std::exchange(peers_[shard].inbox, {})) {
    wire::Answer answer;
    answer.set_serial(update.serial());
    answer.set_kind(Handle(shard, update));
    ToWire(peers_[shard].position, *answer.mutable_position());
    if (answer.kind() == wire::Answer::BEHIND && peers_[shard].position.epoch >= entry_.term() &&
        peers_[shard].position > FromWire(update.position()) && peers_[shard].has_journal) {
      *answer.mutable_further()->mutable_base() = update.position();
    }
    if (!update.want_answer() && answer.kind() == wire::Answer::IN_SYNC) continue;
    effects_.push_back(fmt::format("{} answers {} at {}", shard,
                                   wire::Answer::Kind_Name(answer.kind()),
                                   Show(peers_[shard].position)));
    if (!mastery_->MayTakeWritesFrom(shard, answer)) {
      mastery_->OnAnswer(shard, answer);
      continue;
    }
    peers_[0].position = peers_[shard].position;
    effects_.push_back(fmt::format("the master takes the writes of {}", shard));
    Start(/*restarted=*/true);
  }
}

wire::Answer::Kind Stage::Handle(ShardId shard, const wire::Update& update) {
  Peer& peer = peers_[shard];
  wire::Entry known = entry_;
  known.set_term(std::max(known.term(), peer.later_term));
  const Reaction reaction = React(
      shard, 0, {.entry = &known, .copy = Standing::At(peer.position, update.light())}, update);
  if (reaction == Reaction::kReportMismatch) return wire::Answer::BEHIND;
  if (reaction == Reaction::kBeginSnapshot) {
    peer.position = FromWire(update.position());
  } else if (reaction != Reaction::kApplyToCopy) {
    return wire::Answer::REFUSED;
  }
  if (update.has_write()) peer.position = {update.write().epoch(), update.write().number()};
  return wire::Answer::IN_SYNC;
}

void Stage::ShowState() {
  constexpr std::array kStages = {"taking over", "yielding", "active", "ended"};
  constexpr std::array kRoles = {"replica", "joining", "guard"};
  constexpr std::array kPhases = {"unchecked", "checking", "copying", "in sync", "ahead"};
  effects_.push_back(fmt::format("master: {}", kStages[static_cast<int>(mastery_->stage())]));
  for (const Follower& follower : mastery_->followers()) {
    effects_.push_back(fmt::format(
        "{}: {}, {}{}", follower.shard(), kRoles[static_cast<int>(follower.role())],
        kPhases[static_cast<int>(follower.phase())], follower.is_required() ? ", required" : ""));
  }
}

uint64_t Stage::SessionWith(ShardId shard) const {
  return peers_.contains(shard) ? peers_.at(shard).session : 1;
}

void Stage::Send(ShardId to, wire::Update update) {
  const char* kind = update.has_write()     ? "write after"
                     : update.has_segment() ? "snapshot of"
                                            : "check of";
  effects_.push_back(fmt::format("to {}: {} {}", to, kind, Show(FromWire(update.position()))));
  peers_[to].inbox.push_back(std::move(update));
}

void Stage::RequestTurn(Mastery& /*mastery*/, Follower& follower, TurnTime /*time*/) {
  peers_[follower.shard()].wants_turn = true;
}

void Stage::OnYield(Mastery& mastery) {
  const std::optional<ShardId> successor = mastery.successor();
  effects_.push_back(successor ? fmt::format("the master yields to {}", *successor)
                               : "the master yields, and no guard has a better copy");
}

void Stage::OnLostWrites(Mastery& /*mastery*/, ShardId follower) {
  effects_.push_back(fmt::format("{} shows that the master's disk has lost writes", follower));
}

}  // namespace kith::test
