#include "cluster/meta/etcd_client.h"

#include <algorithm>
#include <atomic>
#include <map>
#include <thread>

#include <absl/strings/ascii.h>
#include <grpcpp/generic/generic_stub.h>
#include <grpcpp/grpcpp.h>

#include "base/disk_file.h"
#include "base/limits.h"
#include "cluster/meta/etcd_errors.h"
#include "kith/internal/etcd.pb.h"
#include "net/grpc/channel.h"

namespace kith {
namespace {

// No further member is tried once a call is this old.
constexpr Duration kFailoverTime = std::chrono::milliseconds(2500);
// Checking a password is slow by design, so one that has been refused is not offered at every call.
constexpr EtcdMethod kLogIn{"/etcdserverpb.Auth/Authenticate", std::chrono::seconds(3), true};
constexpr Duration kLoginRest = std::chrono::seconds(2);
constexpr int kMaxLoginsPerCall = 2;
constexpr size_t kMaxPasswordBytes = 4 * kKiB;

// One request to one member. A stream that carries one message each way, as LeaseKeepAlive does
// here, is the same on the wire as a unary call.
struct Attempt {
  Attempt(const std::shared_ptr<grpc::Channel>& channel, const EtcdMethod& method,
          const std::string& request, const std::string& token, grpc::CompletionQueue& queue) {
    context.set_deadline(std::chrono::system_clock::now() + method.patience);
    // A member that is cut off from the others then refuses at once.
    context.AddMetadata("hasleader", "true");
    if (!token.empty()) context.AddMetadata("token", token);
    const grpc::Slice slice(request);
    reader = grpc::GenericStub(channel).PrepareUnaryCall(&context, method.path,
                                                         grpc::ByteBuffer(&slice, 1), &queue);
  }

  // Sends the request. The queue yields `this` as the tag when the attempt has ended.
  void Start() {
    reader->StartCall();
    reader->Finish(&reply, &status, this);
  }

  grpc::ClientContext context;
  std::unique_ptr<grpc::GenericClientAsyncResponseReader> reader;
  grpc::ByteBuffer reply;
  grpc::Status status;
};

std::string Flatten(const grpc::ByteBuffer& buffer) {
  std::vector<grpc::Slice> slices;
  std::ignore = buffer.Dump(&slices);
  std::string bytes;
  bytes.reserve(buffer.Length());
  for (const grpc::Slice& slice : slices) {
    bytes.append(reinterpret_cast<const char*>(slice.begin()), slice.size());
  }
  return bytes;
}

class GrpcEtcdClient final : public EtcdClient {
 public:
  GrpcEtcdClient(Executor& executor, std::vector<EtcdMember> members, EtcdLogin login)
      : executor_(executor), login_(std::move(login)), needs_login_(!login_.user.empty()) {
    for (EtcdMember& member : members) {
      auto channel = MakeChannel(member.address, member.tls, ChannelPeer::kEtcd);
      members_.push_back({std::move(member), std::move(channel)});
    }
    poller_ = std::thread([this] { Poll(); });
  }

  ~GrpcEtcdClient() override {
    for (auto& [tag, call] : calls_) call.attempt->context.TryCancel();
    queue_.Shutdown();
    ExpectEvent();
    poller_.join();
  }

  void Call(const EtcdMethod& method, std::string request,
            Callback<StatusOr<std::string>> done) override {
    Begin({.method = method,
           .request = std::move(request),
           .done = std::move(done),
           .started = executor_.Now()});
  }

  void CallAndWait(const EtcdMethod& method, const std::string& request) override {
    // Every member is asked at once, since there is no time to find out which are alive.
    grpc::CompletionQueue queue;
    std::vector<std::unique_ptr<Attempt>> attempts;
    for (const Member& member : members_) {
      attempts.push_back(std::make_unique<Attempt>(member.channel, method, request, token_, queue));
      attempts.back()->Start();
    }
    queue.Shutdown();
    void* tag = nullptr;
    for (bool ok = false; queue.Next(&tag, &ok);) {
      if (!static_cast<Attempt*>(tag)->status.ok()) continue;
      for (const auto& attempt : attempts) attempt->context.TryCancel();
    }
  }

  bool connected() const override {
    const Member& member = members_[current_];
    return member.answering && member.channel->GetState(false) == GRPC_CHANNEL_READY;
  }

 private:
  struct Member : EtcdMember {
    std::shared_ptr<grpc::Channel> channel;
    bool answering = false;
    Instant renewed{};  // When `channel` last replaced another.
  };

  struct OpenCall {
    EtcdMethod method;
    std::string request;
    Callback<StatusOr<std::string>> done;
    Instant started;
    bool is_login = false;
    int logins = 0;  // How many logins the call has waited for.
    uint64_t token_number = 0;
    size_t attempts = 0;
    size_t member = 0;
    std::unique_ptr<Attempt> attempt;
  };

  void Begin(OpenCall call) {
    if (!needs_login_) return Send(std::move(call));
    ++call.logins;
    awaiting_login_.push_back(std::move(call));
    if (awaiting_login_.size() == 1) executor_.Post(lifetime_.IfAlive([this] { LogIn(); }));
  }

  void LogIn() {
    if (executor_.Now() < next_login_) return ReleaseCalls(login_refusal_);
    StatusOr<std::string> password = ReadEtcdPassword(login_);
    if (!password.ok()) return OnLogin(password.status());
    etcd::AuthenticateRequest request;
    request.set_name(login_.user);
    request.set_password(*std::move(password));
    Send({.method = kLogIn,
          .request = request.SerializeAsString(),
          .done = [this](const StatusOr<std::string>& reply) { OnLogin(reply); },
          .started = executor_.Now(),
          .is_login = true});
  }

  void OnLogin(const StatusOr<std::string>& reply) {
    if (absl::IsUnauthenticated(reply.status())) {
      login_refusal_ = reply.status();
      next_login_ = executor_.Now() + kLoginRest;
    }
    if (!reply.ok()) return ReleaseCalls(reply.status());
    etcd::AuthenticateResponse response;
    // gRPC aborts on a header that it cannot send.
    if (!response.ParseFromString(*reply) ||
        !std::ranges::all_of(response.token(), absl::ascii_isgraph)) {
      return ReleaseCalls(Unavailable("etcd's reply is malformed"));
    }
    token_ = response.token();
    ++token_number_;
    needs_login_ = false;
    ReleaseCalls(OkStatus());
  }

  void ReleaseCalls(const Status& login) {
    for (OpenCall& call : std::exchange(awaiting_login_, {})) {
      login.ok() ? Send(std::move(call)) : call.done(login);
    }
  }

  void Send(OpenCall call) {
    call.token_number = token_number_;
    call.member = current_;
    ++call.attempts;
    call.attempt = std::make_unique<Attempt>(members_[current_].channel, call.method, call.request,
                                             call.is_login ? "" : token_, queue_);
    Attempt* attempt = call.attempt.get();
    calls_.emplace(attempt, std::move(call));
    attempt->Start();
    ExpectEvent();
  }

  void ExpectEvent() {
    ++expected_events_;
    expected_events_.notify_one();
  }

  // The only code that runs on `poller_`. It stays out of gRPC while no call is open: any thread in
  // there may be given the process's sockets to read, and must then wake the thread that wants
  // them.
  void Poll() {
    void* tag = nullptr;
    for (bool ok = false;; --expected_events_) {
      expected_events_.wait(0);
      if (!queue_.Next(&tag, &ok)) return;
      executor_.Post(
          lifetime_.IfAlive([this, tag] { Ended(std::move(calls_.extract(tag).mapped())); }));
    }
  }

  void Ended(OpenCall call) {
    const grpc::Status& outcome = call.attempt->status;
    Member& member = members_[call.member];
    member.answering = true;
    if (outcome.ok()) return call.done(Flatten(call.attempt->reply));
    const Status error(static_cast<StatusCode>(outcome.error_code()), outcome.error_message());
    const EtcdFault fault = FaultOf(error);
    if (fault == EtcdFault::kNoLogins && call.is_login) return call.done(std::string());
    if (fault == EtcdFault::kNoToken && !call.is_login && !login_.user.empty()) {
      needs_login_ |= call.token_number == token_number_;
      if (call.logins < kMaxLoginsPerCall && call.attempts <= members_.size() + kMaxLoginsPerCall) {
        return Begin(std::move(call));
      }
    }
    if (fault == EtcdFault::kSilent || fault == EtcdFault::kBusy) {
      LeaveMember(call, error);
      if ((call.method.repeatable || fault == EtcdFault::kBusy) &&
          call.attempts < members_.size() && executor_.Now() - call.started < kFailoverTime) {
        return Send(std::move(call));
      }
    }
    call.done(ExplainEtcdError(error, member.address, login_.user));
  }

  void LeaveMember(const OpenCall& call, const Status& error) {
    Member& member = members_[call.member];
    member.answering = false;
    if (current_ == call.member) current_ = (current_ + 1) % members_.size();
    // After a partition, TCP may wait minutes before it tries the old connection again.
    if (absl::IsDeadlineExceeded(error) && member.renewed <= call.started) {
      member.channel = MakeChannel(member.address, member.tls, ChannelPeer::kEtcd);
      member.renewed = executor_.Now();
    }
  }

  Executor& executor_;
  const EtcdLogin login_;
  bool needs_login_;
  std::string token_;
  uint64_t token_number_ = 0;
  // Calls wait here for at most one login, which has a deadline like any call.
  std::vector<OpenCall> awaiting_login_;
  Status login_refusal_;
  Instant next_login_{};
  grpc::CompletionQueue queue_;
  std::vector<Member> members_;
  size_t current_ = 0;
  // The open calls, by the tag of their attempt. The map stays small: each ends within its
  // deadline, and the roles keep only a few open.
  std::map<void*, OpenCall> calls_;
  Lifetime lifetime_;
  std::atomic<int> expected_events_ = 0;
  std::thread poller_;
};

}  // namespace

StatusOr<std::string> ReadEtcdPassword(const EtcdLogin& login) {
  StatusOr<std::string> password = ReadFile(login.password_file, kMaxPasswordBytes);
  if (!password.ok()) {
    return Unauthenticated("--etcd-password-file: {}", MessageOf(password.status()));
  }
  while (password->ends_with('\n') || password->ends_with('\r')) password->pop_back();
  if (!password->empty()) return password;
  return Unauthenticated("--etcd-password-file: {} is empty", login.password_file);
}

std::unique_ptr<EtcdClient> EtcdClient::Create(Executor& executor, std::vector<EtcdMember> members,
                                               EtcdLogin login) {
  return std::make_unique<GrpcEtcdClient>(executor, std::move(members), std::move(login));
}

}  // namespace kith
