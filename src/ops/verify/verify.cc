#include "ops/verify/verify.h"

#include "calls/handlers.h"
#include "cluster/front_end_call.h"
#include "ops/verify/findings.h"
#include "ops/verify/settle.h"
#include "runtime/join.h"

namespace kith {
namespace {

// For the time that verifying takes, and for the differences between clocks.
constexpr int64_t kExpiryAllowanceMillis = int64_t{10} * 60 * 1000;
constexpr int kMaxReadings = 3;
constexpr Duration kGapBetweenReadings = std::chrono::milliseconds(500);
constexpr Duration kPagePatience = std::chrono::seconds(15);
constexpr uint32_t kEntriesPerPage = 8192;
constexpr size_t kMaxProblems = 1000;

constexpr size_t kMaxVerifications = 2;

class Verification : public std::enable_shared_from_this<Verification> {
 public:
  Verification(Router& router, Instant deadline, Callback<StatusOr<v1::VerifyResponse>> done)
      : router_(router), deadline_(deadline), done_(std::move(done)) {}

  void StartReading() {
    findings_ = Findings();
    CheckSettled(router_, deadline_, [self = shared_from_this()](StatusOr<Activity> activity) {
      if (!activity.ok()) return self->done_(activity.status());
      self->activity_ = *std::move(activity);
      self->ListEntries("");
    });
  }

 private:
  void ListEntries(const std::string& after) {
    wire::Call call;
    call.mutable_list_entries()->set_after(after);
    call.mutable_list_entries()->set_limit(kEntriesPerPage);
    router_.CallManager(
        DirectoryClient::Whom::kAnyManager, std::move(call), deadline_,
        [self = shared_from_this()](const wire::Reply& reply) { self->OnEntries(reply); });
  }

  void OnEntries(const wire::Reply& reply) {
    if (reply.code() != 0) return done_(StatusOfReply(reply));
    const auto& entries = reply.list_entries().entries();
    for (const wire::Entry& entry : entries) findings_.AddEntry(entry);
    if (reply.list_entries().more()) return ListEntries(entries.rbegin()->user());

    Join audits([self = shared_from_this()](const Status& /*status*/) { self->Conclude(); });
    for (const wire::ShardInfo& shard : activity_.cluster.shards()) {
      if (IsRemoved(shard)) continue;
      if (shard.down()) {
        findings_.AddUnreachable(shard.id());
      } else {
        Audit(shard.id(), nullptr, audits.Add());
      }
    }
    audits.Seal();
  }

  void Audit(ShardId shard, const wire::AuditCursor* cursor, Task done) {
    wire::Call call;
    call.mutable_audit()->mutable_suspect_buckets()->Add(suspects_.begin(), suspects_.end());
    call.mutable_audit()->set_expiring_by(expiring_by_);
    if (cursor != nullptr) *call.mutable_audit()->mutable_cursor() = *cursor;
    router_.CallShard(
        shard, std::move(call), std::min(deadline_, router_.executor().Now() + kPagePatience),
        [self = shared_from_this(), shard, done = std::move(done)](
            const wire::Reply& reply) mutable { self->OnPage(shard, reply, std::move(done)); });
  }

  void OnPage(ShardId shard, const wire::Reply& reply, Task done) {
    if (reply.code() != 0) findings_.AddUnreachable(shard);
    findings_.AddPage(shard, reply.audit());
    const bool in_time = router_.executor().Now() + kGapBetweenReadings < deadline_;
    out_of_time_ |= !in_time && (reply.code() != 0 || reply.audit().has_cursor());
    reply.audit().has_cursor() && in_time ? Audit(shard, &reply.audit().cursor(), std::move(done))
                                          : done();
  }

  void Conclude() {
    if (out_of_time_)
      return done_(DeadlineExceeded("verification needs more time than it was given"));
    absl::btree_set<Finding> found =
        findings_.Conclude(activity_.cluster, activity_.waiting_for.empty());
    // The first reading only finds the buckets of lone halves, and the second names them.
    absl::erase_if(found, [&](const Finding& finding) {
      const bool first_chance = readings_ == 0 || finding.kind == ProblemKind::kUnreachableShard ||
                                (readings_ == 1 && finding.kind == ProblemKind::kLoneHalf);
      return !first_chance && !lasting_.contains(finding);
    });
    lasting_ = std::move(found);
    if (readings_ == 0) suspects_ = findings_.SuspectBuckets();
    const bool clean = lasting_.empty() && (readings_ > 0 || suspects_.empty());
    if (clean || ++readings_ == kMaxReadings) return Report();
    router_.After(kGapBetweenReadings, [self = shared_from_this()] { self->StartReading(); });
  }

  void Report() {
    v1::VerifyResponse response;
    for (const Finding& finding : lasting_) {
      if (std::cmp_equal(response.problems_size(), kMaxProblems)) break;
      auto& problem = *response.add_problems();
      problem.set_kind(NameOf(finding.kind));
      problem.set_user(finding.user);
      problem.set_shard(finding.shard);
      problem.set_detail(finding.detail);
    }
    response.set_more_problems(lasting_.size() > kMaxProblems);
    response.set_users(findings_.users());
    response.set_copies(findings_.copies());
    response.set_associations(findings_.associations());
    done_(std::move(response));
  }

  Router& router_;
  const Instant deadline_;
  const int64_t expiring_by_ = router_.executor().WallMillis() + kExpiryAllowanceMillis;
  Callback<StatusOr<v1::VerifyResponse>> done_;
  Activity activity_;
  Findings findings_;
  absl::btree_set<Finding> lasting_;
  std::vector<uint32_t> suspects_;
  int readings_ = 0;
  bool out_of_time_ = false;
};

}  // namespace

void Verify(Router& router, Instant deadline, Callback<StatusOr<v1::VerifyResponse>> done) {
  std::make_shared<Verification>(router, deadline, std::move(done))->StartReading();
}

void Check(Checker& /*check*/, const v1::VerifyRequest& /*call*/) {}

void Serve(FrontEndCall& front, const v1::VerifyRequest& /*call*/) {
  if (front.CountAlike() > kMaxVerifications)
    return front.Fail(ResourceExhausted("{} verifications are running already", kMaxVerifications));
  Verify(front.router(), front.deadline(),
         [&front](const StatusOr<v1::VerifyResponse>& response) { front.End(response); });
}

}  // namespace kith
