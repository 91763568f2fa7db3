#include "replication/host/scrubber.h"

#include <fmt/ranges.h>
#include <spdlog/spdlog.h>

#include "calls/encoding.h"
#include "graph/layout/sharing.h"

namespace kith {
namespace {

constexpr size_t kStretchBytes = 64 * kKiB;
constexpr size_t kMaxCopiesSkipped = 64;
// Well under a day, to leave room for pauses and for the largest users coming last.
constexpr std::chrono::milliseconds kRoundTime = std::chrono::hours(16);
constexpr Duration kSavePeriod = std::chrono::seconds(10);
constexpr size_t kMaxDisputes = 16;
constexpr Duration kMaxPollTime = std::chrono::seconds(1);
constexpr Duration kScrubBreak = std::chrono::seconds(1);
constexpr Duration kWaitersPace = std::chrono::milliseconds(600);

}  // namespace

Scrubber::Scrubber(ReplicationContext& context, Primary& primary, Duration period, Hooks hooks)
    : context_(context),
      primary_(primary),
      hooks_(std::move(hooks)),
      period_(period),
      next_(context.executor, RunQueue::Class::kBackground, [this] { BeginNext(); }) {}

void Scrubber::Start() {
  if (period_ == Duration::zero()) return;
  DecodeInto(place_, context_.disk.store().Get(keys::kScrubPlace).value_or(""));
  saved_at_ = context_.executor.Now();
  ticker_.emplace(context_.executor, period_, [this] { Tick(); });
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
  BeginNext();
  if (now < saved_at_ + kSavePeriod || context_.disk.failed()) return;
  saved_at_ = now;
  context_.disk.store().Put(keys::kScrubPlace, place_.SerializeAsString());
  context_.disk.CommitSoon();
}

bool Scrubber::IsBehindSchedule() const {
  const auto elapsed = static_cast<double>(context_.executor.WallMillis() - place_.began());
  return static_cast<double>(place_.copies()) <
         elapsed / kRoundTime.count() * context_.copies.table().limit();
}

bool Scrubber::Advance() {
  if (place_.user().empty()) place_.set_began(context_.executor.WallMillis());
  bool found = false;
  context_.disk.store().Scan(keys::After(keys::Head(place_.user())),
                             keys::PrefixEnd(keys::kHeadPrefix),
                             [&](std::string_view /*key*/, std::string_view value) {
                               place_.set_user(Decode<wire::CopyHead>(value).entry().user());
                               found = true;
                               return false;
                             });
  place_.set_copies(place_.copies() + 1);
  if (!found) place_.Clear();
  return found;
}

void Scrubber::BeginNext() {
  if (poll_ || context_.executor.Now() < not_before_ || IsLoadOpen(context_.cluster) ||
      context_.disk.failed()) {
    return;
  }
  for (size_t skipped = 0; skipped < kMaxCopiesSkipped; ++skipped) {
    if (place_.from().empty() && !Advance()) return;
    Copy* const copy = context_.copies.Find(place_.user());
    if (copy != nullptr && copy->is_mastered && HoldersOf(copy->entry()).size() > 1) {
      // A mastery that has yet to take over does so now, and has its turn at the next attempt.
      const bool was_unchecked = !copy->is_awake && copy->checked_in() != primary_.era();
      if (primary_.AdmitWrite(*copy).ok()) return Begin(*copy);
      if (was_unchecked && place_.from().empty())
        return place_.set_from(std::string(keys::kFirstRow));
    }
    place_.clear_from();
    if (context_.executor.run_queue().ShouldYield()) break;
  }
  if (IsBehindSchedule()) next_.Request();
}

void Scrubber::Begin(Copy& copy) {
  const std::string from = place_.from();
  if (from <= keys::kFirstRow) all_agreed_ = true;
  const Stretch stretch = ReadStretch(context_.copies.RowsOf(copy, Caching::kBypass),
                                      context_.schema, {from, "", kStretchBytes});
  if (!stretch.knows_all_types) return place_.clear_from();
  Mastery& mastery = primary_.MasteryOf(copy);
  ++stretches_;
  poll_ = {.user = place_.user(),
           .version = mastery.entry().version(),
           .serial = mastery.Poll(from, stretch.end),
           .deadline = context_.executor.Now() + kMaxPollTime,
           .is_last_stretch = stretch.end.empty(),
           .on_shared = {{context_.self, stretch.checksums.of_shared}},
           .on_private = {{context_.self, stretch.checksums.of_private}}};
  place_.set_from(stretch.end);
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
  if (IsBehindSchedule()) next_.Request();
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
  if (place_.user() == user) place_.clear_from();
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
  metrics.Counter("kith_scrub_stretches_total", "Stretches of rows that were put to a vote.",
                  stretches_);
  metrics.Gauge("kith_scrub_disputed_users", "Users whose copies differ with no majority.",
                disputes_.size());
}

}  // namespace kith
