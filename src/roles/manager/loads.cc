#include "roles/manager/loads.h"

#include <spdlog/spdlog.h>

#include "roles/manager/leader_parts.h"
#include "roles/manager/tuning.h"

namespace kith {
namespace {

constexpr Duration kMaxSilence = std::chrono::seconds(5);

Status CheckOpen(const wire::Cluster& cluster, uint64_t load) {
  if (IsLoadOpen(cluster) && load == cluster.last_load() && !cluster.load_discarded())
    return OkStatus();
  return Because(
      v1::Error::LOAD_NOT_OPEN,
      Aborted(
          "the load is not open: it has finished, or was discarded when its caller fell silent"));
}

Status CheckPlaces(const wire::Cluster& cluster, const v1::LoadUsersRequest& call) {
  for (const auto& user : call.users()) {
    KITH_RETURN_IF_ERROR(CheckGroup(cluster, user.user(), user.group()));
    ShardList shards = {user.master()};
    shards.insert(shards.end(), user.replicas().begin(), user.replicas().end());
    for (const ShardId shard : shards) {
      if (FindShard(cluster, shard) == nullptr) {
        return InvalidArgument("user {} is placed on shard {}, which does not exist",
                               Quote(user.user()), shard);
      }
    }
  }
  return OkStatus();
}

}  // namespace

void Loads::Begin(const LeaderCall& call) {
  context_.writer.ProposeForCluster([this, call](Draft& draft) {
    const Table& table = draft.table();
    std::string key = "load\n" + call.request().begin_load().request_id();
    v1::BeginLoadResponse response;
    if (const std::optional<uint64_t> load = table.FindRequest(key)) {
      response.set_load(*load);
      return call.Reply(call.Answer(response));
    }
    if (IsLoadOpen(table.cluster())) return call.Reply(NotYetReply("another import is loading"));
    if (const std::vector<wire::Entry> buckets = BucketsIn(table);
        !buckets.empty() && buckets.size() == table.users().size()) {
      // With no users they are empty, and the load makes its own.
      for (wire::Entry bucket : buckets) {
        bucket.set_erased(true);
        if (draft.CanChange(bucket.user())) draft.Put(std::move(bucket));
      }
      return call.ReplyOnCommit(draft, NotYetReply("the buckets of labels are being dropped"));
    }
    if (table.users().size() > 0) {
      return call.ReplyOnCommit(
          draft, ErrorReply(Because(v1::Error::CLUSTER_NOT_EMPTY,
                                    FailedPrecondition("the cluster already has users"))));
    }
    draft.ChangeCluster().set_last_load(draft.position());
    draft.ChangeCluster().set_load_discarded(false);
    draft.Remember(std::move(key), draft.position(), context_.executor.WallMillis());
    last_heard_ = context_.executor.Now();
    response.set_load(draft.position());
    call.ReplyOnCommit(draft, call.Answer(response));
  });
}

void Loads::AddUsers(const LeaderCall& call) {
  const v1::LoadUsersRequest& request = call.request().load_users();
  if (CheckOpen(context_.table.cluster(), request.load()).ok()) {
    last_heard_ = context_.executor.Now();
    if (request.users().empty()) return call.Reply(call.Answer(v1::LoadUsersResponse()));
  }
  context_.writer.Propose([this, call, &request, next = 0](Draft& draft) mutable {
    const wire::Cluster& cluster = draft.table().cluster();
    Status status = CheckOpen(cluster, request.load());
    if (next == 0) status.Update(CheckPlaces(cluster, request));
    if (!status.ok()) {
      call.ReplyOnCommit(draft, ErrorReply(status));
      return true;
    }
    if (!AnyTakesCopies(cluster)) {
      call.Reply(NotYetReply("no shard is up"));
      return true;
    }
    for (; next < request.users_size(); ++next) {
      const auto& user = request.users(next);
      if (!draft.CanChange(user.user())) return false;
      if (draft.table().users().Find(user.user())) continue;
      wire::Entry entry;
      entry.set_user(user.user());
      entry.set_created_time(context_.executor.WallMillis());
      entry.set_first_item(draft.table().item_floor());
      entry.set_audience_floor(draft.table().AudienceFloor(user.user()));
      entry.set_load(request.load());
      if (user.has_group()) entry.set_group(user.group());
      PlaceAt(entry,
              ChooseTarget(entry, cluster, user.master(), [&](std::span<const ShardId> /*held*/) {
                return std::vector(user.replicas().begin(), user.replicas().end());
              }));
      draft.Put(std::move(entry));
    }
    call.ReplyOnCommit(draft, call.Answer(v1::LoadUsersResponse()));
    return true;
  });
}

void Loads::Finish(const LeaderCall& call) {
  context_.writer.ProposeForCluster([call](Draft& draft) {
    const wire::Cluster& cluster = draft.table().cluster();
    const uint64_t load = call.request().finish_load().load();
    const bool finished = load != 0 && load == cluster.closed_load() &&
                          load == cluster.last_load() && !cluster.load_discarded();
    const Status status = finished ? OkStatus() : CheckOpen(cluster, load);
    if (status.ok()) {
      draft.ChangeCluster().set_closed_load(load);
      draft.RaiseItemFloor(call.request().finish_load().item_floor());
    }
    call.ReplyOnCommit(draft,
                       status.ok() ? call.Answer(v1::FinishLoadResponse()) : ErrorReply(status));
  });
}

void Loads::Tick() {
  const wire::Cluster& cluster = context_.table.cluster();
  if (!IsLoadOpen(cluster) || discarding_) return;
  const Duration silence =
      context_.executor.Now() - std::max(last_heard_, context_.attentive_since);
  if (silence < kMaxSilence && !cluster.load_discarded()) return;
  discarding_ = true;
  context_.writer.Propose([this](Draft& draft) {
    discarding_ = !Discard(draft);
    return !discarding_;
  });
}

// Marks the load, erases its users, which are all that there are, and then closes it.
bool Loads::Discard(Draft& draft) {
  const wire::Cluster& cluster = draft.table().cluster();
  if (!IsLoadOpen(cluster)) return true;
  if (cluster.load_discarded() && draft.table().users().size() > 0) {
    draft.table().users().ForEachAfter("", [&](UserIndex user) {
      wire::Entry entry = draft.table().At(user).value();
      entry.set_erased(true);
      if (draft.CanChange(entry.user())) draft.Put(std::move(entry));
      return draft.HasRoom();
    });
    return false;
  }
  if (!draft.CanChangeCluster()) return false;
  if (cluster.load_discarded()) {
    draft.ChangeCluster().set_closed_load(cluster.last_load());
    return true;
  }
  spdlog::warn("an import has been interrupted, and what it had loaded is discarded");
  draft.ChangeCluster().set_load_discarded(true);
  return false;
}

void Check(Checker& /*check*/, const v1::BeginLoadRequest& /*call*/) {}

void Serve(LeaderParts& leader, const LeaderCall& call, const v1::BeginLoadRequest& /*request*/) {
  leader.loads.Begin(call);
}

void Check(Checker& check, const v1::LoadUsersRequest& call) {
  check.AtMost(call.users_size(), kMaxPageRows, "users in one call");
  for (const auto& user : call.users()) check.UserOrBucket(user.user());
}

void Serve(LeaderParts& leader, const LeaderCall& call, const v1::LoadUsersRequest& /*request*/) {
  leader.loads.AddUsers(call);
}

void Check(Checker& check, const v1::FinishLoadRequest& call) {
  check.AtMost(call.item_floor(), kMaxLoadedItem, "as an item number");
}

void Serve(LeaderParts& leader, const LeaderCall& call, const v1::FinishLoadRequest& /*request*/) {
  leader.loads.Finish(call);
}

}  // namespace kith
