#include "server/host/call_stream.h"

#include "base/run_queue.h"
#include "base/wire_fields.h"
#include "kith/reason.h"

namespace kith {
namespace {

// A message of several results stays below this, so that the client can start on it sooner.
constexpr size_t kMessageBytes = 256 * kKiB;
constexpr Duration kFreshTime = std::chrono::milliseconds(50);
// How many results the mean of their sizes is over, roughly.
constexpr size_t kMeanResults = 16;
constexpr size_t kSmallCallBytes = 16;
// How many results of later batches may be expected to join a message.
constexpr size_t kUsualGathering = 64;

// The id of a Call that does not parse as a whole.
uint64_t SalvageId(std::string_view call) {
  while (const std::optional<WireField> field = TakeField(call)) {
    if (field->number == v1::Call::kIdFieldNumber) return field->value;
  }
  return 0;
}

}  // namespace

Status MalformedRequest() {
  return InvalidArgument("the request is malformed, or has an id or a name that is not UTF-8");
}

Status OversizedMessage(size_t bytes) {
  return InvalidArgument("the message is {} bytes, over the limit of {} MiB", bytes,
                         kMaxMessageBytes / kMiB);
}

CallStream::CallStream(Executor& poller, Dispatcher& dispatcher, uint64_t source,
                       std::unique_ptr<AcceptedStream> stream, Task on_closed)
    : poller_(poller),
      dispatcher_(dispatcher),
      source_(source),
      stream_(std::move(stream)),
      on_closed_(std::move(on_closed)),
      advance_(poller, [this] {
        gathering_ = false;
        Advance();
      }) {
  Read();
}

void CallStream::OnResult(const Dispatcher::Ticket& ticket, const CallResult& result) {
  bytes_ -= ticket.bytes;
  if (fresh_calls_ > 0) --fresh_calls_;
  expected_result_bytes_ =
      (expected_result_bytes_ * (kMeanResults - 1) + result.response.size()) / kMeanResults;
  AddResult(ticket.id, result);
  advance_.Request();
}

void CallStream::End(Status status) {
  if (!ending_) ending_ = std::move(status);
  unstarted_ = {};
  advance_.Request();
}

void CallStream::Advance() {
  StartCalls();
  // The write comes first, to carry the read's window update.
  const bool is_message_ready = gathering_ ? unwritten_.size() > 1 : !unwritten_.empty();
  if (!writing_ && is_message_ready) Write();
  if (!ending_ && !reading_ && unstarted_.empty() && HasRoom()) Read();
  if (ending_ && !writing_ && calls_ == 0) {
    writing_ = true;
    stream_->Finish(*ending_, std::move(on_closed_));
  }
}

void CallStream::StartCalls() {
  while (!unstarted_.empty() && !awaiting_time_ && HasRoom()) {
    if (poller_.run_queue().ShouldYield()) {
      awaiting_time_ = true;
      return poller_.run_queue().Add(RunQueue::Class::kCalls, lifetime_.IfAlive([this] {
        awaiting_time_ = false;
        Advance();
      }));
    }
    const std::optional<WireField> field = TakeField(unstarted_);
    if (!field) return End(InvalidArgument("a message on the stream is not a CallBatch"));
    if (field->number == v1::CallBatch::kCallsFieldNumber && field->is_bytes) {
      StartCall(field->bytes);
    }
  }
}

// Each call is parsed by itself, so that a bad one does not fail its neighbours.
void CallStream::StartCall(std::string_view encoded) {
  ++calls_;
  v1::Call call;
  if (!call.ParseFromArray(encoded.data(), static_cast<int>(encoded.size()))) {
    return AddResult(SalvageId(encoded), {.status = MalformedRequest()});
  }
  CallOptions options;
  if (call.timeout_ms() != 0) options.timeout = std::chrono::milliseconds(call.timeout_ms());
  if (call.has_shard()) options.shard = call.shard();
  ++fresh_calls_;
  bytes_ += encoded.size();
  dispatcher_.Submit(std::move(*call.mutable_request()), options, sender_,
                     {.source = source_, .id = call.id(), .bytes = encoded.size()});
}

bool CallStream::HasRoom() {
  if (calls_ >= kMaxCalls || bytes_ >= kMaxBytes) return false;
  if (bytes_ + fresh_calls_ * expected_result_bytes_ < kMaxBytes) return true;
  if (!std::exchange(ageing_, true)) {
    poller_.After(kFreshTime, lifetime_.IfAlive([this] {
      ageing_ = false;
      fresh_calls_ = 0;
      Advance();
    }));
  }
  return false;
}

void CallStream::Read() {
  reading_ = true;
  stream_->Read([this](const StatusOr<std::string_view>& batch) {
    reading_ = false;
    if (ending_) return;
    if (!batch.ok()) return End(absl::IsOutOfRange(batch.status()) ? OkStatus() : batch.status());
    if (batch->size() > kMaxMessageBytes) return End(OversizedMessage(batch->size()));
    StatusOr<Dispatcher::Sender> sender = dispatcher_.Identify(stream_->origin());
    if (!sender.ok()) return End(sender.status());
    sender_ = *std::move(sender);
    // Assigning the bytes in place would keep the room of the largest batch.
    std::string(*batch).swap(batch_);
    unstarted_ = batch_;
    Advance();
    gathering_ = true;
    advance_.Request();
  });
}

void CallStream::Write() {
  Message message = std::move(unwritten_.front());
  unwritten_.pop_front();
  const size_t bytes = message.encoded.size();
  writing_ = true;
  stream_->Write(std::move(message.encoded), [this, bytes, results = message.results](bool whole) {
    if (!whole) return std::exchange(on_closed_, nullptr)();
    writing_ = false;
    calls_ -= results;
    bytes_ -= bytes;
    Advance();
  });
}

void CallStream::AddResult(uint64_t id, const CallResult& result) {
  std::string head;
  AppendVarintField(head, v1::Result::kIdFieldNumber, id);
  if (result.route) {
    AppendField(head, v1::Result::kRouteFieldNumber, result.route->SerializeAsString());
  }
  uint32_t body_number = v1::Result::kResponseFieldNumber;
  std::string_view body = result.response;
  std::string escaped;
  if (!result.status.ok()) {
    AppendVarintField(head, v1::Result::kCodeFieldNumber, result.status.raw_code());
    if (const v1::Error::Reason reason = ReasonOf(result.status); reason != v1::Error::UNSPECIFIED)
      AppendVarintField(head, v1::Result::kReasonFieldNumber, reason);
    body_number = v1::Result::kErrorFieldNumber;
    body = MessageOf(result.status);
    // Or the client could parse nothing of the whole message.
    if (!IsUtf8(body)) body = escaped = Printable(body);
  }

  if (unwritten_.empty() || unwritten_.back().encoded.size() + body.size() > kMessageBytes) {
    // So that it is not copied as it grows.
    const size_t results =
        1 + unstarted_.size() / kSmallCallBytes + (gathering_ ? kUsualGathering : 0);
    unwritten_.emplace_back().encoded.reserve(
        std::min(kMessageBytes, (body.size() + head.size() + kMaxFieldHeaderBytes) * results));
  }
  Message& message = unwritten_.back();
  const size_t size_before = message.encoded.size();
  AppendWrapped(message.encoded, v1::ResultBatch::kResultsFieldNumber, head, body_number, body);
  ++message.results;
  bytes_ += message.encoded.size() - size_before;
}

}  // namespace kith
