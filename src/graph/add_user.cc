// AddUser takes two steps: the leader makes the user, and then its master writes the profile's
// first fields and names. The leader's step is in roles/manager/users.cc.
//
// A user has no outbox until it is made, so its names cannot be reserved before that. They are
// looked up instead. If another write takes one in between, the user is deleted again, unless it
// has been given anything meanwhile.
#include <fmt/ranges.h>
#include "calls/checker.h"
#include "calls/handlers.h"
#include "calls/request_id.h"
#include "cluster/front_end_call.h"
#include "graph/labels/labelling.h"
#include "graph/labels/reads.h"
#include "graph/labels/reservations.h"
#include "graph/objects/writes.h"

namespace kith {
namespace {

// Given this, the leader records the refusal for later repeats, and deletes no user.
constexpr uint64_t kNobodysCreation = UINT64_MAX;

// A repeat is refused in the same words, though by then nobody knows which name it was.
Status RefusalOf(const Labels& names) {
  if (names.size() == 1) return NameIsTaken(names[0]);
  std::vector<std::string> quoted;
  std::ranges::transform(names, std::back_inserter(quoted), Quote);
  return Because(v1::Error::NAME_TAKEN,
                 AlreadyExists("one of the names {} is taken", fmt::join(quoted, ", ")));
}

// What the later steps need, since asking the master takes the request away.
struct SignUp {
  wire::Call to_leader;
  Status if_name_is_taken;
};

void FinishAsLeaderSays(FrontEndCall& front, const SignUp& sign_up, const wire::Reply& reply) {
  const Status status = StatusOfReply(reply);
  ReasonOf(status) == v1::Error::NAME_TAKEN ? front.Fail(sign_up.if_name_is_taken)
                                            : front.Finish({status, reply.response()});
}

// `is_name_taken` and `created` are as in wire::Call.
void AskLeader(FrontEndCall& front, SignUp sign_up, bool is_name_taken, uint64_t created);

void UnmakeIfUnused(FrontEndCall& front, SignUp sign_up, uint64_t created) {
  wire::Call look;
  look.set_user(sign_up.to_leader.request().add_user().user());
  look.set_created(created);
  v1::ScanUserRequest& scan = *look.mutable_request()->mutable_scan_user();
  scan.set_user(look.user());
  scan.set_limit(2);
  scan.set_critical(true);
  front.router().CallMaster(
      std::move(look), front.deadline(),
      [&front, sign_up = std::move(sign_up), created](const wire::Reply& reply,
                                                      std::optional<ShardId> /*shard*/) {
        const Status status = StatusOfReply(reply);
        if (!status.ok() && !absl::IsNotFound(status)) return front.Fail(status);
        const auto held = Decode<v1::Response>(reply.response()).scan_user();
        const bool is_used =
            !held.associations().empty() ||
            !std::ranges::all_of(held.objects(), [](const v1::Object& object) {
              return object.id().item() == kProfileItem && IsUntouchedProfile(object);
            });
        AskLeader(front, sign_up, /*is_name_taken=*/true, is_used ? kNobodysCreation : created);
      });
}

void WriteProfile(FrontEndCall& front, SignUp sign_up, uint64_t created) {
  front.AskMaster(created, [&front, sign_up = std::move(sign_up), created](CallResult result) {
    if (ReasonOf(result.status) == v1::Error::NAME_TAKEN)
      return UnmakeIfUnused(front, sign_up, created);
    if (!absl::IsNotFound(result.status)) return front.Finish(std::move(result));
    // The user was made, and deleted again before its profile was written. Another attempt at this
    // call may have done that.
    front.router().CallManager(
        DirectoryClient::Whom::kLeader, sign_up.to_leader, front.deadline(),
        [&front, sign_up](const wire::Reply& reply) { FinishAsLeaderSays(front, sign_up, reply); });
  });
}

void AskLeader(FrontEndCall& front, SignUp sign_up, bool is_name_taken, uint64_t created) {
  wire::Call sent = sign_up.to_leader;
  sent.set_is_name_taken(is_name_taken);
  sent.set_created(created);
  front.router().CallManager(
      DirectoryClient::Whom::kLeader, std::move(sent), front.deadline(),
      [&front, sign_up = std::move(sign_up), created](const wire::Reply& reply) mutable {
        if (!reply.has_entry() || created != 0) return FinishAsLeaderSays(front, sign_up, reply);
        front.router().directory().Learn(reply.entry().user(), RouteOf(reply.entry()));
        const v1::AddUserRequest& whole = front.request().add_user();
        if (whole.fields().empty() && whole.names().empty())
          return FinishAsLeaderSays(front, sign_up, reply);
        WriteProfile(front, std::move(sign_up), reply.entry().created());
      });
}

}  // namespace

void Check(Checker& check, const v1::AddUserRequest& call) {
  check.ObjectContent(call.fields(), {});
  check.Names(call.names());
}

void Serve(FrontEndCall& front, const v1::AddUserRequest& call) {
  wire::Call to_leader;
  *to_leader.mutable_request() = front.request();
  to_leader.mutable_request()->mutable_add_user()->clear_fields();
  to_leader.mutable_request()->mutable_add_user()->clear_names();
  to_leader.set_request_fingerprint(FingerprintOf(front.request()));
  if (call.names().empty())
    return AskLeader(front, {std::move(to_leader)}, /*is_name_taken=*/false, 0);
  FindTakenNames(front, call.names(),
                 [&front, &call, to_leader](const StatusOr<v1::ResolveNamesResponse>& found) {
                   if (!found.ok()) return front.Fail(found.status());
                   // An earlier user of the same id may still be giving its names up.
                   const bool is_name_taken = std::ranges::any_of(
                       found->named(),
                       [&](const auto& named) { return named.id().user() != call.user(); });
                   AskLeader(front, {to_leader, RefusalOf(call.names())}, is_name_taken, 0);
                 });
}

StatusOr<v1::AddUserResponse> Serve(const Mutation& write, const v1::AddUserRequest& call) {
  Transaction& transaction = write.transaction;
  KITH_ASSIGN_OR_RETURN(v1::Object profile, transaction.GetObject(kProfileItem));
  if (IsUntouchedProfile(profile)) {
    *profile.mutable_fields() = call.fields();
    transaction.ReplaceObject(profile);
  } else {
    // Somebody has changed the profile since it appeared. Their values are the later ones.
    profile.mutable_fields()->insert(call.fields().begin(), call.fields().end());
    KITH_RETURN_IF_ERROR(SaveNextVersion(transaction, profile));
  }
  KITH_RETURN_IF_ERROR(AddLabels(write, profile, call.names(), {}));
  v1::AddUserResponse response;
  response.set_created(true);
  return response;
}

}  // namespace kith
