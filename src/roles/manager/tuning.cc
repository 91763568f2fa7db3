// The leader's side of `kith refine` and `kith regroup`.
#include "roles/manager/tuning.h"

#include "calls/buckets.h"
#include "calls/cursor.h"
#include "roles/manager/leader_parts.h"

namespace kith {
namespace {

constexpr std::string_view kPlacementScope = "placement";
// With one more user, whose edges take under 1 MiB, a page still fits a message.
constexpr size_t kPlacementPageBytes = 1 * kMiB;

}  // namespace

void Check(Checker& /*check*/, const v1::ReadPlacementRequest& /*call*/) {}

void Serve(LeaderParts& leader, const LeaderCall& call, const v1::ReadPlacementRequest& request) {
  const LeaderContext& context = leader.context;
  // The numbers of users last no longer than the tenure.
  const std::string tenure = std::to_string(leader.token);
  const std::string& given = request.cursor();
  const StatusOr<Cursor> cursor =
      given.empty() ? Cursor{.text = tenure} : DecodeCursor(given, kPlacementScope);
  if (!cursor.ok()) return call.Reply(ErrorReply(cursor.status()));
  if (cursor->text != tenure) {
    return call.Reply(ErrorReply(Because(v1::Error::LEADER_CHANGED,
                                         Aborted("the leading manager has changed; start again"))));
  }
  if (!context.placer.is_ready()) return call.Reply(PlacerIsBusy(context.placer));

  v1::ReadPlacementResponse response;
  size_t bytes = 0;
  for (uint64_t index = cursor->number; index < context.table.users().limit(); ++index) {
    if (bytes >= kPlacementPageBytes) {
      response.set_cursor(EncodeCursor({.number = index, .text = tenure}, kPlacementScope));
      break;
    }
    if (auto user = context.placer.DescribeUser(index); user && !IsBucket(user->user())) {
      bytes += (*response.add_users() = *std::move(user)).ByteSizeLong();
    }
  }
  call.Reply(call.Answer(response));
}

void Check(Checker& check, const v1::PlaceMastersRequest& call) {
  for (const auto& move : call.moves()) check.User(move.user());
}

void Serve(LeaderParts& leader, const LeaderCall& call, const v1::PlaceMastersRequest& request) {
  const LeaderContext& context = leader.context;
  context.writer.ProposeForCluster([&context, &request, call](Draft& draft) {
    const wire::Cluster& cluster = draft.table().cluster();
    Status status;
    if (!context.placer.ChoosesFreely()) {
      status = FailedPrecondition("the policy {} fixes every master by its own rule",
                                  cluster.settings().policy());
    }
    for (const auto& move : request.moves()) {
      if (!status.ok() || TakesCopies(cluster, move.shard())) continue;
      status =
          FailedPrecondition("shard {} is unknown, down, removed or being drained", move.shard());
    }
    if (!status.ok()) return call.ReplyOnCommit(draft, ErrorReply(status));
    if (request.has_move_bytes_per_second()) {
      draft.ChangeCluster().set_move_bytes_per_second(request.move_bytes_per_second());
    }
    draft.OnCommit([&context, &request, call] {
      if (!context.placer.is_ready() || context.placer.IsCrowded())
        return call.Reply(PlacerIsBusy(context.placer));
      for (const auto& move : request.moves()) context.placer.Suggest(move.user(), move.shard());
      context.mover.Notice();
      context.placer.DescribePlan(ReplyWithPlan<v1::PlaceMastersResponse>(call));
    });
  });
}

void Check(Checker& check, const v1::SetGroupsRequest& call) {
  check.AtMost(call.users_size(), kMaxPageRows, "users in one call");
  for (const auto& user : call.users()) check.User(user.user());
}

void Serve(LeaderParts& leader, const LeaderCall& call, const v1::SetGroupsRequest& request) {
  const LeaderContext& context = leader.context;
  const auto& users = request.users();
  for (const auto& user : users) {
    const Status status = CheckGroup(context.table.cluster(), user.user(), user.group());
    if (!status.ok()) return call.Reply(ErrorReply(status));
  }
  context.writer.Propose([call, &users, next = 0](Draft& draft) mutable {
    for (; next < users.size(); ++next) {
      if (!draft.CanChange(users[next].user())) return false;
      const std::optional<wire::Entry> existing = draft.table().Find(users[next].user());
      if (!existing) continue;
      if (existing->has_group() && existing->group() == users[next].group()) continue;
      wire::Entry entry = *existing;
      entry.set_group(users[next].group());
      draft.Put(std::move(entry));
    }
    call.ReplyOnCommit(draft, call.Answer(v1::SetGroupsResponse()));
    return true;
  });
}

Status CheckGroup(const wire::Cluster& cluster, const std::string& user, uint32_t group) {
  if (group < cluster.settings().groups()) return OkStatus();
  return InvalidArgument("user {} is put in group {}, and the cluster has {}", Quote(user), group,
                         cluster.settings().groups());
}

}  // namespace kith
