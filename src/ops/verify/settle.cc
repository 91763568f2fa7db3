#include "ops/verify/settle.h"

namespace kith {
namespace {

// A shard that is silent for this long is what the cluster is waiting for.
constexpr Duration kShardPatience = std::chrono::seconds(3);
constexpr int kRoundsOfShards = 2;

class Check : public std::enable_shared_from_this<Check> {
 public:
  Check(Router& router, Instant deadline, Callback<StatusOr<Activity>> done)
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
    unanswered_ = 1;
    for (const wire::ShardInfo& shard : idle.cluster().shards()) {
      if (!IsLive(shard)) continue;
      ++unanswered_;
      router_.CallShard(shard.id(), Question(), deadline,
                        [self = shared_from_this(), id = shard.id()](const wire::Reply& answer) {
                          const std::string& task =
                              answer.code() != 0 ? answer.error() : answer.check_idle().busy_with();
                          self->OnShard(task.empty() ? "" : fmt::format("shard {}: {}", id, task));
                        });
    }
    OnShard("");
  }

  void OnShard(std::string task) {
    if (activity_.waiting_for.empty()) activity_.waiting_for = std::move(task);
    if (--unanswered_ > 0) return;
    activity_.waiting_for.empty() ? AskLeader() : done_(std::move(activity_));
  }

  Router& router_;
  const Instant deadline_;
  Callback<StatusOr<Activity>> done_;
  Activity activity_;
  uint64_t log_position_ = 0;
  int rounds_ = 0;
  size_t unanswered_ = 0;
};

}  // namespace

void CheckSettled(Router& router, Instant deadline, Callback<StatusOr<Activity>> done) {
  std::make_shared<Check>(router, deadline, std::move(done))->AskLeader();
}

}  // namespace kith
