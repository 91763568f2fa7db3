#include "roles/manager/log_watch.h"

#include "runtime/join.h"

namespace kith {
namespace {

// The timeout doubles for each round, since the shards may be far away or overloaded.
constexpr Duration kFirstMarkTimeout = std::chrono::milliseconds(200);
constexpr Duration kMaxMarkTimeout = std::chrono::milliseconds(1600);
constexpr Duration kGapBetweenAskings = std::chrono::milliseconds(20);
constexpr Duration kWaitForOtherShards = std::chrono::milliseconds(1500);

}  // namespace

LogWatch::LogWatch(Messenger& messenger, PlacementLog& log, Hooks hooks)
    : executor_(messenger.executor()), messenger_(messenger), log_(log), hooks_(std::move(hooks)) {
  executor_.Post(lifetime_.IfAlive([this] { Ask(); }));
}

void LogWatch::Ask() {
  Join answers(lifetime_.IfAlive([this](const Status& /*status*/) { OnAllAnswered(); }));
  timeout_ = std::clamp(2 * timeout_, kFirstMarkTimeout, kMaxMarkTimeout);
  for (const wire::ShardInfo& shard : log_.table().cluster().shards()) {
    // Even a shard that is down is asked, since it may have come back in the part of the log that
    // is lost.
    if (IsRemoved(shard) || agreed_.contains(shard.id())) continue;
    wire::Call call;
    call.mutable_read_mark();
    auto on_reply = [this, id = shard.id(), answered = answers.Add()](const wire::Reply& reply) {
      if (reply.retry()) return answered();
      Check(reply.read_mark(), [this, id, answered](const Status& status) {
        if (status.ok()) NoteAgreement(id);
        answered();
      });
    };
    messenger_.Call(ShardNode(shard.id()), std::move(call), timeout_, lifetime_.IfAlive(on_reply));
  }
  answers.Seal();
}

void LogWatch::OnAllAnswered() {
  has_asked_ = true;
  Review();
  if (!is_vouched_for_) executor_.After(kGapBetweenAskings, lifetime_.IfAlive([this] { Ask(); }));
}

void LogWatch::NoteAgreement(ShardId shard) {
  if (is_vouched_for_) return;
  if (agreed_.empty()) {
    first_agreed_at_ = executor_.Now();
    executor_.After(kWaitForOtherShards, lifetime_.IfAlive([this] { Review(); }));
  }
  agreed_.insert(shard);
  Review();
}

void LogWatch::Review() {
  const auto is_settled = [&](const wire::ShardInfo& shard) {
    return !IsLive(shard) || agreed_.contains(shard.id());
  };
  is_vouched_for_ |=
      std::ranges::all_of(log_.table().cluster().shards(), is_settled) ||
      (!agreed_.empty() && executor_.Now() >= first_agreed_at_ + kWaitForOtherShards);
  if (has_asked_) hooks_.on_progress();
}

void LogWatch::Check(const wire::LogMark& mark, Callback<Status> done) {
  if (log_.table().Covers(mark)) return done(OkStatus());
  // The shard saw its records before this reading begins, so a sound store has them.
  log_.CatchUp(lifetime_.IfAlive([this, mark, done = std::move(done)](Status status) mutable {
    const uint64_t seen = std::max(mark.position(), mark.highest());
    if (status.ok() && !log_.table().Covers(mark)) {
      if (mark.tenure() == kSealedTenure) {
        status = DataLoss("a recovery was begun and not finished");
      } else if (seen > log_.table().position()) {
        status = DataLoss("its placement log ends at position {}, and a shard has seen position {}",
                          log_.table().position(), seen);
      } else {
        status = DataLoss("a shard has seen another record at position {} of the placement log",
                          mark.position());
      }
    }
    if (absl::IsDataLoss(status)) hooks_.on_lost(status);
    done(status);
  }));
}

}  // namespace kith
