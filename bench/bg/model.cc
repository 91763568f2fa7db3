#include "bench/bg/model.h"

#include "runtime/threads.h"

namespace kith::bench::bg {
namespace {

constexpr double kSharesByPages = 0.01;
constexpr double kPrivateShares = 0.1;
constexpr size_t kMaxAudience = 5;
// A choice is given up after this many random draws.
constexpr int kMaxDraws = 16;

bool Holds(const std::vector<Account>& accounts, Account account) {
  return std::ranges::find(accounts, account) != accounts.end();
}

}  // namespace

void AccountSet::Set(Account account, bool present) {
  if (present == Contains(account)) return;
  if (present) {
    places_[account] = members_.size();
    return members_.push_back(account);
  }
  const Account last = members_.back();
  members_[places_[account]] = last;
  places_[last] = places_[account];
  places_[account] = kAbsent;
  members_.pop_back();
}

Model::Model(const Society& society, Partition partition, uint64_t seed)
    : society_(society),
      partition_(std::move(partition)),
      popularity_(partition_.weights),
      random_(seed),
      inviters_(society.accounts()),
      comments_(society.accounts()),
      last_share_tick_(society.last_share_id()),
      own_(society.accounts()),
      idle_members_(society.accounts()),
      idle_pages_(society.accounts()),
      invited_(society.accounts()),
      commented_(society.accounts()) {
  for (Account account = 0; account < society.accounts(); ++account) {
    friends_.push_back(society.FriendsOf(account));
    shares_.push_back(society.SharesOf(account));
  }
  for (const Account member : partition_.members) own_.Set(member, true);
  idle_members_ = own_;
  for (const Account page : partition_.pages) idle_pages_.Set(page, true);
}

Account Model::Popular() { return partition_.members[popularity_.Pick(random_)]; }

std::optional<Visit> Model::Enter(Action first) {
  const bool by_page =
      first == kShare && !idle_pages_.all().empty() && random_.Chance(kSharesByPages);
  AccountSet& idle = by_page ? idle_pages_ : idle_members_;
  if (idle.all().empty()) return std::nullopt;
  const bool answers = first == kAccept || first == kReject;
  const std::vector<Account>& able = (answers ? invited_ : commented_).all();
  Account socialite = Popular();
  if ((answers || first == kDeleteComment) && !able.empty()) {
    for (int draw = 0; draw == 0 || (draw < kMaxDraws && !idle.Contains(socialite)); ++draw) {
      socialite = AnyOf(able, random_);
    }
  }
  if (!idle.Contains(socialite)) socialite = AnyOf(idle.all(), random_);
  idle.Set(socialite, false);
  return Visit{socialite, socialite};
}

void Model::Leave(const Visit& visit) {
  (visit.socialite < society_.members() ? idle_members_ : idle_pages_).Set(visit.socialite, true);
}

bool Model::ChooseSubject(const SessionStep& step, Visit& visit) {
  if (step.subject == Subject::kAsBefore) return true;
  visit.subject = step.subject == Subject::kAnyone ? Popular() : visit.socialite;
  if (step.subject == Subject::kFriend) {
    std::vector<Account> known = friends_[visit.socialite];
    std::erase_if(known, [this](Account other) { return !own_.Contains(other); });
    if (known.empty()) return false;
    visit.subject = AnyOf(known, random_);
  }
  // Members look at their own resources that have comments, and at any of another's.
  const auto& commented = comments_[visit.subject];
  visit.resource = step.subject == Subject::kSelf && step.action != kShare && !commented.empty()
                       ? std::next(commented.begin(), random_.Below(commented.size()))->first
                       : random_.Below(society_.options().resources);
  return true;
}

Model::Claim Model::ClaimOf(const Request& write) {
  if (!ChangesFriendship(write.action)) return {write.owner, write.other, write.resource};
  return {std::min(write.owner, write.other), std::max(write.owner, write.other), kPair};
}

bool Model::ClaimAmong(const std::vector<Account>& candidates, Request& write) {
  const size_t first = random_.Next();
  for (size_t i = 0; i < candidates.size(); ++i) {
    write.other = candidates[(first + i) % candidates.size()];
    if (own_.Contains(write.other) && claims_.insert(ClaimOf(write)).second) return true;
  }
  return false;
}

bool Model::PlanInvitation(Request& write) {
  const Account inviter = write.other;
  for (int draw = 0; draw < kMaxDraws; ++draw) {
    write.owner = AnyOf(partition_.members, random_);
    const bool related = write.owner == inviter || Holds(friends_[inviter], write.owner) ||
                         Holds(inviters_[inviter], write.owner) ||
                         Holds(inviters_[write.owner], inviter);
    if (!related && claims_.insert(ClaimOf(write)).second) return true;
  }
  return false;
}

void Model::PlanShare(Request& write) {
  // The clock keeps the processes' ids in step, and the remainder keeps them apart.
  last_share_tick_ = std::max<uint64_t>(last_share_tick_ + 1, WallMillisNow());
  write.share = {last_share_tick_ * partition_.count + partition_.number, write.owner,
                 write.resource};
  const std::vector<Account>& friends = friends_[write.owner];
  if (!random_.Chance(kPrivateShares)) return;
  const size_t first = random_.Next();
  for (size_t i = 0; i < std::min(kMaxAudience, friends.size()); ++i) {
    write.share.audience.push_back(friends[(first + i) % friends.size()]);
  }
}

std::optional<Request> Model::Plan(const SessionStep& step, Visit& visit) {
  if (!ChooseSubject(step, visit)) return std::nullopt;
  Request request{step.action, visit.subject, visit.socialite, visit.resource};
  bool valid = true;
  if (step.action == kInvite) {
    valid = PlanInvitation(request);
  } else if (step.action == kAccept || step.action == kReject) {
    valid = ClaimAmong(inviters_[request.owner], request);
  } else if (step.action == kThaw) {
    valid = ClaimAmong(friends_[request.owner], request);
  } else if (step.action == kPostComment) {
    valid = !Holds(CommentsOn(request.owner, request.resource), visit.socialite) &&
            ClaimAmong({visit.socialite}, request);
  } else if (step.action == kDeleteComment) {
    valid = ClaimAmong(CommentsOn(request.owner, request.resource), request);
  } else if (step.action == kShare) {
    PlanShare(request);
  }
  return valid ? std::optional(std::move(request)) : std::nullopt;
}

void Model::Applied(const Request& write) {
  const Account owner = write.owner;
  if (write.action == kShare) return shares_[owner].push_back(write.share);
  claims_.erase(ClaimOf(write));
  if (write.action == kInvite) inviters_[owner].push_back(write.other);
  if (write.action == kAccept || write.action == kReject) std::erase(inviters_[owner], write.other);
  for (const auto& [one, other] : {std::pair(owner, write.other), {write.other, owner}}) {
    if (write.action == kAccept) friends_[one].push_back(other);
    if (write.action == kThaw) std::erase(friends_[one], other);
  }
  if (write.action == kPostComment) comments_[owner][write.resource].push_back(write.other);
  if (write.action == kDeleteComment) {
    std::vector<Account>& authors = comments_[owner][write.resource];
    std::erase(authors, write.other);
    if (authors.empty()) comments_[owner].erase(write.resource);
  }
  invited_.Set(owner, !inviters_[owner].empty());
  commented_.Set(owner, !comments_[owner].empty());
}

const std::vector<Account>& Model::CommentsOn(Account owner, uint32_t resource) const {
  static const std::vector<Account> kNobody;
  const auto found = comments_[owner].find(resource);
  return found == comments_[owner].end() ? kNobody : found->second;
}

std::vector<Share> Model::Feed(Account reader) const {
  std::vector<Share> feed;
  for (const std::vector<Account>& authors : {friends_[reader], society_.PagesOf(reader)}) {
    for (const Account author : authors) {
      std::ranges::copy_if(shares_[author], std::back_inserter(feed),
                           [reader](const Share& share) { return share.IsFor(reader); });
    }
  }
  std::ranges::sort(feed, std::greater(), &Share::id);
  feed.resize(std::min<size_t>(feed.size(), society_.options().top));
  return feed;
}

Answer Model::Expected(const Request& read) const {
  const SocietyOptions& options = society_.options();
  const Account owner = read.owner;
  Answer answer{.checked = true};
  if (read.action == kViewProfile) {
    answer.Add(owner, society_.Profile(owner), society_.Image(owner));
    answer.friends = friends_[owner].size();
    answer.resources = options.resources;
    if (read.other == owner) answer.pending = inviters_[owner].size();
  } else if (read.action == kListFriends || read.action == kViewRequests) {
    for (const Account other : (read.action == kListFriends ? friends_ : inviters_)[owner]) {
      answer.Add(other, society_.Profile(other), society_.Thumbnail(other));
    }
  } else if (read.action == kViewResources) {
    for (uint32_t i = 1; i <= std::min(options.top, options.resources); ++i) {
      answer.Add(options.resources - i, society_.Resource(owner, options.resources - i));
    }
  } else if (read.action == kViewComments) {
    for (const Account author : CommentsOn(owner, read.resource)) {
      answer.Add(author, society_.Comment(author));
    }
  } else {
    for (const Share& share : Feed(owner)) {
      answer.Add(share.id, society_.Resource(share.author, share.resource));
    }
  }
  return answer;
}

}  // namespace kith::bench::bg
