// The front end's step of AddAssociation: `create_missing_users`.
#include "calls/calls.h"
#include "calls/handlers.h"
#include "calls/request_id.h"
#include "cluster/front_end_call.h"
#include "runtime/join.h"

namespace kith {
namespace {

// The leader remembers the whole request, so a repeat does not bring back a user that this made,
// and that has been deleted since.
void AddMissingUser(Router& router, const std::string& user, const v1::Request& whole,
                    Instant deadline, Callback<Status> done) {
  wire::Call call;
  call.set_request_fingerprint(FingerprintOf(whole));
  v1::AddUserRequest& add = *call.mutable_request()->mutable_add_user();
  add.set_user(user);
  add.set_if_missing(true);
  add.set_request_id(RequestIdOf(whole));
  router.CallManager(DirectoryClient::Whom::kLeader, std::move(call), deadline,
                     [&router, done = std::move(done)](const wire::Reply& reply) mutable {
                       if (reply.has_entry())
                         router.directory().Learn(reply.entry().user(), RouteOf(reply.entry()));
                       done(StatusOfReply(reply));
                     });
}

}  // namespace

void Serve(FrontEndCall& front, const v1::AddAssociationRequest& call) {
  if (!call.create_missing_users()) return front.PassToMaster();
  const auto missing = std::make_shared<absl::btree_map<uint32_t, std::string>>();
  // The users' masters are asked whether they exist, since a cached route may be that of a user
  // since deleted.
  wire::Gather gather;
  gather.mutable_ends();
  for (const v1::ObjectId* end : {&call.id1(), &call.id2()}) {
    gather.add_items(kProfileItem);
    gather.add_users(end->user());
    missing->emplace(missing->size(), end->user());
  }
  front.router().Scatter(
      std::move(gather), front.deadline(),
      [missing](ShardId /*shard*/, const wire::GatherReply& part,
                std::span<const uint32_t> indexes) {
        for (const auto& row : part.rows()) missing->erase(indexes[row.index()]);
      },
      [&front, missing](const Status& asked) {
        if (!asked.ok()) return front.Fail(asked);
        Join added([&front](const Status& status) {
          status.ok() ? front.PassToMaster() : front.Fail(status);
        });
        for (const auto& [index, user] : *missing)
          AddMissingUser(front.router(), user, front.request(), front.deadline(), added.Add());
        added.Seal();
      });
}

}  // namespace kith
