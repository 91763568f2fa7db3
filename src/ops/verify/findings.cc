#include "ops/verify/findings.h"

#include "calls/buckets.h"
#include "cluster/audit_buckets.h"
#include "replication/core/position.h"

namespace kith {
namespace {

constexpr size_t kMaxFindings = 100'000;
constexpr size_t kMaxSuspectBuckets = 2048;

void Note(absl::btree_set<Finding>& findings, Finding finding) {
  findings.insert(std::move(finding));
  // Always the same ones are kept, so that they match between readings.
  if (findings.size() > kMaxFindings) findings.erase(std::prev(findings.end()));
}

std::string Name(const v1::ObjectId& id) {
  return Quote(id.item() == kProfileItem ? id.user() : FormatObjectId(id.user(), id.item()));
}

}  // namespace

Findings::Findings() : buckets_(kAuditBuckets) {}

void Findings::AddEntry(const wire::Entry& entry) {
  User& user = by_user_[entry.user()];
  user.holders = HoldersOf(entry);
  user.guards = entry.guards_size();
  user.version = entry.version();
  if (!IsBucket(entry.user())) ++users_;
}

void Findings::AddPage(ShardId shard, const wire::AuditReply& page) {
  for (const wire::AuditedCopy& copy : page.copies()) {
    by_user_[copy.user()].sums.push_back({shard, FromWire(copy.standing()), copy.shared_checksum(),
                                          copy.private_checksum(), copy.changed(),
                                          copy.catching_up()});
  }
  copies_ += page.copies_size();
  associations_ += page.associations();
  for (const auto& problem : page.problems()) {
    Note(KindOf(problem) == ProblemKind::kNotLocal ? not_local_ : reported_,
         {KindOf(problem), problem.user(), shard, problem.detail()});
  }
  for (const uint64_t hash : page.half_hashes()) buckets_[AuditBucketOf(hash)] ^= hash;
  for (int i = 0; i < page.suspects_size(); ++i) {
    if (unpaired_.erase(page.suspect_hashes(i)) > 0) continue;
    const v1::Association& half = page.suspects(i);
    unpaired_[page.suspect_hashes(i)] = {
        ProblemKind::kLoneHalf, half.id1().user(), shard,
        fmt::format("{} {} {} has no twin with the same time and fields (hash {:016x})",
                    Name(half.id1()), half.type(), Name(half.id2()), page.suspect_hashes(i))};
  }
}

void Findings::AddUnreachable(ShardId shard) {
  unreachable_.insert(shard);
  reported_.insert({ProblemKind::kUnreachableShard, "", shard, "it is down, or does not answer"});
}

std::vector<uint32_t> Findings::SuspectBuckets() const {
  std::vector<uint32_t> suspects;
  for (uint32_t bucket = 0; bucket < kAuditBuckets && unreachable_.empty(); ++bucket) {
    if (buckets_[bucket] != 0 && suspects.size() < kMaxSuspectBuckets) suspects.push_back(bucket);
  }
  return suspects;
}

bool Findings::Sum::AgreesWith(const Sum& master) const {
  return standing.last == master.standing.For(standing.is_light) &&
         shared_checksum == master.shared_checksum &&
         (standing.is_light || private_checksum == master.private_checksum);
}

void Findings::CompareCopies(const std::string& id, const User& user,
                             absl::btree_set<Finding>& findings) const {
  for (const ShardId shard : user.holders) {
    if (unreachable_.contains(shard) || std::ranges::count(user.sums, shard, &Sum::shard) > 0)
      continue;
    Note(findings,
         {ProblemKind::kMissingCopy, id, shard,
          fmt::format("version {} of its entry lists a copy that is not there", user.version)});
  }
  const auto master = user.holders.empty()
                          ? user.sums.end()
                          : std::ranges::find(user.sums, user.holders[0], &Sum::shard);
  for (const Sum& sum : user.sums) {
    if (!Contains(user.holders, sum.shard)) {
      Note(findings, {ProblemKind::kUnlistedCopy, id, sum.shard,
                      user.holders.empty()
                          ? "the directory has no such user"
                          : fmt::format("version {} of its entry does not list it", user.version)});
    } else if (master != user.sums.end() && !master->changed && !sum.changed && !sum.catching_up &&
               !sum.AgreesWith(*master)) {
      const Position own = sum.standing.last;
      const Position masters = master->standing.For(sum.standing.is_light);
      Note(findings, {ProblemKind::kDivergedCopy, id, sum.shard,
                      fmt::format("at write {}.{} its rows differ from the master's, at {}.{}",
                                  own.epoch, own.number, masters.epoch, masters.number)});
    }
  }
}

absl::btree_set<Finding> Findings::Conclude(const wire::Cluster& cluster, bool settled) const {
  absl::btree_set<Finding> findings = reported_;
  const bool complete = unreachable_.empty();
  for (const auto& [id, user] : by_user_) {
    if (user.holders.empty() && IsLoadOpen(cluster)) continue;
    CompareCopies(id, user, findings);
    if (settled && !user.holders.empty() && user.guards < cluster.settings().replicas()) {
      Note(findings, {ProblemKind::kTooFewGuards, id, user.holders[0],
                      fmt::format("it has {} guards, and K is {}", user.guards,
                                  cluster.settings().replicas())});
    }
  }
  if (complete) {
    for (const auto& [hash, finding] : unpaired_) Note(findings, finding);
  }
  if (complete && settled && cluster.settings().locality()) {
    for (const Finding& finding : not_local_) Note(findings, finding);
  }
  return findings;
}

}  // namespace kith
