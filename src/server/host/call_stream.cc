#include "server/host/call_stream.h"

#include "base/run_queue.h"
#include "base/wire_fields.h"
#include "calls/calls.h"
#include "kith/reason.h"

namespace kith {
namespace {

// A message of several results stays below this, so that the client can start on it sooner.
constexpr size_t kMessageBytes = 256 * kKiB;
constexpr Duration kFreshTime = std::chrono::milliseconds(50);
// How often a stream that lacks room looks again.
constexpr Duration kRoomPoll = std::chrono::milliseconds(10);
// How many results the mean of their sizes is over, roughly.
constexpr size_t kMeanResults = 16;
constexpr size_t kSmallCallBytes = 16;
// How many results of later batches may be expected to join a message.
constexpr size_t kUsualGathering = 64;

// What can be had of a Call without parsing it, even if it is malformed.
struct CallHead {
  uint64_t id = 0;
  Duration timeout = kDefaultCallTimeout;
};

CallHead HeadOf(std::string_view call) {
  CallHead head;
  while (const std::optional<WireField> field = TakeField(call)) {
    if (field->number == v1::Call::kIdFieldNumber) head.id = field->value;
    const auto millis = static_cast<uint32_t>(field->value);
    if (field->number == v1::Call::kTimeoutMsFieldNumber && millis != 0)
      head.timeout = std::chrono::milliseconds(millis);
  }
  return head;
}

}  // namespace

Status MalformedRequest() {
  return InvalidArgument("the request is malformed, or has an id or a name that is not UTF-8");
}

Status OversizedMessage(size_t bytes) {
  return InvalidArgument("the message is {} bytes, over the limit of {} MiB", bytes,
                         kMaxMessageBytes / kMiB);
}

CallStream::CallStream(Executor& poller, Dispatcher& dispatcher, Admission& admission,
                       uint64_t source, std::unique_ptr<AcceptedStream> stream, Task on_closed)
    : poller_(poller),
      dispatcher_(dispatcher),
      admission_(admission),
      source_(source),
      stream_(std::move(stream)),
      claim_(admission, stream_->origin().address()),
      on_closed_(std::move(on_closed)),
      advance_(poller, [this] {
        gathering_ = false;
        Advance();
      }) {
  Read();
}

void CallStream::OnResult(const Dispatcher::Ticket& ticket, const CallResult& result) {
  --running_calls_;
  request_bytes_ -= ticket.bytes;
  if (fresh_calls_ > 0) --fresh_calls_;
  const size_t bytes = result.response.size();
  results_in_mean_ = std::min(results_in_mean_ + 1, kMeanResults);
  expected_result_bytes_ =
      (expected_result_bytes_ * (results_in_mean_ - 1) + bytes) / results_in_mean_;
  const bool may_run_again = !ticket.read.empty() && !ending_;
  if (bytes <= Admission::kCallBytes ||
      (claim_.Fits(bytes) && (result_bytes_ < kMaxBytes || !may_run_again))) {
    dropped_result_bytes_ = 0;
    AddResult(ticket.id, result);
  } else if (may_run_again) {
    --calls_;
    dropped_result_bytes_ = bytes;
    Batch& again = unstarted_.emplace_back(Batch{.arrived = ticket.arrived});
    AppendField(again.encoded, v1::CallBatch::kCallsFieldNumber, ticket.read);
    unstarted_bytes_ += again.encoded.size();
  } else {
    AddResult(ticket.id, {.status = admission_.Refuse()});
  }
  UpdateClaim();
  advance_.Request();
}

void CallStream::End(Status status) {
  if (!ending_) ending_ = std::move(status);
  unstarted_.clear();
  unstarted_bytes_ = 0;
  advance_.Request();
}

Duration CallStream::UnreadTime() const {
  return writing_ && result_bytes_ > 0 ? poller_.Now() - write_began_ : Duration::zero();
}

void CallStream::UpdateClaim() {
  claim_.Set(unstarted_bytes_ + request_bytes_ + running_calls_ * Admission::kCallBytes +
             result_bytes_);
}

void CallStream::EndIfAbandoned() {
  if (!ending_ && stream_->origin().presence().has_left()) End(Cancelled("the caller has gone"));
}

void CallStream::Advance() {
  EndIfAbandoned();
  StartCalls();
  MoveMessages();
}

void CallStream::MoveMessages() {
  UpdateClaim();
  // The write comes first, to carry the read's window update.
  const bool is_message_ready = gathering_ ? unwritten_.size() > 1 : !unwritten_.empty();
  if (!writing_ && is_message_ready) Write();
  if (MayRead()) Read();
  if (!writing_ && calls_ == 0 && (ending_ || (has_read_all_ && unstarted_.empty()))) {
    writing_ = true;
    stream_->Finish(ending_.value_or(OkStatus()), std::move(on_closed_));
  }
}

// For what this stream is not told of: room that others have made, and the ageing of urgent calls.
void CallStream::AdvanceSoon() {
  if (std::exchange(is_advance_scheduled_, true)) return;
  poller_.After(kRoomPoll, lifetime_.IfAlive([this] {
    is_advance_scheduled_ = false;
    Advance();
  }));
}

void CallStream::StartCalls() {
  if (unstarted_.empty() || awaiting_time_) return;
  if (claim_.MustAwaitTurn()) return AwaitTurn();
  const Instant start = poller_.Now();
  TakeCalls();
  claim_.NoteStep(poller_.Now() - start);
}

void CallStream::AwaitTurn() {
  awaiting_time_ = true;
  claim_.AwaitTurn(lifetime_.IfAlive([this] {
    awaiting_time_ = false;
    EndIfAbandoned();
    TakeCalls();
    MoveMessages();
  }));
}

void CallStream::TakeCalls() {
  while (!unstarted_.empty() && TakeCall()) {
    if (!unstarted_.empty() && poller_.run_queue().ShouldYield()) return AwaitTurn();
  }
}

bool CallStream::TakeCall() {
  Batch& batch = unstarted_.front();
  std::string_view rest = std::string_view(batch.encoded).substr(batch.taken);
  const std::optional<WireField> field = TakeField(rest);
  if (!field) {
    End(InvalidArgument("a message on the stream is not a CallBatch"));
    return false;
  }
  if (field->number == v1::CallBatch::kCallsFieldNumber && field->is_bytes) {
    const CallHead head = HeadOf(field->bytes);
    is_urgent_ = IsUrgent(head.timeout);
    const Duration waited = is_urgent_ ? poller_.Now() - batch.arrived : Duration::zero();
    if (waited > MaxUrgentWait(head.timeout) || (is_urgent_ && !claim_.Fits(0))) {
      if (result_bytes_ >= kMaxBytes || admission_.free_bytes() == 0) {
        AdvanceSoon();
        return false;
      }
      ++calls_;
      AddResult(head.id, {.status = admission_.Refuse()});
    } else if (HasRoom()) {
      StartCall(field->bytes, batch.arrived, waited);
    } else {
      if (is_urgent_) AdvanceSoon();
      return false;
    }
  }
  batch.taken = batch.encoded.size() - rest.size();
  if (rest.empty()) {
    unstarted_bytes_ -= batch.encoded.size();
    unstarted_.pop_front();
  }
  UpdateClaim();
  return true;
}

// Each call is parsed by itself, so that a bad one does not fail its neighbours.
void CallStream::StartCall(std::string_view encoded, Instant arrived, Duration waited) {
  ++calls_;
  v1::Call call;
  if (!call.ParseFromArray(encoded.data(), static_cast<int>(encoded.size()))) {
    return AddResult(HeadOf(encoded).id, {.status = MalformedRequest()});
  }
  CallOptions options{
      .is_urgent = is_urgent_, .flow = claim_.flow(), .caller = stream_->origin().presence()};
  if (call.timeout_ms() != 0)
    options.timeout = std::chrono::milliseconds(call.timeout_ms()) - waited;
  if (call.has_shard()) options.shard = call.shard();
  ++fresh_calls_;
  ++running_calls_;
  request_bytes_ += encoded.size();
  Dispatcher::Ticket ticket{source_, call.id(), encoded.size(), arrived};
  if (!RulesOf(call.request()).writes) ticket.read = encoded;
  dispatcher_.Submit(std::move(*call.mutable_request()), options, sender_, std::move(ticket));
}

bool CallStream::HasRoom() {
  const size_t bytes = request_bytes_ + result_bytes_;
  if (calls_ >= kMaxCalls || bytes >= kMaxBytes) return false;
  if (!claim_.Fits(Admission::kCallBytes + (1 + fresh_calls_) * dropped_result_bytes_)) {
    AdvanceSoon();
    return false;
  }
  if (bytes + fresh_calls_ * expected_result_bytes_ < kMaxBytes) return true;
  if (!std::exchange(ageing_, true)) {
    poller_.After(kFreshTime, lifetime_.IfAlive([this] {
      ageing_ = false;
      fresh_calls_ = 0;
      // With no result to go by, each round may start twice as many as the last.
      if (results_in_mean_ == 0) expected_result_bytes_ /= 2;
      Advance();
    }));
  }
  return false;
}

bool CallStream::MayRead() {
  if (ending_ || reading_ || has_read_all_) return false;
  const bool wants_more =
      is_urgent_ ? unstarted_bytes_ < kMaxReadAheadBytes : unstarted_.empty() && HasRoom();
  if (!wants_more) return false;
  if (claim_.Fits(kMessageBytes)) return true;
  // Urgent calls beyond the share are refused as they are read, and would time out if left unread.
  if (is_urgent_ && unstarted_.empty() && admission_.free_bytes() >= kMaxMessageBytes) return true;
  AdvanceSoon();
  return false;
}

void CallStream::Read() {
  reading_ = true;
  stream_->Read([this](const StatusOr<std::string_view>& batch) {
    reading_ = false;
    if (ending_) return;
    if (absl::IsOutOfRange(batch.status())) {
      has_read_all_ = true;
      return advance_.Request();
    }
    if (!batch.ok()) return End(batch.status());
    if (batch->size() > kMaxMessageBytes) return End(OversizedMessage(batch->size()));
    if (batch->size() > admission_.free_bytes()) return End(admission_.Refuse());
    StatusOr<Dispatcher::Sender> sender = dispatcher_.Identify(stream_->origin());
    if (!sender.ok()) return End(sender.status());
    sender_ = *std::move(sender);
    if (!batch->empty()) unstarted_.push_back({std::string(*batch), poller_.Now()});
    unstarted_bytes_ += batch->size();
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
  write_began_ = poller_.Now();
  stream_->Write(std::move(message.encoded), [this, bytes, results = message.results](bool whole) {
    if (!whole) return std::exchange(on_closed_, nullptr)();
    writing_ = false;
    calls_ -= results;
    result_bytes_ -= bytes;
    UpdateClaim();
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
    const size_t unstarted = unstarted_.empty() ? 0 : unstarted_bytes_ - unstarted_.front().taken;
    const size_t results = 1 + unstarted / kSmallCallBytes + (gathering_ ? kUsualGathering : 0);
    unwritten_.emplace_back().encoded.reserve(
        std::min(kMessageBytes, (body.size() + head.size() + kMaxFieldHeaderBytes) * results));
  }
  Message& message = unwritten_.back();
  const size_t size_before = message.encoded.size();
  AppendWrapped(message.encoded, v1::ResultBatch::kResultsFieldNumber, head, body_number, body);
  ++message.results;
  result_bytes_ += message.encoded.size() - size_before;
}

}  // namespace kith
