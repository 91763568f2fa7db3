#include "kith/client.h"

#include <algorithm>
#include <array>
#include <atomic>

#include <absl/strings/ascii.h>
#include <absl/strings/escaping.h>
#include <absl/strings/str_cat.h>
#include <absl/synchronization/mutex.h>

#include "base/check.h"
#include "base/mutex.h"
#include "calls/calls.h"
#include "client/session.h"
#include "net/grpc/address.h"
#include "runtime/threads.h"

namespace kith {
namespace {

using client::OutgoingCall;
using client::Session;

constexpr size_t kMaxTokenBytes = 1024;
// Longer timeouts, such as milliseconds::max(), are cut to this so that sums cannot overflow.
constexpr std::chrono::milliseconds kMaxTimeout = std::chrono::hours(24 * 40);

Duration Bounded(std::chrono::milliseconds timeout) {
  return std::clamp(timeout, std::chrono::milliseconds::zero(), kMaxTimeout);
}

// 96 random bits in 16 characters. Ids are short because the cluster stores each for a while.
std::string RandomIdPrefix() {
  const std::array<uint64_t, 2> bits = {RandomSeed(), RandomSeed()};
  return absl::WebSafeBase64Escape({reinterpret_cast<const char*>(bits.data()), 12});
}

// Counts the unanswered calls, and makes callers wait. Thread-safe.
class Window {
 public:
  Window(size_t max_calls, size_t max_bytes) : max_calls_(max_calls), max_bytes_(max_bytes) {}

  void Enter(size_t bytes, bool wait_for_room) {
    const MutexLock lock(mutex_);
    while (wait_for_room && !HasRoom()) room_.Wait(mutex_);
    ++calls_;
    bytes_ += bytes;
  }

  void Leave(size_t calls, size_t bytes) {
    const MutexLock lock(mutex_);
    calls_ -= calls;
    bytes_ -= bytes;
    if (HasRoom()) room_.NotifyAll();
    if (calls_ == 0) empty_.NotifyAll();
  }

  void WaitUntilEmpty() {
    const MutexLock lock(mutex_);
    while (calls_ > 0) empty_.Wait(mutex_);
  }

 private:
  bool HasRoom() const ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_) {
    return calls_ < max_calls_ && bytes_ < max_bytes_;
  }

  const size_t max_calls_;
  const size_t max_bytes_;
  Mutex mutex_;
  CondVar room_;
  CondVar empty_;
  size_t calls_ ABSL_GUARDED_BY(mutex_) = 0;
  size_t bytes_ ABSL_GUARDED_BY(mutex_) = 0;
};

// The part of the client that callers' threads touch. The rest is the Session, on the poller.
class StreamClient final : public Client {
 public:
  StreamClient(const ClientOptions& options, const Session::Options& session_options)
      : timeout_(options.timeout),
        window_(options.max_calls, options.max_call_bytes),
        // Once for a batch of results: a caller woken for each call would send batches of one.
        leave_window_(*poller_, [this] {
          window_.Leave(std::exchange(ended_calls_, 0), std::exchange(ended_bytes_, 0));
        }) {
    poller_->Post([this, session_options] {
      session_.emplace(*poller_, session_options, [this](size_t bytes) { Ended(bytes); });
    });
  }

  ~StreamClient() override {
    KITH_CHECK(!InCallback());
    RunAndWait(*poller_, [this] {
      session_->CancelAll();
      session_.reset();
    });
    window_.WaitUntilEmpty();
    poller_->Stop();
  }

  void Wait() override {
    KITH_CHECK(!InCallback());
    window_.WaitUntilEmpty();
  }

 protected:
  void Start(v1::Request request, Timeout timeout, EncodedCallback done) override {
    OutgoingCall call{.timeout = Bounded(timeout.value_or(timeout_)), .done = std::move(done)};
    if (std::string* id = MutableRequestId(request)) {
      call.is_write = true;
      if (id->empty()) *id = absl::StrCat(id_prefix_, absl::Hex(++last_request_id_));
    }
    if (const std::string* user = SubjectOf(request)) call.route_key = client::RouteKey(*user);
    const size_t bytes = request.ByteSizeLong();
    if (bytes > client::kMaxRequestBytes) {
      return Refuse(std::move(call.done),
                    InvalidArgument("the request is {} bytes, over the limit of {} MiB a message",
                                    bytes, kMaxMessageBytes / kMiB));
    }
    call.request.resize(bytes);
    request.SerializeWithCachedSizesToArray(reinterpret_cast<uint8_t*>(call.request.data()));

    const bool in_callback = InCallback();
    window_.Enter(bytes, !in_callback);
    call.started = poller_->Now();
    if (in_callback) return Begin(std::move(call));
    poller_->Post([this, call = std::move(call)]() mutable { Begin(std::move(call)); });
  }

  bool InCallback() const override { return poller_->IsCurrentThread(); }

 private:
  void Begin(OutgoingCall&& call) {
    if (session_) return session_->Start(std::move(call));
    Answer(std::move(call.done), Cancelled("the client was closed"), call.request.size());
  }

  void Refuse(EncodedCallback done, Status why) {
    window_.Enter(0, !InCallback());
    Answer(std::move(done), std::move(why), 0);
  }

  // Ends a call that is in the window but not in the session.
  void Answer(EncodedCallback done, Status why, size_t bytes) {
    poller_->Post([this, done = std::move(done), why = std::move(why), bytes]() mutable {
      std::exchange(done, nullptr)(why, {});
      Ended(bytes);
    });
  }

  void Ended(size_t bytes) {
    ++ended_calls_;
    ended_bytes_ += bytes;
    leave_window_.Request();
  }

  const std::chrono::milliseconds timeout_;
  const std::string id_prefix_ = RandomIdPrefix();
  const std::unique_ptr<Poller> poller_ = Poller::Start("kith-client");
  std::atomic<uint64_t> last_request_id_ = 0;
  Window window_;

  // Used on the poller only.
  std::optional<Session> session_;
  size_t ended_calls_ = 0;
  size_t ended_bytes_ = 0;
  Deferred leave_window_;
};

StatusOr<std::vector<std::string>> FrontEndsOf(const ClientOptions& options) {
  std::vector<std::string> front_ends;
  for (const std::string& list : options.addresses) {
    for (std::string& text : SplitAddresses(list)) {
      KITH_ASSIGN_OR_RETURN(const Address address, ParseAddress(text));
      if (address.port == 0) return InvalidArgument("the address {} has port 0", Quote(text));
      if (!options.token.empty() && options.tls_authority.empty() && !options.insecure &&
          !address.IsLoopback()) {
        return InvalidArgument("without TLS, the token could be read on its way to {}",
                               Quote(text));
      }
      if (std::ranges::count(front_ends, text) == 0) front_ends.push_back(std::move(text));
    }
  }
  if (front_ends.empty()) return InvalidArgument("no address of a front end is given");
  return front_ends;
}

}  // namespace

StatusOr<std::unique_ptr<Client>> Client::Connect(const ClientOptions& options) {
  KITH_ASSIGN_OR_RETURN(std::vector<std::string> front_ends, FrontEndsOf(options));
  if (options.timeout.count() <= 0 || options.connect_timeout.count() <= 0) {
    return InvalidArgument("a client's timeouts must be positive");
  }
  if (options.max_calls == 0 || options.max_call_bytes == 0) {
    return InvalidArgument("a client's window must have room for a call");
  }
  if (options.token.size() > kMaxTokenBytes ||
      !std::ranges::all_of(options.token, absl::ascii_isgraph)) {
    return InvalidArgument("a token is one word of at most {} ASCII characters", kMaxTokenBytes);
  }
  if (!options.tls_authority.empty() &&
      options.tls_authority.find("-----BEGIN CERTIFICATE-----") == std::string::npos) {
    return InvalidArgument("the TLS authority is not a PEM certificate");
  }
  // Debian builds Abseil with its deadlock detector set to abort, and gRPC's own locks can trip it.
  absl::SetMutexDeadlockDetectionMode(absl::OnDeadlockCycle::kIgnore);
  return std::make_unique<StreamClient>(
      options, Session::Options{.front_ends = std::move(front_ends),
                                .connect_timeout = Bounded(options.connect_timeout),
                                .route_cache_entries = options.route_cache_entries,
                                .credentials = {{options.tls_authority}, options.token}});
}

}  // namespace kith
