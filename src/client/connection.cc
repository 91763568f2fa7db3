#include "client/connection.h"

#include <algorithm>

namespace kith::client {
namespace {

constexpr char kMethod[] = "/kith.v1.Stream/Calls";
// The pause between attempts to connect starts at kMinRest and doubles up to kMaxRest, until a
// server answers a call.
constexpr Duration kMinRest = std::chrono::milliseconds(20);
constexpr Duration kMaxRest = std::chrono::milliseconds(400);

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
  stream_->Read([this](const StatusOr<std::string>& batch) {
    if (!batch.ok()) return Break(batch.status());
    rest_ = {};
    ReadResults();
    if (const Status taken = owner_.OnResults(*this, *batch); !taken.ok()) Break(taken);
  });
}

void Connection::WriteCalls() {
  if (!open_ || writing_) return;
  std::string batch;
  while (!unsent_.empty() && owner_.Encode(unsent_.front(), batch)) unsent_.pop_front();
  if (batch.empty()) return;
  writing_ = true;
  stream_->Write(std::move(batch), [this](bool whole) {
    if (!whole) return;  // The read fails too, and learns why.
    writing_ = false;
    WriteCalls();
  });
}

void Connection::Break(const Status& why) {
  failure_ = Explain(why, !open_ && !owner_.credentials().tls.enabled());
  stream_.reset();
  unsent_.clear();
  writing_ = false;
  rest_ = std::clamp(2 * rest_, kMinRest, kMaxRest);
  dial_at_ = poller_.Now() + rest_;
  if (std::exchange(open_, false)) owner_.OnBroken(*this);
  if (absl::IsUnauthenticated(why)) owner_.OnRefused(*this, why);
}

}  // namespace kith::client
