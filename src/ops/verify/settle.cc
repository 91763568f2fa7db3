#include "ops/verify/settle.h"

#include "calls/handlers.h"
#include "cluster/front_end_call.h"
#include "runtime/join.h"

namespace kith {
namespace {

// A shard that is silent for this long is what the cluster is waiting for.
constexpr Duration kShardPatience = std::chrono::seconds(3);
constexpr int kRoundsOfShards = 2;

class IdleCheck : public std::enable_shared_from_this<IdleCheck> {
 public:
  IdleCheck(Router& router, Instant deadline, Callback<StatusOr<Activity>> done)
      : router_(router), deadline_(deadline), done_(std::move(done)) {}

  void AskLeader() {
    router_.CallManager(
        DirectoryClient::Whom::kLeader, Question(), deadline_,
        [self = shared_from_this()](const wire::Reply& reply) { self->OnLeader(reply); });
  }

 private:
  static wire::Call Question() {
    wire::Call call;
    call.mutable_check_idle();
    return call;
  }

  void OnLeader(const wire::Reply& reply) {
    if (reply.code() != 0) return done_(StatusOfReply(reply));
    const wire::CheckIdleReply& idle = reply.check_idle();
    router_.directory().Adopt(idle.cluster());
    activity_ = {idle.busy_with(), idle.cluster()};
    const bool changed = std::exchange(log_position_, idle.log_position()) != idle.log_position();
    if (rounds_ > 0 && changed && activity_.waiting_for.empty())
      activity_.waiting_for = "the placement log";
    if (!activity_.waiting_for.empty() || rounds_++ == kRoundsOfShards)
      return done_(std::move(activity_));

    const Instant deadline = std::min(deadline_, router_.executor().Now() + kShardPatience);
    Join answers([self = shared_from_this()](const Status& /*status*/) {
      self->activity_.waiting_for.empty() ? self->AskLeader()
                                          : self->done_(std::move(self->activity_));
    });
    for (const wire::ShardInfo& shard : idle.cluster().shards()) {
      if (!IsLive(shard)) continue;
      router_.CallShard(
          shard.id(), Question(), deadline,
          [this, id = shard.id(), answered = answers.Add()](const wire::Reply& answer) {
            OnShard(id, answer.code() != 0 ? answer.error() : answer.check_idle().busy_with());
            answered();
          });
    }
    answers.Seal();
  }

  void OnShard(ShardId shard, const std::string& task) {
    if (activity_.waiting_for.empty() && !task.empty())
      activity_.waiting_for = fmt::format("shard {}: {}", shard, task);
  }

  Router& router_;
  const Instant deadline_;
  Callback<StatusOr<Activity>> done_;
  Activity activity_;
  uint64_t log_position_ = 0;
  int rounds_ = 0;
};

}  // namespace

void CheckSettled(Router& router, Instant deadline, Callback<StatusOr<Activity>> done) {
  std::make_shared<IdleCheck>(router, deadline, std::move(done))->AskLeader();
}

void Check(Checker& /*check*/, const v1::CheckSettledRequest& /*call*/) {}

void Serve(FrontEndCall& front, const v1::CheckSettledRequest& /*call*/) {
  CheckSettled(front.router(), front.deadline(), [&front](const StatusOr<Activity>& activity) {
    if (!activity.ok()) return front.Fail(activity.status());
    v1::CheckSettledResponse response;
    response.set_settled(activity->waiting_for.empty());
    response.set_waiting_for(activity->waiting_for);
    front.Succeed(response);
  });
}

}  // namespace kith
