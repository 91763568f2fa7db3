#include "roles/manager/users.h"

#include <spdlog/spdlog.h>

#include "calls/calls.h"
#include "cluster/leading/request_key.h"
#include "roles/manager/leader_parts.h"

namespace kith {
namespace {

// A move is given up this long after its caller last asked.
constexpr Duration kPinLife = std::chrono::seconds(5);

RequestKey KeyOfCall(const LeaderCall& call) {
  const v1::Request& request = call.request();
  return {fmt::format("{}\n{}\n{}", static_cast<int>(request.call_case()), *SubjectOf(request),
                      RequestIdOf(request)),
          call};
}

// `entry` is that of the user that the request made, if it is still there.
wire::Reply AddReply(const LeaderCall& call, bool created,
                     const std::optional<wire::Entry>& entry) {
  const v1::AddUserRequest& request = call.request().add_user();
  if (!created && !request.if_missing()) {
    return ErrorReply(Because(v1::Error::USER_EXISTS,
                              AlreadyExists("user {} already exists", Quote(request.user()))));
  }
  v1::AddUserResponse response;
  response.set_created(created);
  wire::Reply reply = call.Answer(response);
  if (entry) *reply.mutable_entry() = *entry;
  return reply;
}

}  // namespace

void Users::Add(const LeaderCall& call) {
  context_.writer.Propose([this, call](Draft& draft) { return Add(call, draft); });
}

bool Users::Add(const LeaderCall& call, Draft& draft) {
  const std::string& user = call.request().add_user().user();
  if (!draft.CanChange(user)) return false;
  const Table& table = draft.table();
  const std::optional<wire::Entry> existing = table.Find(user);
  const RequestKey request = KeyOfCall(call);
  const int64_t now = context_.executor.WallMillis();
  const std::string refusal_key = request.key() + "\nname taken";
  const auto refusal = [&] {
    return ErrorReply(
        Because(v1::Error::NAME_TAKEN, AlreadyExists("a name of user {} is taken", Quote(user))));
  };
  const auto not_gone = [&] {
    return NotYetReply(fmt::format("user {} is still being deleted", Quote(user)));
  };
  if (const std::optional<uint64_t> unmade = table.FindRequest(refusal_key)) {
    call.Reply(existing && existing->created() == *unmade ? not_gone() : refusal());
  } else if (call.call().is_name_taken() && call.call().created() != 0) {
    draft.Remember(refusal_key, call.call().created(), now);
    if (existing && existing->created() == call.call().created() && !existing->deleting()) {
      wire::Entry entry = *existing;
      entry.set_deleting(true);
      draft.Put(std::move(entry));
    } else {
      draft.Hold(user);
    }
    call.ReplyOnCommit(draft, not_gone());
  } else if (const std::optional<uint64_t> created = request.FindIn(table)) {
    const bool still_there = existing && existing->created() == *created;
    call.Reply(AddReply(call, *created != 0, still_there ? existing : std::nullopt));
  } else if (IsLoadOpen(table.cluster())) {
    call.Reply(NotYetReply("an import is filling the cluster"));
  } else if (existing && existing->deleting()) {
    call.Reply(not_gone());
  } else if (existing) {
    draft.Hold(user);
    draft.Remember(request.key(), 0, now);
    call.ReplyOnCommit(draft, AddReply(call, false, std::nullopt));
  } else if (call.call().is_name_taken()) {
    draft.Hold(user);
    draft.Remember(refusal_key, 0, now);
    call.ReplyOnCommit(draft, refusal());
  } else if (!AnyTakesCopies(table.cluster())) {
    call.Reply(NotYetReply("no shard is up"));
  } else {
    wire::Entry entry;
    entry.set_user(user);
    entry.set_created_time(now);
    entry.set_first_item(table.item_floor());
    entry.set_audience_floor(table.AudienceFloor(user));
    context_.placer.PlaceNew(draft.NextIndex(), entry);
    draft.Put(std::move(entry));
    draft.Remember(request.key(), draft.position(), now);
    draft.OnCommit([&table, call] {
      call.Reply(AddReply(call, true, table.Find(call.request().add_user().user())));
    });
  }
  return true;
}

void Users::Delete(const LeaderCall& call) {
  context_.writer.Propose([this, call](Draft& draft) { return Delete(call, draft); });
}

bool Users::Delete(const LeaderCall& call, Draft& draft) {
  const std::string& user = call.request().delete_user().user();
  if (!draft.CanChange(user)) return false;
  const std::optional<wire::Entry> existing = draft.table().FindVisible(user);
  const RequestKey request = KeyOfCall(call);
  const int64_t now = context_.executor.WallMillis();
  wire::Reply not_yet = NotYetReply(
      fmt::format("user {} is still being deleted, which will finish by itself", Quote(user)));
  if (const std::optional<uint64_t> created = request.FindIn(draft.table())) {
    if (*created == 0) {
      call.Reply(ErrorReply(NoSuchUser(user)));
    } else if (existing && existing->created() == *created) {
      call.Reply(std::move(not_yet));
    } else {
      call.Reply(call.Answer(v1::DeleteUserResponse()));
    }
  } else if (!existing) {
    draft.Hold(user);
    draft.Remember(request.key(), 0, now);
    call.ReplyOnCommit(draft, ErrorReply(NoSuchUser(user)));
  } else if (existing->deleting()) {
    call.Reply(std::move(not_yet));
  } else {
    wire::Entry entry = *existing;
    entry.set_deleting(true);
    draft.Remember(request.key(), entry.created(), now);
    draft.Put(std::move(entry));
    call.ReplyOnCommit(draft, std::move(not_yet));
  }
  return true;
}

void Users::OnPurged(const wire::Purged& purged) {
  if (!erasing_.insert(purged.user()).second) return;
  context_.writer.Propose([this, purged](Draft& draft) {
    if (!draft.CanChange(purged.user())) return false;
    erasing_.erase(purged.user());
    const std::optional<wire::Entry> existing = draft.table().Find(purged.user());
    if (!existing || existing->created() != purged.created()) return true;
    wire::Entry entry = *existing;
    entry.set_erased(true);
    draft.Put(std::move(entry));
    draft.RaiseItemFloor(purged.next_item());
    return true;
  });
}

void Users::Move(const LeaderCall& call) {
  const std::string& user = call.request().move_user().user();
  const ShardId shard = call.request().move_user().shard();
  const wire::Cluster& cluster = context_.table.cluster();
  const std::optional<wire::Entry> entry = context_.table.FindVisible(user);
  Status status;
  if (!entry) {
    status = NoSuchUser(user);
  } else if (entry->lost()) {
    status = FailedPrecondition("user {} has lost writes; see `kith accept-loss`", Quote(user));
  } else if (FindShard(cluster, shard) == nullptr) {
    status = NoSuchShard(shard);
  } else if (!TakesCopies(cluster, shard)) {
    status = FailedPrecondition("shard {} is down, removed or being drained", shard);
  }
  if (!status.ok()) {
    return context_.writer.Propose([call, status](Draft& draft) {
      call.ReplyOnCommit(draft, ErrorReply(status));
      return true;
    });
  }
  if (!context_.placer.is_ready()) {
    return call.Reply(PlacerIsBusy(context_.placer));
  }
  Pin& pin = pins_.try_emplace(user, Pin{shard}).first->second;
  if (pin.shard != shard) {
    return call.Reply(NotYetReply(fmt::format("user {} is being moved elsewhere", Quote(user))));
  }
  pin.expiry = context_.executor.Now() + kPinLife;
  const UserIndex index = context_.table.users().Find(user).value();
  context_.placer.Pin(index, shard);
  context_.mover.Hurry(index);
  const bool arrived = entry.value().master() == shard && entry->joining().empty() &&
                       std::cmp_less_equal(entry->guards_size(), cluster.settings().replicas());
  if (!arrived) {
    return call.Reply(NotYetReply(fmt::format("user {} is still moving", Quote(user))));
  }
  context_.placer.Unpin(user);
  pins_.erase(user);
  v1::MoveUserResponse response;
  *response.mutable_placement() = Describe(*entry, cluster);
  call.Reply(call.Answer(response));
}

void Users::Tick() {
  for (auto pin = pins_.begin(); pin != pins_.end();) {
    if (context_.executor.Now() < pin->second.expiry) {
      ++pin;
      continue;
    }
    context_.placer.Unpin(pin->first);
    pin = pins_.erase(pin);
  }
}

void Users::OnHandover(ShardId sender, const wire::Handover& handover) {
  if (!handing_over_.insert(handover.user()).second) return;
  context_.writer.Propose([this, sender, handover](Draft& draft) {
    if (!draft.CanChange(handover.user())) return false;
    handing_over_.erase(handover.user());
    const std::optional<wire::Entry> existing = draft.table().Find(handover.user());
    if (!existing || existing->version() != handover.version()) return true;
    wire::Entry entry = *existing;
    if (handover.has_successor()) {
      const auto guard = std::ranges::find(*entry.mutable_guards(), handover.successor());
      if (guard == entry.mutable_guards()->end()) return true;
      // It stays a guard: it most likely has every committed write, and is sent the rest at once.
      *guard = sender;
      entry.set_master(handover.successor());
    } else {
      spdlog::error("user {} is unavailable: its copy on shard {} is damaged, and no guard has one",
                    Quote(entry.user()), sender);
      MarkLost(entry);
    }
    draft.Put(std::move(entry));
    return true;
  });
}

void Serve(LeaderParts& leader, const LeaderCall& call, const v1::AddUserRequest& /*request*/) {
  leader.users.Add(call);
}

void Check(Checker& /*check*/, const v1::DeleteUserRequest& /*call*/) {}

void Serve(LeaderParts& leader, const LeaderCall& call, const v1::DeleteUserRequest& /*request*/) {
  leader.users.Delete(call);
}

void Check(Checker& /*check*/, const v1::MoveUserRequest& /*call*/) {}

void Serve(LeaderParts& leader, const LeaderCall& call, const v1::MoveUserRequest& /*request*/) {
  leader.users.Move(call);
}

}  // namespace kith
