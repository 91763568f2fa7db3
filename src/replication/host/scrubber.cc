#include "replication/host/scrubber.h"

#include <fmt/ranges.h>
#include <spdlog/spdlog.h>

namespace kith {
namespace {

constexpr size_t kStretchBytes = 64 * kKiB;
constexpr size_t kMaxCopiesSkipped = 1024;
constexpr size_t kMaxDisputes = 16;
constexpr Duration kMaxPollTime = std::chrono::seconds(1);
constexpr Duration kScrubBreak = std::chrono::seconds(1);

}  // namespace

Scrubber::Scrubber(ReplicationContext& context, Primary& primary, Duration period, Hooks hooks)
    : context_(context), primary_(primary), hooks_(std::move(hooks)) {
  if (period > Duration::zero()) ticker_.emplace(context.executor, period, [this] { Tick(); });
}

void Scrubber::TakeBreak() { not_before_ = context_.executor.Now() + kScrubBreak; }

void Scrubber::Tick() {
  const Instant now = context_.executor.Now();
  if (poll_ && now >= poll_->deadline) Conclude();
  if (poll_ || now < not_before_) return;
  const Copies::Ordered& copies = context_.copies.ordered();
  auto next = from_.empty() ? copies.upper_bound(user_) : copies.lower_bound(user_);
  for (size_t skipped = 0; skipped < std::min(kMaxCopiesSkipped, copies.size()); ++skipped) {
    if (next == copies.end()) next = copies.begin();
    Copy& copy = *(next++)->second;
    if (std::exchange(user_, copy.user) != copy.user) from_.clear();
    if (copy.mastery && copy.mastery->is_active() && !copy.mastery->followers().empty() &&
        primary_.AdmitWrite(copy).ok()) {
      return Begin(copy);
    }
  }
}

void Scrubber::Begin(Copy& copy) {
  if (from_.empty()) all_agreed_ = true;
  const SlotRows::Stretch stretch =
      context_.copies.RowsOf(copy).ReadStretch(from_, "", kStretchBytes, nullptr);
  poll_ = {.user = copy.user,
           .version = copy.entry.version(),
           .serial = copy.mastery->Poll(from_, stretch.end),
           .deadline = context_.executor.Now() + kMaxPollTime,
           .is_last_stretch = stretch.end.empty(),
           .ballot = {{context_.self, stretch.checksum}}};
  from_ = stretch.end;
}

void Scrubber::OnVote(ShardId voter, const wire::Vote& vote) {
  if (!poll_ || vote.serial() != poll_->serial || vote.user() != poll_->user) return;
  poll_->ballot[voter] = vote.checksum();
  const auto has_voted = [&](const Follower& follower) {
    return poll_->ballot.contains(follower.shard()) || !IsLive(context_.cluster, follower.shard());
  };
  if (std::ranges::all_of(context_.copies.Find(poll_->user)->mastery->followers(), has_voted))
    Conclude();
}

void Scrubber::Conclude() {
  const Poll poll = *std::exchange(poll_, std::nullopt);
  Copy& copy = *context_.copies.Find(poll.user);
  if (copy.entry.version() != poll.version) {
    all_agreed_ = false;
    return;
  }
  BallotResult result = CountVotes(copy.entry, poll.ballot);
  if (result.kind == BallotResult::Kind::kDecided && HasNewVoters(copy))
    result = {BallotResult::Kind::kDisputed};
  all_agreed_ &= result.kind != BallotResult::Kind::kDisputed &&
                 poll.ballot.size() == HoldersOf(copy.entry).size();
  if (result.kind == BallotResult::Kind::kDisputed) NoteDispute(copy, poll);
  if (poll.is_last_stretch && all_agreed_ && disputes_.erase(poll.user) > 0) hooks_.on_findings();
  for (const ShardId shard : result.outvoted) Replace(copy, shard);
}

// A copy that was made during a dispute only repeats the master's word.
bool Scrubber::HasNewVoters(const Copy& copy) const {
  const auto dispute = disputes_.find(copy.user);
  return dispute != disputes_.end() &&
         std::ranges::any_of(HoldersOf(copy.entry), [&](ShardId shard) {
           return !Contains(dispute->second.holders, shard);
         });
}

void Scrubber::NoteDispute(const Copy& copy, const Poll& poll) {
  if (disputes_.contains(poll.user) || disputes_.size() == kMaxDisputes) return;
  std::vector<ShardId> others;
  for (const auto& [shard, checksum] : poll.ballot) {
    if (checksum != poll.ballot.at(context_.self)) others.push_back(shard);
  }
  std::string text = fmt::format(
      "the copy of user {} on shard {} differs from that on shard {}, and no majority can settle "
      "it",
      Quote(poll.user), context_.self, fmt::join(others, " and "));
  spdlog::error("{}", text);
  disputes_[poll.user] = {std::move(text), HoldersOf(copy.entry)};
  hooks_.on_findings();
}

void Scrubber::Replace(Copy& copy, ShardId outvoted) {
  ++replaced_;
  last_replacement_ =
      fmt::format("the copy of user {} on shard {} was damaged, and is replaced from the majority",
                  Quote(copy.user), outvoted);
  spdlog::error("{}", last_replacement_);
  hooks_.on_findings();
  outvoted == context_.self ? hooks_.on_outvoted(copy) : copy.mastery->Outvote(outvoted);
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
