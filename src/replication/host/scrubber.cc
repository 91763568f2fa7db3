#include "replication/host/scrubber.h"

#include <fmt/ranges.h>
#include <spdlog/spdlog.h>

#include "graph/layout/sharing.h"

namespace kith {
namespace {

constexpr size_t kStretchBytes = 64 * kKiB;
constexpr size_t kMaxCopiesSkipped = 1024;
constexpr size_t kMaxDisputes = 16;
constexpr Duration kMaxPollTime = std::chrono::seconds(1);
constexpr Duration kScrubBreak = std::chrono::seconds(1);
constexpr Duration kWaitersPace = std::chrono::milliseconds(600);

}  // namespace

Scrubber::Scrubber(ReplicationContext& context, Primary& primary, Duration period, Hooks hooks)
    : context_(context), primary_(primary), hooks_(std::move(hooks)) {
  if (period > Duration::zero()) ticker_.emplace(context.executor, period, [this] { Tick(); });
}

// One check of the cluster asks each shard at most twice, so a third question shows a caller that
// waits.
void Scrubber::OnIdleCheck(bool is_idle) {
  const Instant now = context_.executor.Now();
  if (!is_idle || now < last_idle_checks_[0] + kWaitersPace) not_before_ = now + kScrubBreak;
  last_idle_checks_ = {last_idle_checks_[1], now};
}

void Scrubber::Tick() {
  const Instant now = context_.executor.Now();
  if (poll_ && now >= poll_->deadline) Conclude();
  if (poll_ || now < not_before_ || IsLoadOpen(context_.cluster)) return;
  const CopyTable& copies = context_.copies.table();
  for (size_t skipped = 0; skipped < std::min<size_t>(kMaxCopiesSkipped, copies.limit());
       ++skipped) {
    if (from_.empty()) index_ = (index_ + 1) % copies.limit();
    Copy& copy = copies[index_];
    if (copy.is_mastered && HoldersOf(copy.entry()).size() > 1 && primary_.AdmitWrite(copy).ok())
      return Begin(copy);
    from_.clear();
  }
}

void Scrubber::Begin(Copy& copy) {
  user_ = copy.id();
  if (from_.empty()) all_agreed_ = true;
  const Stretch stretch = ReadStretch(context_.copies.RowsOf(copy, Caching::kBypass),
                                      context_.schema, {from_, "", kStretchBytes});
  if (!stretch.knows_all_types) return from_.clear();
  Mastery& mastery = primary_.MasteryOf(copy);
  poll_ = {.user = user_,
           .version = mastery.entry().version(),
           .serial = mastery.Poll(from_, stretch.end),
           .deadline = context_.executor.Now() + kMaxPollTime,
           .is_last_stretch = stretch.end.empty(),
           .on_shared = {{context_.self, stretch.checksums.of_shared}},
           .on_private = {{context_.self, stretch.checksums.of_private}}};
  from_ = stretch.end;
}

void Scrubber::OnVote(ShardId voter, const wire::Vote& vote) {
  if (!poll_ || vote.serial() != poll_->serial || vote.user() != poll_->user) return;
  poll_->on_shared[voter] = vote.shared_checksum();
  if (vote.has_private_checksum()) poll_->on_private[voter] = vote.private_checksum();
  const auto has_voted = [&](ShardId shard) {
    return poll_->on_shared.contains(shard) || !IsLive(context_.cluster, shard);
  };
  if (std::ranges::all_of(HoldersOf(context_.copies.Find(poll_->user)->entry()), has_voted))
    Conclude();
}

void Scrubber::Conclude() {
  const Poll poll = *std::exchange(poll_, std::nullopt);
  Copy& copy = *context_.copies.Find(poll.user);
  wire::Entry entry = copy.entry();
  if (entry.version() != poll.version) {
    all_agreed_ = false;
    return;
  }
  all_agreed_ &= poll.on_shared.size() == HoldersOf(entry).size();
  const Ballot* ballot = &poll.on_shared;
  BallotResult result = CountVotes(entry, *ballot);
  if (result.kind == BallotResult::Kind::kUnanimous) {
    entry.clear_replicas();
    ballot = &poll.on_private;
    result = CountVotes(entry, *ballot);
  }
  if (result.kind == BallotResult::Kind::kDecided && HasNewVoters(copy))
    result = {BallotResult::Kind::kDisputed};
  all_agreed_ &= result.kind != BallotResult::Kind::kDisputed;
  if (result.kind == BallotResult::Kind::kDisputed) NoteDispute(copy, *ballot);
  if (poll.is_last_stretch && all_agreed_ && disputes_.erase(poll.user) > 0) hooks_.on_findings();
  for (const ShardId shard : result.outvoted) Replace(copy, shard);
}

// A copy that was made during a dispute only repeats the master's word.
bool Scrubber::HasNewVoters(const Copy& copy) const {
  const auto dispute = disputes_.find(copy.user());
  return dispute != disputes_.end() &&
         std::ranges::any_of(HoldersOf(copy.entry()), [&](ShardId shard) {
           return !Contains(dispute->second.holders, shard);
         });
}

void Scrubber::NoteDispute(const Copy& copy, const Ballot& ballot) {
  if (disputes_.contains(copy.user()) || disputes_.size() == kMaxDisputes) return;
  std::vector<ShardId> others;
  for (const auto& [shard, checksum] : ballot) {
    if (checksum != ballot.at(context_.self)) others.push_back(shard);
  }
  std::string text = fmt::format(
      "the copy of user {} on shard {} differs from that on shard {}, and no majority can settle "
      "it",
      Quote(copy.id()), context_.self, fmt::join(others, " and "));
  spdlog::error("{}", text);
  disputes_[copy.user()] = {std::move(text), HoldersOf(copy.entry())};
  hooks_.on_findings();
}

void Scrubber::Replace(Copy& copy, ShardId outvoted) {
  ++replaced_;
  last_replacement_ =
      fmt::format("the copy of user {} on shard {} was damaged, and is replaced from the majority",
                  Quote(copy.id()), outvoted);
  spdlog::error("{}", last_replacement_);
  hooks_.on_findings();
  outvoted == context_.self ? hooks_.on_outvoted(copy) : primary_.MasteryOf(copy).Outvote(outvoted);
}

void Scrubber::Forget(const std::string& user) {
  if (poll_ && poll_->user == user) poll_.reset();
  if (user_ == user) from_.clear();
  if (disputes_.erase(user) > 0) hooks_.on_findings();
}

wire::ScrubFindings Scrubber::findings() const {
  wire::ScrubFindings findings;
  for (const auto& [user, dispute] : disputes_) findings.add_warnings(dispute.text);
  if (replaced_ == 1) findings.add_notices(last_replacement_);
  if (replaced_ > 1)
    findings.add_notices(fmt::format("{}, like {} before it", last_replacement_, replaced_ - 1));
  return findings;
}

void Scrubber::Report(Metrics& metrics) const {
  metrics.Counter("kith_scrub_replaced_copies_total",
                  "Copies that differed from the majority, and were replaced.", replaced_);
  metrics.Gauge("kith_scrub_disputed_users", "Users whose copies differ with no majority.",
                disputes_.size());
}

}  // namespace kith
