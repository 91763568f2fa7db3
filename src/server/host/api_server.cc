#include "server/host/api_server.h"

#include <algorithm>

#include "base/check.h"
#include "base/wire_fields.h"
#include "calls/table.h"

namespace kith {
namespace {

// A call is given up this much before its deadline, at most, so that the caller learns why.
constexpr Duration kReplyAllowance = std::chrono::milliseconds(100);
constexpr Duration kStallCheckPeriod = std::chrono::seconds(1);

Status ShuttingDown() { return Unavailable("the server is shutting down"); }

int RequestFieldOf(const Listener::Method& method) {
  const google::protobuf::Descriptor& request = *v1::Request::descriptor();
  for (int i = 0; i < request.field_count(); ++i) {
    if (request.field(i)->message_type() == method.input_type()) return request.field(i)->number();
  }
  CheckFailed("every unary method has a case in v1::Request", __FILE__, __LINE__);
}

// The message inside an encoded v1::Response. Protobuf allows it to come in several pieces.
std::string Unwrap(std::string_view response) {
  std::string inner;
  while (const std::optional<WireField> field = TakeField(response)) inner.append(field->bytes);
  return inner;
}

}  // namespace

Listener::Services ApiServer::Services() {
  const google::protobuf::FileDescriptor& stream = *v1::CallBatch::descriptor()->file();
  Listener::Services services = {stream.FindServiceByName("Stream")};
  for (const char* name : kUnaryServices)
    services.push_back(stream.pool()->FindServiceByName(name));
  return services;
}

ApiServer::ApiServer(Listener& listener, Service& service, const Tokens& tokens, Duration slow_call)
    : poller_(*listener.poller()),
      admission_(poller_),
      dispatcher_(poller_, service, tokens, slow_call,
                  [this](const auto& ticket, const auto& result) { OnResult(ticket, result); }),
      stall_check_(poller_, kStallCheckPeriod, [this] { HangUpOnStalledStreams(); }) {
  listener.NameCluster([&service] { return service.cluster_id(); });
  for (const auto* descriptor : Services()) {
    for (int i = 0; i < descriptor->method_count(); ++i) {
      const Listener::Method& method = *descriptor->method(i);
      if (method.client_streaming()) {
        listener.AcceptStreams(
            method, [this](const Origin& origin) { return dispatcher_.Identify(origin).status(); },
            [this](auto stream) { OnStream(std::move(stream)); });
      } else {
        listener.AcceptUnary(method, [this, field = RequestFieldOf(method)](auto call) {
          OnUnary(field, std::move(call));
        });
      }
    }
  }
}

void ApiServer::Report(Metrics& metrics) const {
  metrics.Gauge("kith_streams", "Open streams of calls.", streams_.size());
  metrics.Counter("kith_stalled_streams_total",
                  "Streams that were ended for leaving their results unread.", hang_ups_);
  admission_.Report(metrics);
  dispatcher_.Report(metrics);
}

void ApiServer::HangUpOnStalledStreams() {
  for (auto stream = streams_.begin(); stream != streams_.end() && admission_.is_short();) {
    const auto current = stream++;
    if (current->second->UnreadTime() < kMaxUnreadTime) continue;
    streams_.erase(current);
    ++hang_ups_;
  }
  MaybeFinishDrain();
}

void ApiServer::Drain(Task done) {
  draining_ = true;
  on_drained_ = std::move(done);
  for (auto& [source, stream] : streams_) stream->End(ShuttingDown());
  MaybeFinishDrain();
}

void ApiServer::MaybeFinishDrain() {
  if (on_drained_ && streams_.empty() && unaries_.empty()) std::exchange(on_drained_, nullptr)();
}

void ApiServer::OnStream(std::unique_ptr<AcceptedStream> accepted) {
  const uint64_t source = ++last_source_;
  auto stream = std::make_unique<CallStream>(poller_, dispatcher_, admission_, source,
                                             std::move(accepted), [this, source] {
                                               streams_.erase(source);
                                               MaybeFinishDrain();
                                             });
  if (draining_) stream->End(ShuttingDown());
  if (streams_.size() >= kMaxStreams) {
    stream->End(ResourceExhausted("the server has {} streams open", kMaxStreams));
  }
  streams_.emplace(source, std::move(stream));
}

void ApiServer::OnUnary(int field, std::unique_ptr<UnaryCall> call) {
  const uint64_t source = ++last_source_;
  Unary& unary = *(unaries_[source] = std::make_unique<Unary>(std::move(call), admission_));
  StatusOr<Dispatcher::Sender> sender = dispatcher_.Identify(unary.call->origin());
  if (!sender.ok()) return Respond(source, sender.status());
  if (draining_) return Respond(source, ShuttingDown());
  if (!unary.claim.Fits(Admission::kCallBytes)) return Respond(source, admission_.Refuse());
  unary.claim.Set(Admission::kCallBytes);
  unary.call->ReadRequest([this, field, source,
                           sender = *std::move(sender)](const StatusOr<std::string_view>& request) {
    const Status status =
        request.ok() ? StartUnary(field, source, sender, *request) : request.status();
    if (!status.ok()) Respond(source, status);
  });
}

Status ApiServer::StartUnary(int field, uint64_t source, const Dispatcher::Sender& sender,
                             std::string_view encoded) {
  Unary& unary = *unaries_.at(source);
  if (encoded.size() > kMaxMessageBytes) return OversizedMessage(encoded.size());
  if (!unary.claim.Fits(encoded.size())) return admission_.Refuse();
  std::string wrapped;
  AppendField(wrapped, field, encoded);
  v1::Request request;
  if (!request.ParseFromString(wrapped)) return MalformedRequest();

  CallOptions options{.flow = unary.claim.flow(), .caller = unary.call->origin().presence()};
  if (const std::optional<Duration> left = unary.call->TimeLeft()) {
    if (*left <= Duration::zero()) return DeadlineExceeded("the deadline has already passed");
    options.timeout = *left - std::min(*left / 8, kReplyAllowance);
    options.is_urgent = IsUrgent(*left);
  }
  unary.claim.Set(Admission::kCallBytes + encoded.size());
  dispatcher_.Submit(std::move(request), options, sender, {.source = source});
  return OkStatus();
}

void ApiServer::OnResult(const Dispatcher::Ticket& ticket, const CallResult& result) {
  if (const auto stream = streams_.find(ticket.source); stream != streams_.end()) {
    stream->second->OnResult(ticket, result);
  } else if (unaries_.contains(ticket.source)) {
    if (!result.status.ok()) return Respond(ticket.source, result.status);
    Respond(ticket.source, Unwrap(result.response));
  }
}

void ApiServer::Respond(uint64_t source, StatusOr<std::string> response) {
  Unary& unary = *unaries_.at(source);
  unary.claim.Set(0);
  if (response.ok() && response->size() > Admission::kCallBytes &&
      !unary.claim.Fits(response->size())) {
    response = admission_.Refuse();
  }
  unary.claim.Set(response.ok() ? response->size() : 0);
  unary.call->Respond(std::move(response), [this, source] {
    unaries_.erase(source);
    MaybeFinishDrain();
  });
}

}  // namespace kith
