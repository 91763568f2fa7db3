#include "bench/bg/ledger.h"

#include <algorithm>
#include <bitset>
#include <ranges>

namespace kith::bench::bg {

void Validation::Merge(const Validation& other) {
  reads += other.reads;
  unpredictable += other.unpredictable;
  for (size_t i = 0; i < kFreshnessMillis.size(); ++i) {
    recent_reads[i] += other.recent_reads[i];
    recent_valid[i] += other.recent_valid[i];
  }
}

Ledger::Ledger(const Society& society, const Partition& partition)
    : society_(society),
      partition_(partition.number),
      partitions_(partition.count),
      ties_(society.accounts()),
      shares_(society.accounts()) {
  for (const Account member : partition.members) {
    for (const auto& authors : {society.FriendsOf(member), society.PagesOf(member)}) {
      for (const Account author : authors) ties_[member].push_back({author, {0, 0}});
    }
  }
  for (Account author = 0; author < society.accounts(); ++author) {
    for (const Share& share : society.SharesOf(author)) shares_[author].push_back({share, {0, 0}});
  }
}

void Ledger::BeginWrite(const Request& write, Stamp now) { Note(write, &Span::began, now); }
void Ledger::EndWrite(const Request& write, Stamp now) { Note(write, &Span::ended, now); }

void Ledger::Note(const Request& write, Stamp Span::* edge, Stamp now) {
  const bool begins = edge == &Span::began;
  const auto count = [&](Account account, uint32_t what, bool adds) {
    Counter& counter = counters_[{account, what}];
    std::vector<Totals>& log = begins ? counter.begun : counter.ended;
    Totals totals = log.empty() ? Totals() : log.back();
    totals.at = now;
    ++(adds ? totals.added : totals.removed);
    log.push_back(totals);
  };
  const Action action = write.action;
  if (action == kShare) {
    std::vector<LoggedShare>& shares = shares_[write.owner];
    if (begins) shares.push_back({write.share});
    const auto id_of = [](const LoggedShare& logged) { return logged.share.id; };
    std::ranges::lower_bound(shares, write.share.id, {}, id_of)->span.*edge = now;
  } else if (!ChangesFriendship(action)) {
    count(write.owner, write.resource, action == kPostComment);
  } else if (action != kThaw) {
    count(write.owner, kInvitations, action == kInvite);
  }
  if (action != kAccept && action != kThaw) return;
  for (const auto& [one, other] :
       {std::pair(write.owner, write.other), {write.other, write.owner}}) {
    count(one, kFriends, action == kAccept);
    NoteTie(action, one, other, edge, now);
  }
}

void Ledger::NoteTie(Action action, Account reader, Account author, Stamp Span::* edge, Stamp now) {
  std::vector<Tie>& ties = ties_[reader];
  if (action == kAccept && edge == &Span::began) ties.push_back({author});
  Tie& latest = *std::ranges::find(ties.rbegin(), ties.rend(), author, &Tie::author);
  Span& span = action == kAccept ? latest.made : latest.broken;
  span.*edge = now;
}

void Ledger::LogRead(const Request& read, Answer answer, Stamp began, Stamp ended) {
  const SocietyOptions& options = society_.options();
  LoggedRead logged{.action = read.action,
                    .own_profile = read.other == read.owner,
                    .owner = read.owner,
                    .resource = read.resource,
                    .count = static_cast<uint32_t>(answer.ids.size()),
                    .second_count = static_cast<uint32_t>(answer.pending),
                    .fixed_part_right = true,
                    .span = {began, ended}};
  if (read.action == kViewProfile) {
    logged.fixed_part_right = answer.ids.size() == 1 && answer.resources == options.resources;
    logged.count = answer.friends;
  } else if (read.action == kViewResources) {
    logged.fixed_part_right = answer.ids.size() == std::min(options.top, options.resources);
  } else if (read.action == kViewFeed) {
    logged.fixed_part_right =
        answer.ids.size() <= options.top && std::ranges::is_sorted(answer.ids, std::greater());
    logged.shares = std::move(answer.ids);
  }
  if (reads_.size() == kMaxLoggedReads) ValidateOldest();
  reads_.push_back(std::move(logged));
}

// A read sees every write that ended before it began, and any of those that began before it ended.
bool Ledger::CountIsValid(CounterKey key, int64_t count, Span read, Stamp& last_write) const {
  const int64_t loaded = key.second == kFriends ? std::ssize(society_.FriendsOf(key.first)) : 0;
  const auto counter = counters_.find(key);
  if (counter == counters_.end()) return count == loaded;
  const auto before = [](const std::vector<Totals>& log, Stamp time) {
    const auto after = std::ranges::lower_bound(log, time, {}, &Totals::at);
    return after == log.begin() ? Totals() : *std::prev(after);
  };
  const Totals sure = before(counter->second.ended, read.began);
  const Totals possible = before(counter->second.begun, read.ended);
  last_write = std::max(last_write, sure.at);
  return count >= loaded + sure.added - possible.removed &&
         count <= loaded + possible.added - sure.removed;
}

// Every share returned could be seen, and none is missing that had to be seen and is new enough.
bool Ledger::FeedIsValid(const LoggedRead& read, Stamp& last_write) const {
  const std::vector<uint64_t>& returned = read.shares;
  const uint64_t oldest = returned.size() == society_.options().top ? returned.back() : 0;
  const auto see = [&](const Span& write) {
    if (write.ended < read.span.began) last_write = std::max(last_write, write.ended);
    return write.ended < read.span.began;
  };
  std::bitset<kMaxTop> explained;
  bool complete = true;
  for (const Tie& tie : ties_[read.owner]) {
    if (tie.made.began > read.span.ended || see(tie.broken)) continue;
    const bool sure = see(tie.made) && tie.broken.began > read.span.ended;
    const std::vector<LoggedShare>& shares = shares_[tie.author];
    const auto id_of = [](const LoggedShare& logged) { return logged.share.id; };
    for (auto next = std::ranges::lower_bound(shares, oldest, {}, id_of);
         next != shares.end() && next->span.began < read.span.ended; ++next) {
      if (!next->share.IsFor(read.owner)) continue;
      const bool required = see(next->span) && sure;
      const auto found = std::ranges::find(returned, next->share.id);
      if (found != returned.end()) explained.set(found - returned.begin());
      if (found == returned.end() && required) complete = false;
    }
  }
  for (size_t i = 0; i < returned.size(); ++i) {
    if (returned[i] > society_.last_share_id() && returned[i] % partitions_ != partition_) {
      explained.set(i);
    }
  }
  return complete && explained.count() == returned.size();
}

void Ledger::ValidateOldest() {
  const LoggedRead& read = reads_.front();
  Stamp last_write = 0;
  bool valid = read.fixed_part_right;
  const auto check = [&](uint32_t what, uint32_t count) {
    valid &= CountIsValid({read.owner, what}, count, read.span, last_write);
  };
  if (read.action == kViewProfile || read.action == kListFriends) check(kFriends, read.count);
  if (read.action == kViewProfile && read.own_profile) check(kInvitations, read.second_count);
  if (read.action == kViewRequests) check(kInvitations, read.count);
  if (read.action == kViewComments) check(read.resource, read.count);
  if (read.action == kViewFeed) valid = valid && FeedIsValid(read, last_write);

  ++validation_.reads;
  if (!valid) ++validation_.unpredictable;
  const std::chrono::nanoseconds age(read.span.began - last_write);
  for (size_t i = 0; last_write > 0 && i < kFreshnessMillis.size(); ++i) {
    if (age > std::chrono::milliseconds(kFreshnessMillis[i])) continue;
    ++validation_.recent_reads[i];
    if (valid) ++validation_.recent_valid[i];
  }
  reads_.pop_front();
}

Validation Ledger::Validate() {
  while (!reads_.empty()) ValidateOldest();
  return std::exchange(validation_, {});
}

}  // namespace kith::bench::bg
