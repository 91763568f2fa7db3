#include "roles/manager/salvage.h"

#include <spdlog/spdlog.h>

#include "replication/core/position.h"
#include "roles/manager/leader_parts.h"
#include "runtime/join.h"

namespace kith {
namespace {

constexpr size_t kMaxUsersWeighed = 1024;
constexpr size_t kMaxWaitingSalvages = 64;
constexpr Duration kWeighingTimeout = std::chrono::seconds(3);
// Item numbers skip past any that the lost writes can have used.
constexpr uint64_t kItemsSkippedAfterLoss = uint64_t{1} << 40;

// A user whose loss is being accepted, and the best of its copies so far.
struct Casualty {
  wire::Entry entry;
  std::optional<ShardId> best;
  std::pair<Position, bool> best_rank;  // Its position, and then whether it is whole.
  uint64_t highest_number = 0;
};

ShardList SurvivingHolders(const wire::Entry& entry, const wire::Cluster& cluster) {
  ShardList left;
  for (const ShardId shard : HoldersOf(entry)) {
    if (!IsRemoved(cluster, shard)) left.push_back(shard);
  }
  return left;
}

// Whether no up-to-date copy can come back.
bool IsBeyondHope(const wire::Entry& entry, const wire::Cluster& cluster) {
  return entry.lost() || std::ranges::none_of(SurvivingHolders(entry, cluster), [&](ShardId shard) {
           return shard == entry.master() || Contains(entry.guards(), shard);
         });
}

Status CheckAllCopiesAreUp(const wire::Entry& entry, const wire::Cluster& cluster) {
  if (!AnyTakesCopies(cluster))
    return FailedPrecondition("no shard is up that could take user {}", Quote(entry.user()));
  for (const ShardId shard : SurvivingHolders(entry, cluster)) {
    if (IsLive(cluster, shard)) continue;
    return FailedPrecondition(
        "shard {} is down, and may have the best copy of user {}; start it or remove it first",
        shard, Quote(entry.user()));
  }
  return OkStatus();
}

wire::Entry Salvaged(const Casualty& casualty, const wire::Cluster& cluster, uint64_t position) {
  const wire::Entry& entry = casualty.entry;
  wire::Entry next = entry;
  ShardList left = SurvivingHolders(entry, cluster);
  if (left.empty()) {
    next.set_version(0);
    const auto none = [](std::span<const ShardId> /*held*/) { return std::vector<ShardId>(); };
    PlaceAt(next, {ChooseTarget(next, cluster, entry.master(), none).master});
    next.set_version(entry.version());
  } else {
    const ShardId master = casualty.best.value_or(left.front());
    left.erase(std::ranges::find(left, master));
    PlaceAt(next, {master, {}, left});
  }
  next.set_lost(false);
  next.set_salvaged(position);
  next.set_await_lease(true);
  next.set_first_item(std::max(entry.first_item(), casualty.highest_number) +
                      kItemsSkippedAfterLoss);
  return next;
}

}  // namespace

struct Salvage::Job {
  bool dry_run = false;
  std::vector<LeaderCall> calls;
  v1::AcceptLossResponse response;
  // It goes through all users twice: to see that it can be done, and then to do it.
  bool is_checked = false;
  UserIndex next = 0;
  std::vector<Casualty> casualties;
  Status failure;
};

Salvage::Salvage(LeaderContext& context, Messenger& messenger)
    : context_(context),
      messenger_(messenger),
      search_(context.executor, RunQueue::Class::kBackground, [this] { Search(); }) {}

Salvage::~Salvage() = default;

void Salvage::AcceptLoss(const LeaderCall& call) {
  const bool dry_run = call.request().accept_loss().dry_run();
  if (job_ && (job_->dry_run != dry_run || job_->calls.size() == kMaxWaitingSalvages))
    return call.Reply(NotYetReply("another loss is being accepted"));
  if (job_) return job_->calls.push_back(call);
  job_ = std::make_unique<Job>(Job{.dry_run = dry_run, .calls = {call}});
  search_.Request();
}

void Salvage::Search() {
  const Table& table = context_.table;
  while (job_->next < table.users().limit() && job_->casualties.size() < kMaxUsersWeighed) {
    std::optional<wire::Entry> entry = table.At(job_->next++);
    if (entry && IsBeyondHope(*entry, table.cluster())) {
      if (job_->is_checked) {
        job_->casualties.push_back({*std::move(entry)});
      } else if (const Status possible = CheckAllCopiesAreUp(*entry, table.cluster());
                 !possible.ok()) {
        return Finish(possible);
      }
    }
    if (search_.Yields()) return;
  }
  if (std::exchange(job_->is_checked, true))
    return job_->casualties.empty() ? Finish(OkStatus()) : Weigh();
  job_->next = 0;
  search_.Request();
}

void Salvage::Weigh() {
  absl::btree_map<ShardId, std::vector<size_t>> held;
  for (size_t i = 0; i < job_->casualties.size(); ++i) {
    for (const ShardId shard :
         SurvivingHolders(job_->casualties[i].entry, context_.table.cluster()))
      held[shard].push_back(i);
  }
  Join weighed(lifetime_.IfAlive([this](const Status& status) {
    if (!status.ok()) return Finish(status);
    context_.writer.Propose([this](Draft& draft) { return Fill(draft); });
  }));
  for (auto& [shard, indexes] : held) {
    wire::Call call;
    for (const size_t index : indexes)
      *call.mutable_weigh_copies()->add_users() = job_->casualties[index].entry;
    messenger_.Call(ShardNode(shard), std::move(call), kWeighingTimeout,
                    lifetime_.IfAlive([this, shard = shard, indexes = std::move(indexes),
                                       answered = weighed.Add()](const wire::Reply& reply) {
                      answered(OnWeighed(shard, indexes, reply));
                    }));
  }
  weighed.Seal();
}

Status Salvage::OnWeighed(ShardId shard, const std::vector<size_t>& indexes,
                          const wire::Reply& reply) {
  const auto& copies = reply.weigh_copies().copies();
  if (std::cmp_not_equal(copies.size(), indexes.size())) {
    return Unavailable("shard {} has not said what copies it has: {}", shard, reply.error());
  }
  for (size_t i = 0; i < indexes.size(); ++i) {
    Casualty& casualty = job_->casualties[indexes[i]];
    const auto& copy = copies[static_cast<int>(i)];
    casualty.highest_number = std::max(casualty.highest_number, copy.highest_number());
    const std::pair rank(FromWire(copy.position()), !copy.light());
    if (!copy.has_position() || (casualty.best && rank <= casualty.best_rank)) continue;
    casualty.best = shard;
    casualty.best_rank = rank;
  }
  return OkStatus();
}

bool Salvage::Fill(Draft& draft) {
  const wire::Cluster& cluster = draft.table().cluster();
  for (std::vector<Casualty>& left = job_->casualties; !left.empty(); left.pop_back()) {
    const Casualty& casualty = left.back();
    if (!draft.CanChange(casualty.entry.user())) return false;
    const std::optional<wire::Entry> entry = draft.table().Find(casualty.entry.user());
    if (!entry || entry->version() != casualty.entry.version() || !IsBeyondHope(*entry, cluster) ||
        !AnyTakesCopies(cluster)) {
      job_->failure = Unavailable("the cluster changed while the loss was being accepted");
      continue;
    }
    v1::AcceptLossResponse& response = job_->response;
    casualty.best ? response.set_from_replica(response.from_replica() + 1)
                  : response.set_emptied(response.emptied() + 1);
    if (!job_->dry_run) draft.Put(Salvaged(casualty, cluster, draft.position()));
  }
  draft.OnCommit([this] { job_->failure.ok() ? search_.Request() : Finish(job_->failure); });
  return true;
}

void Salvage::Finish(const Status& status) {
  const std::unique_ptr<Job> job = std::move(job_);
  const v1::AcceptLossResponse& response = job->response;
  if (!job->dry_run && response.from_replica() + response.emptied() > 0) {
    spdlog::warn("a loss is accepted: {} users go on from their best copy, and {} are emptied",
                 response.from_replica(), response.emptied());
  }
  for (const LeaderCall& call : job->calls) {
    if (status.ok()) {
      call.Reply(call.Answer(response));
    } else {
      call.Reply(absl::IsUnavailable(status) ? RetryReply(status) : ErrorReply(status));
    }
  }
}

void Check(Checker& /*check*/, const v1::AcceptLossRequest& /*call*/) {}

void Serve(LeaderParts& leader, const LeaderCall& call, const v1::AcceptLossRequest& /*request*/) {
  leader.salvage.AcceptLoss(call);
}

}  // namespace kith
