#include "net/messenger.h"

#include <algorithm>
#include <vector>

#include <spdlog/spdlog.h>

#include "base/ids.h"
#include "calls/errors.h"

namespace kith {
namespace {

using namespace std::chrono_literals;

// An envelope is sent once it holds this much, so one large call does not delay many small ones.
constexpr size_t kEnvelopeTargetBytes = 1 * kMiB;
constexpr Duration kExpiryPeriod = 50ms;
constexpr Duration kProtocolComplaintPeriod = 10s;

}  // namespace

wire::Reply ErrorReply(const Status& status) {
  wire::Reply reply;
  StoreError(status, reply);
  return reply;
}

wire::Reply RetryReply(const Status& status) {
  wire::Reply reply = ErrorReply(status);
  reply.set_retry(true);
  return reply;
}

Status StatusOfReply(const wire::Reply& reply) { return StoredError(reply); }

Messenger::Messenger(Executor& executor, Transport& transport, NodeId self, uint64_t seed,
                     Handlers handlers)
    : executor_(executor),
      transport_(transport),
      self_(self),
      handlers_(std::move(handlers)),
      next_call_id_(seed >> 8),
      flush_(executor, [this] { Flush(); }) {
  transport_.Attach(self_, executor_, [this](const EnvelopePtr& envelope) { Receive(envelope); });
}

Messenger::~Messenger() { transport_.Detach(self_); }

void Messenger::SetClusterId(std::string_view cluster_id) {
  cluster_hash_ = ClusterHash(cluster_id);
}

void Messenger::Call(NodeId to, wire::Call call, Duration timeout,
                     Callback<const wire::Reply&> done, Interest interest) {
  call.set_id(next_call_id_++);
  call.set_timeout_ms(std::clamp<int64_t>(timeout / 1ms, 1, UINT32_MAX));
  pending_.emplace(call.id(), Pending{to, executor_.Now() + timeout, std::move(done), timeout,
                                      std::move(interest)});
  const size_t bytes = call.ByteSizeLong();
  *EnvelopeFor(to, bytes).add_calls() = std::move(call);
  ScheduleExpiry();
}

void Messenger::Abandon(NodeId node) {
  for (auto& [id, call] : pending_) {
    if (call.to == node) call.deadline = call.interest.until = Instant::zero();
  }
}

void Messenger::Reply(const Caller& caller, wire::Reply reply) {
  reply.set_id(caller.call_id);
  const size_t bytes = reply.ByteSizeLong();
  *EnvelopeFor(caller.node, bytes).add_replies() = std::move(reply);
}

void Messenger::SayWorking(const Caller& caller) {
  EnvelopeFor(caller.node, sizeof caller.call_id).add_working(caller.call_id);
}

void Messenger::KeepWaiting(NodeId node, uint64_t call_id) {
  const auto found = pending_.find(call_id);
  if (found == pending_.end()) return;
  Pending& call = found->second;
  const Instant now = executor_.Now();
  if (now >= call.interest.until || call.interest.caller.has_left()) return;
  call.deadline = std::min(now + call.timeout, call.interest.until);
  EnvelopeFor(node, sizeof call_id).add_awaited(call_id);
}

std::shared_ptr<wire::Envelope> Messenger::NewEnvelope(NodeId to) const {
  auto envelope = std::make_shared<wire::Envelope>();
  envelope->set_from(self_);
  envelope->set_to(to);
  envelope->set_cluster(cluster_hash_);
  envelope->set_protocol(kProtocolVersion);
  return envelope;
}

void Messenger::Send(EnvelopePtr envelope) {
  if (envelope->to() != self_) return transport_.Send(std::move(envelope));
  executor_.Post(lifetime_.IfAlive([this, envelope = std::move(envelope)] { Receive(envelope); }));
}

wire::Envelope& Messenger::EnvelopeFor(NodeId to, size_t bytes) {
  Outgoing& outgoing = outgoing_[to];
  if (outgoing.bytes >= kEnvelopeTargetBytes) Send(std::exchange(outgoing, {}).envelope);
  if (!outgoing.envelope) outgoing.envelope = NewEnvelope(to);
  outgoing.bytes += bytes;
  flush_.Request();
  return *outgoing.envelope;
}

void Messenger::Flush() {
  for (auto& [to, outgoing] : outgoing_) Send(std::move(outgoing.envelope));
  outgoing_.clear();
}

void Messenger::Receive(const EnvelopePtr& envelope) {
  if (ProtocolOf(*envelope) != kProtocolVersion) return RefuseOtherProtocol(*envelope);
  if (cluster_hash_ != kAnyCluster && envelope->cluster() > kAnyCluster &&
      envelope->cluster() != cluster_hash_) {
    return RefuseCalls(*envelope,
                       FailedPrecondition("the two servers belong to different clusters"));
  }
  for (const wire::Reply& reply : envelope->replies()) {
    auto call = pending_.extract(reply.id());
    if (call) call.mapped().done(reply);
  }
  for (const uint64_t id : envelope->working()) KeepWaiting(envelope->from(), id);
  if (handlers_.on_awaited) {
    for (const uint64_t id : envelope->awaited()) handlers_.on_awaited({envelope->from(), id});
  }
  if (handlers_.on_call) {
    for (const wire::Call& call : envelope->calls()) {
      handlers_.on_call({envelope->from(), call.id()}, {envelope, &call});
    }
  }
  if (envelope->has_frame() && handlers_.on_frame) {
    handlers_.on_frame(envelope->from(), envelope->frame());
  }
}

void Messenger::RefuseOtherProtocol(const wire::Envelope& envelope) {
  const uint32_t theirs = ProtocolOf(envelope);
  const Status why = Unavailable(
      "servers of protocol versions {} and {} cannot work together; run one release on all",
      std::min(theirs, kProtocolVersion), std::max(theirs, kProtocolVersion));
  if (const Instant now = executor_.Now(); now >= next_complaint_) {
    next_complaint_ = now + kProtocolComplaintPeriod;
    const NodeId from = envelope.from();
    spdlog::error("{} speaks version {}: {}",
                  IsShardNode(from) ? fmt::format("shard {}", ShardOf(from)) : "another server",
                  theirs, MessageOf(why));
  }
  for (const wire::Reply& reply : envelope.replies()) {
    if (auto call = pending_.extract(reply.id())) call.mapped().done(RetryReply(why));
  }
  RefuseCalls(envelope, why);
}

void Messenger::RefuseCalls(const wire::Envelope& envelope, const Status& why) {
  if (envelope.calls().empty()) return;
  const std::shared_ptr<wire::Envelope> refusal = NewEnvelope(envelope.from());
  refusal->clear_cluster();  // The other cluster would refuse a reply that names this one.
  for (const wire::Call& call : envelope.calls()) {
    wire::Reply& reply = *refusal->add_replies();
    reply = RetryReply(why);
    reply.set_id(call.id());
  }
  Send(refusal);
}

void Messenger::ScheduleExpiry() {
  if (pending_.empty() || std::exchange(expiry_scheduled_, true)) return;
  executor_.After(kExpiryPeriod, lifetime_.IfAlive([this] { Expire(); }));
}

void Messenger::Expire() {
  expiry_scheduled_ = false;
  const Instant now = executor_.Now();
  std::vector<uint64_t> expired;
  for (const auto& [id, call] : pending_) {
    if (call.deadline <= now) expired.push_back(id);
  }
  std::ranges::sort(expired);  // The map's order differs between runs.
  for (const uint64_t id : expired) {
    auto call = pending_.extract(id);
    const NodeId to = call.mapped().to;
    call.mapped().done(RetryReply(IsShardNode(to)
                                      ? DeadlineExceeded("shard {} did not answer", ShardOf(to))
                                      : DeadlineExceeded("the manager did not answer")));
  }
  ScheduleExpiry();
}

}  // namespace kith
