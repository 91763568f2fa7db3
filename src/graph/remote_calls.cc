#include "graph/remote_calls.h"

namespace kith {
namespace {

constexpr size_t kMaxWaitingCalls = 16'384;
constexpr Duration kMaxWait = std::chrono::milliseconds(3500);

}  // namespace

Status RemoteCalls::Admit() const {
  if (waiting_ < kMaxWaitingCalls) return OkStatus();
  return ResourceExhausted("shard {} has too many calls waiting for other shards", self_);
}

void RemoteCalls::Scatter(wire::Gather gather, Router::PartCallback on_part, Callback<Status> done,
                          GatherTerms terms) {
  ++waiting_;
  router_.Scatter(
      std::move(gather), router_.executor().Now() + kMaxWait, std::move(on_part),
      [this, done = std::move(done)](Status status) mutable {
        --waiting_;
        done(std::move(status));
      },
      terms);
}

void RemoteCalls::AddBucket(const std::string& bucket, Callback<Status> done) {
  ++waiting_;
  wire::Call call;
  v1::AddUserRequest& add = *call.mutable_request()->mutable_add_user();
  add.set_user(bucket);
  add.set_if_missing(true);
  add.set_request_id(fmt::format("{}-{}", self_, router_.executor().WallMillis()));
  router_.CallManager(DirectoryClient::Whom::kLeader, std::move(call),
                      router_.executor().Now() + kMaxWait,
                      [this, done = std::move(done)](const wire::Reply& reply) mutable {
                        --waiting_;
                        if (reply.has_entry())
                          router_.directory().Learn(reply.entry().user(), RouteOf(reply.entry()));
                        done(StatusOfReply(reply));
                      });
}

void RemoteCalls::LookUp(wire::Lookup lookup, Callback<const wire::Reply&> done) {
  ++waiting_;
  wire::Call call;
  *call.mutable_lookup() = std::move(lookup);
  call.mutable_lookup()->set_cluster_version(router_.directory().cluster().version());
  router_.CallManager(DirectoryClient::Whom::kAnyManager, std::move(call),
                      router_.executor().Now() + kMaxWait,
                      [this, done = std::move(done)](const wire::Reply& reply) mutable {
                        --waiting_;
                        done(reply);
                      });
}

}  // namespace kith
