#include "client/connection.h"

#include <algorithm>

namespace kith::client {
namespace {

constexpr char kMethod[] = "/kith.v1.Stream/Calls";
// The rest between attempts doubles from the first to the second, until a server answers a call.
constexpr Duration kMinRest = std::chrono::milliseconds(20);
constexpr Duration kMaxRest = std::chrono::milliseconds(400);

// gRPC wraps the cause in words about its own workings.
std::string Explain(const Status& status) {
  if (status.code() == StatusCode::kUnimplemented) return "it does not serve Kith's API";
  const std::string_view message = MessageOf(status);
  constexpr std::string_view kCause = "Failed to connect to remote host: ";
  const size_t cause = message.find(kCause);
  return std::string(cause == std::string_view::npos ? message
                                                     : message.substr(cause + kCause.size()));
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
  failure_ = Explain(why);
  if (!open_ && failure_.find("Socket closed") != std::string::npos &&
      !owner_.credentials().tls.enabled()) {
    failure_ = "it hung up; it may want TLS";
  }
  if (failure_.find("handshake") != std::string::npos)
    failure_ = "the TLS handshake failed: it has no TLS, or another authority";
  stream_.reset();
  unsent_.clear();
  writing_ = false;
  rest_ = std::clamp(2 * rest_, kMinRest, kMaxRest);
  dial_at_ = poller_.Now() + rest_;
  if (std::exchange(open_, false)) owner_.OnBroken(*this);
  if (absl::IsUnauthenticated(why)) owner_.OnRefused(*this, why);
}

}  // namespace kith::client
