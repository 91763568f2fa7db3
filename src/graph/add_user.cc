// AddUser takes two steps: the leader makes the user, and then its master writes the profile's
// first fields. The leader's step is in roles/manager/users.cc.
#include "calls/checker.h"
#include "calls/handlers.h"
#include "calls/request_id.h"
#include "cluster/front_end_call.h"
#include "graph/mutation.h"
#include "graph/objects/writes.h"

namespace kith {
namespace {

void WriteFirstFields(FrontEndCall& front, uint64_t created) {
  front.AskMaster(created, [&front](CallResult result) {
    if (!absl::IsNotFound(result.status)) return front.Finish(std::move(result));
    // The user was made, and deleted again before its profile was written.
    v1::Response response;
    response.mutable_add_user()->set_created(true);
    front.Finish({.response = response.SerializeAsString()});
  });
}

}  // namespace

void Check(Checker& check, const v1::AddUserRequest& call) {
  check.ObjectContent(call.fields(), {});
}

void Serve(FrontEndCall& front, const v1::AddUserRequest& call) {
  wire::Call to_leader;
  *to_leader.mutable_request() = front.request();
  to_leader.mutable_request()->mutable_add_user()->clear_fields();
  to_leader.set_request_fingerprint(FingerprintOf(front.request()));
  front.router().CallManager(DirectoryClient::Whom::kLeader, std::move(to_leader), front.deadline(),
                             [&front, &call](const wire::Reply& reply) {
                               if (reply.has_entry()) {
                                 front.router().directory().Learn(call.user(),
                                                                  RouteOf(reply.entry()));
                                 if (!call.fields().empty())
                                   return WriteFirstFields(front, reply.entry().created());
                               }
                               front.Finish({StatusOfReply(reply), reply.response()});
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
  v1::AddUserResponse response;
  response.set_created(true);
  return response;
}

}  // namespace kith
