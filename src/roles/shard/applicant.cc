#include "roles/shard/applicant.h"

#include <spdlog/spdlog.h>

#include "roles/shard/known_directory.h"

namespace kith {
namespace {

constexpr Duration kApplicationPatience = std::chrono::seconds(3);

}  // namespace

Applicant::Applicant(const NodeEnv& env, Random& random, GroupCommit& disk,
                     const wire::ShardIdentity& identity, Hooks hooks)
    : disk_(disk),
      identity_(identity),
      hooks_(std::move(hooks)),
      messenger_(env.executor, env.transport, RandomNode(random.Next()), random.Next(), {}),
      directory_(env, messenger_, 0, nullptr),
      router_(messenger_, directory_, nullptr) {}

wire::Call Applicant::NewCall() const {
  wire::Call call;
  wire::DiskState& state = *call.mutable_disk();
  state.set_cluster_id(identity_.cluster_id());
  *state.mutable_log() = ReadLogMark(disk_.store(), ReadCluster(disk_.store()));
  if (identity_.has_setback()) *state.mutable_setback() = identity_.setback();
  return call;
}

void Applicant::Send(wire::Call call, Callback<const wire::Reply&> done) {
  router_.CallManager(DirectoryClient::Whom::kLeader, std::move(call),
                      router_.executor().Now() + kApplicationPatience, std::move(done));
}

void Applicant::Apply(const wire::ShardInfo& self, bool is_starting) {
  if (std::exchange(busy_, true)) return;
  wire::Call call = NewCall();
  *call.mutable_join() = self;
  call.mutable_disk()->set_starting(is_starting);
  Send(std::move(call), [this, recovered_at = ReadCluster(disk_.store()).recovered_at()](
                            const wire::Reply& reply) { OnReply(reply, recovered_at); });
}

// `recovered_at` is that of the shard's cluster when it applied.
void Applicant::OnReply(const wire::Reply& reply, uint64_t recovered_at) {
  busy_ = false;
  const Status status = StatusOfReply(reply);
  if (status.ok()) {
    last_complaint_.clear();
    return hooks_.on_admitted(reply.join());
  }
  if (!absl::IsUnavailable(status) && !absl::IsResourceExhausted(status))
    return hooks_.on_refused(status, reply.removed());
  if (std::exchange(last_complaint_, reply.error()) != reply.error())
    spdlog::warn("a shard is waiting for the manager: {}", reply.error());
  // A late reply may be from the very recovery that the shard has since heard the result of.
  if (reply.recovery() == 0 || ReadCluster(disk_.store()).recovered_at() != recovered_at) return;
  busy_ = true;
  SealLogMark(disk_.store());
  disk_.Commit();
  hooks_.on_sealed();
  disk_.WhenDurable(
      lifetime_.IfAlive([this, recovery = reply.recovery()] { Testify(recovery, ""); }));
}

void Applicant::Testify(uint64_t recovery, const std::string& after) {
  wire::Call call = NewCall();
  wire::Testimony& page = *call.mutable_testimony() = ReadTestimony(disk_.store(), after);
  page.set_recovery(recovery);
  page.set_shard(identity_.shard());
  std::string next = page.last() ? "" : page.entries().rbegin()->user();
  Send(std::move(call), [this, recovery, next = std::move(next)](const wire::Reply& reply) {
    busy_ = reply.code() == 0 && !next.empty();
    if (busy_) Testify(recovery, next);
  });
}

}  // namespace kith
