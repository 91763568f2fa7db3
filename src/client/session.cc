#include "client/session.h"

#include <algorithm>
#include <limits>

#include "base/wire_fields.h"
#include "calls/errors.h"
#include "calls/patience.h"

namespace kith::client {
namespace {

using std::chrono::duration_cast;
using std::chrono::milliseconds;

// While calls are open, how often they are timed out and front ends are dialled.
constexpr Duration kTick = milliseconds(10);
// A tick this late means that the client itself was not running.
constexpr Duration kStall = milliseconds(500);
// The server gives up up to this much sooner than the client: its error says what it waited for.
constexpr Duration kReplyAllowance = milliseconds(250);
// A shard that is cut off from its cluster still takes calls. After this, a front end gets them.
constexpr Duration kMaxDirectTime = milliseconds(3000);
// Looking for expired calls visits every call, so the looks are this far apart for each.
constexpr std::chrono::nanoseconds kExpiryRestPerCall{250};

struct Result {
  uint64_t id = 0;
  uint64_t code = 0;
  v1::Error::Reason reason = v1::Error::UNSPECIFIED;
  std::string_view response;
  std::string_view error;
  std::optional<v1::Route> route;
};

std::optional<Result> DecodeResult(std::string_view encoded) {
  Result result;
  while (const std::optional<WireField> field = TakeField(encoded)) {
    switch (field->number) {
      case v1::Result::kIdFieldNumber:
        result.id = field->value;
        break;
      case v1::Result::kResponseFieldNumber:
        result.response = field->bytes;
        break;
      case v1::Result::kCodeFieldNumber:
        result.code = field->value;
        break;
      case v1::Result::kReasonFieldNumber:
        result.reason = static_cast<v1::Error::Reason>(field->value);
        break;
      case v1::Result::kErrorFieldNumber:
        result.error = field->bytes;
        break;
      case v1::Result::kRouteFieldNumber:
        if (!result.route.emplace().ParseFromArray(field->bytes.data(), field->bytes.size())) {
          return std::nullopt;
        }
        break;
      default:
        break;
    }
  }
  if (!encoded.empty()) return std::nullopt;
  return result;
}

uint32_t ServerTimeoutMillis(Duration left) {
  const int64_t millis =
      duration_cast<milliseconds>(left - std::min(left / 8, kReplyAllowance)).count();
  return std::clamp<int64_t>(millis, 1, std::numeric_limits<uint32_t>::max());
}

}  // namespace

Session::Session(Poller& poller, const Options& options, Callback<size_t> on_ended)
    : poller_(poller),
      connect_timeout_(options.connect_timeout),
      credentials_(options.credentials),
      on_ended_(std::move(on_ended)),
      router_(poller, *this, options.front_ends, options.route_cache_entries) {
  router_.TendFrontEnds();
}

template <typename Predicate>
std::vector<uint64_t> Session::Select(Predicate wanted) const {
  std::vector<uint64_t> ids;
  for (const auto& [id, call] : calls_) {
    if (wanted(call)) ids.push_back(id);
  }
  std::ranges::sort(ids);
  return ids;
}

void Session::Start(OutgoingCall&& call) {
  const uint64_t id = ++last_id_;
  Route(id, calls_.emplace(id, OpenCall{std::move(call)}).first->second);
  MaybeScheduleTick();
}

void Session::CancelAll() {
  while (!calls_.empty()) {
    for (const uint64_t id : Select([](const OpenCall&) { return true; })) {
      End(id, Cancelled("the client was closed"));
    }
  }
}

void Session::Route(uint64_t id, OpenCall& call) {
  call.target = router_.Choose(call.route_key);
  if (call.target.connection != nullptr) {
    call.waiting_since = {};
    call.target.connection->Send(id);
  } else if (call.waiting_since == Instant{}) {
    call.waiting_since = poller_.Now();
  }
  next_expiry_ = std::min(next_expiry_, Expiry(call));
}

Status Session::Admit(Connection& connection, const std::string& cluster_id) {
  const std::string before = router_.cluster_id();
  KITH_RETURN_IF_ERROR(router_.Admit(connection, cluster_id));
  if (before.empty() || before == router_.cluster_id()) return OkStatus();
  // Another cluster has taken the place of ours. It gets nothing that was meant for the old one.
  const Status replaced =
      FailedPrecondition("another cluster now answers at {}", connection.address());
  const std::vector<uint64_t> begun = Select([](const OpenCall& call) { return call.was_sent; });
  for (auto& [address, other] : router_.connections()) {
    if (&other != &connection) other.Break(replaced);
  }
  for (const uint64_t id : begun) {
    if (calls_.contains(id)) End(id, replaced);
  }
  return OkStatus();
}

void Session::OnOpen(Connection& /*connection*/) {
  const auto is_waiting = [](const OpenCall& call) { return call.target.connection == nullptr; };
  for (const uint64_t id : Select(is_waiting)) Route(id, calls_.at(id));
}

void Session::OnBroken(Connection& connection) {
  const auto was_there = [&](const OpenCall& call) {
    return call.target.connection == &connection;
  };
  for (const uint64_t id : Select(was_there)) {
    OpenCall& call = calls_.at(id);
    // Half the window leaves time for the repeat to arrive while its request id is remembered.
    if (call.is_write && call.was_sent && poller_.Now() - call.started > kRequestIdWindow / 2) {
      End(id, Unavailable("the connection to {} broke ({}), and the write is too old to repeat",
                          connection.address(), connection.failure()));
    } else {
      Route(id, call);
    }
  }
}

void Session::OnRefused(Connection& connection, const Status& why) {
  if (!router_.IsFrontEnd(connection)) return;  // It may be a stranger.
  const auto is_waiting = [](const OpenCall& call) { return call.target.connection == nullptr; };
  for (const uint64_t id : Select(is_waiting)) End(id, why);
}

bool Session::Encode(uint64_t id, Instant now, std::string& batch) {
  const auto found = calls_.find(id);
  if (found == calls_.end()) return true;
  OpenCall& call = found->second;
  if (!batch.empty() && batch.size() + call.request.size() > kBatchBytes) return false;
  const Duration left = call.started + call.timeout - now;
  if (left <= Duration::zero()) return true;  // The next tick ends it.

  std::string head;
  AppendVarintField(head, v1::Call::kIdFieldNumber, id);
  AppendVarintField(
      head, v1::Call::kTimeoutMsFieldNumber,
      ServerTimeoutMillis(call.target.is_front_end ? left : std::min(left, kMaxDirectTime)));
  if (call.target.shard) AppendVarintField(head, v1::Call::kShardFieldNumber, *call.target.shard);
  AppendWrapped(batch, v1::CallBatch::kCallsFieldNumber, head, v1::Call::kRequestFieldNumber,
                call.request);
  call.was_sent = true;
  return true;
}

Status Session::OnResult(Connection& connection, std::string_view encoded) {
  const std::optional<Result> result = DecodeResult(encoded);
  if (!result) return MalformedReply();
  if (result->route) KITH_RETURN_IF_ERROR(router_.Learn(*result->route, connection));
  const auto found = calls_.find(result->id);
  if (found == calls_.end()) return OkStatus();  // It has timed out.

  const Status status =
      Because(result->reason, {static_cast<StatusCode>(result->code), ToAbsl(result->error)});
  OpenCall& call = found->second;
  if (status.ok()) connection.NoteSuccess(result->id);
  // A busy shard lets some urgent calls time out. Taking all the others round by a front end would
  // only add to the load.
  const bool is_only_busy = IsUrgent(call.timeout) && connection.latest_success() > result->id;
  if (!call.target.is_front_end && !is_only_busy &&
      (absl::IsUnavailable(status) || absl::IsDeadlineExceeded(status))) {
    // That shard may be the one that is cut off. A front end gets whatever time is left.
    router_.Avoid(*call.target.shard);
    call.route_key.reset();
    if (call.started + call.timeout - poller_.Now() > 2 * kReplyAllowance) {
      Route(result->id, call);
      return OkStatus();
    }
  }
  End(result->id, status, result->response);
  return OkStatus();
}

void Session::End(uint64_t id, const Status& status, std::string_view response) {
  size_t request_bytes = 0;
  {
    auto entry = calls_.extract(id);
    request_bytes = entry.mapped().request.size();
    entry.mapped().done(status, ToAbsl(response));
  }
  on_ended_(request_bytes);
}

void Session::MaybeScheduleTick() {
  if (calls_.empty() || std::exchange(tick_scheduled_, true)) return;
  next_tick_ = poller_.Now() + kTick;
  poller_.After(kTick, lifetime_.IfAlive([this] {
    tick_scheduled_ = false;
    Tick();
    MaybeScheduleTick();
  }));
}

void Session::Tick() {
  const Instant now = poller_.Now();
  if (const Duration late = now - next_tick_; late > kStall) {
    // Time in which nobody dialled says nothing about the front ends.
    for (auto& [id, call] : calls_) {
      if (call.target.connection == nullptr) {
        call.waiting_since = std::min(now, call.waiting_since + late);
      }
    }
  }
  router_.TendFrontEnds();
  if (now < next_expiry_) return;

  next_expiry_ = Instant::max();
  const std::vector<uint64_t> expired = Select([&](const OpenCall& call) {
    if (Expiry(call) <= now) return true;
    next_expiry_ = std::min(next_expiry_, Expiry(call));
    return false;
  });
  next_expiry_ =
      std::max(next_expiry_, now + duration_cast<Duration>(kExpiryRestPerCall * calls_.size()));
  if (expired.empty()) return;
  for (const uint64_t id : expired) End(id, ExpiryError(calls_.at(id)));
  for (auto& [address, connection] : router_.connections()) {
    connection.DropUnsent([this](uint64_t id) { return !calls_.contains(id); });
  }
}

Instant Session::Expiry(const OpenCall& call) const {
  const Instant deadline = call.started + call.timeout;
  if (call.target.connection != nullptr) return deadline;
  return std::min(deadline, call.waiting_since + connect_timeout_);
}

Status Session::ExpiryError(const OpenCall& call) const {
  if (call.target.connection == nullptr) {
    return Unavailable("cannot reach Kith at {}", router_.DescribeFrontEnds());
  }
  return DeadlineExceeded("no reply from {} within {} ms", call.target.connection->address(),
                          duration_cast<milliseconds>(call.timeout).count());
}

}  // namespace kith::client
