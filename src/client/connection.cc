#include "client/connection.h"

#include <algorithm>

#include "base/wire_fields.h"
#include "kith/v1/stream.pb.h"

namespace kith::client {
namespace {

constexpr char kMethod[] = "/kith.v1.Stream/Calls";
// The pause between attempts to connect starts at kMinRest and doubles up to kMaxRest, until a
// server answers a call.
constexpr Duration kMinRest = std::chrono::milliseconds(20);
constexpr Duration kMaxRest = std::chrono::milliseconds(400);
// How long a stream that owes no result may go unread, and so its end unnoticed.
constexpr Duration kMaxUnreadTime = std::chrono::milliseconds(20);
// Room is reserved for this much of each call, so that a batch seldom has to grow.
constexpr size_t kUsualCallBytes = 64;

enum class Breakage { kNotKith, kHungUp, kBadHandshake, kOther };

// gRPC wraps the cause of a failed connection in words about its own workings.
std::string_view CauseIn(const Status& status) {
  const std::string_view message = MessageOf(status);
  constexpr std::string_view kCause = "Failed to connect to remote host: ";
  const size_t cause = message.find(kCause);
  return cause == std::string_view::npos ? message : message.substr(cause + kCause.size());
}

// gRPC gives most of these the same code, so only its words tell them apart.
Breakage BreakageOf(const Status& status) {
  if (status.code() == StatusCode::kUnimplemented) return Breakage::kNotKith;
  const std::string_view cause = CauseIn(status);
  if (cause.find("handshake") != std::string_view::npos) return Breakage::kBadHandshake;
  if (cause.find("Socket closed") != std::string_view::npos) return Breakage::kHungUp;
  return Breakage::kOther;
}

// `may_want_tls` if the connection was made without TLS, and never opened.
std::string Explain(const Status& status, bool may_want_tls) {
  switch (BreakageOf(status)) {
    case Breakage::kNotKith:
      return "it does not serve Kith's API";
    case Breakage::kBadHandshake:
      return "the TLS handshake failed: it has no TLS, or another authority";
    case Breakage::kHungUp:
      if (may_want_tls) return "it hung up; it may want TLS";
      break;
    case Breakage::kOther:
      break;
  }
  return std::string(CauseIn(status));
}

}  // namespace

Connection::Connection(Poller& poller, Owner& owner, std::string address)
    : poller_(poller),
      owner_(owner),
      address_(std::move(address)),
      write_(poller, [this] { WriteCalls(); }),
      failure_("it does not answer") {}

bool Connection::ShouldDial() const { return stream_ == nullptr && poller_.Now() >= dial_at_; }

void Connection::MaybeDial() {
  if (!ShouldDial()) return;
  stream_ = poller_.Dial(address_, kMethod, owner_.credentials(), [this](const Status& status) {
    if (!status.ok()) return Break(status);
    Opened();
  });
}

void Connection::Opened() {
  if (const Status admitted = owner_.Admit(*this, stream_->cluster_id()); !admitted.ok()) {
    return Break(admitted);
  }
  open_ = true;
  ReadResults();
  owner_.OnOpen(*this);
}

void Connection::Send(uint64_t call) {
  unsent_.push_back(call);
  if (!writing_) write_.Request();
}

void Connection::ReadResults() {
  if (!open_ || std::exchange(reading_, true)) return;
  stream_->Read([this](const StatusOr<std::string_view>& batch) {
    reading_ = false;
    if (!batch.ok()) return Break(batch.status());
    rest_ = {};
    if (const Status taken = TakeResults(*batch); !taken.ok()) return Break(taken);
    unanswered_ > 0 ? ReadResults() : ReadResultsSoon();
  });
}

// The read waits for the next write, which then carries its window update.
void Connection::ReadResultsSoon() {
  if (std::exchange(read_scheduled_, true)) return;
  poller_.After(kMaxUnreadTime, lifetime_.IfAlive([this] {
    read_scheduled_ = false;
    ReadResults();
  }));
}

Status Connection::TakeResults(std::string_view batch) {
  while (const std::optional<WireField> field = TakeField(batch)) {
    if (field->number != v1::ResultBatch::kResultsFieldNumber) continue;
    if (unanswered_ > 0) --unanswered_;
    KITH_RETURN_IF_ERROR(owner_.OnResult(*this, field->bytes));
  }
  return batch.empty() ? OkStatus() : MalformedReply();
}

void Connection::WriteCalls() {
  if (!open_ || writing_ || unsent_.empty()) return;
  const Instant now = poller_.Now();
  std::string batch;
  batch.reserve(std::min(unsent_.size() * kUsualCallBytes, kBatchBytes));
  for (; !unsent_.empty(); unsent_.pop_front()) {
    const size_t size_before = batch.size();
    if (!owner_.Encode(unsent_.front(), now, batch)) break;
    if (batch.size() > size_before) ++unanswered_;
  }
  if (batch.empty()) return;
  writing_ = true;
  stream_->Write(std::move(batch), [this](bool whole) {
    if (!whole) return;  // The read fails too, and learns why.
    writing_ = false;
    WriteCalls();
  });
  ReadResults();
}

void Connection::Break(const Status& why) {
  failure_ = Explain(why, !open_ && !owner_.credentials().tls.enabled());
  stream_.reset();
  unsent_.clear();
  reading_ = writing_ = false;
  unanswered_ = 0;
  rest_ = std::clamp(2 * rest_, kMinRest, kMaxRest);
  dial_at_ = poller_.Now() + rest_;
  if (std::exchange(open_, false)) owner_.OnBroken(*this);
  if (absl::IsUnauthenticated(why)) owner_.OnRefused(*this, why);
}

}  // namespace kith::client
