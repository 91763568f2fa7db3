#include "meta/etcd_client.h"

#include <atomic>
#include <map>
#include <thread>

#include <grpcpp/generic/generic_stub.h>
#include <grpcpp/grpcpp.h>

#include "base/ids.h"
#include "rpc/grpc/channel.h"

namespace kith {
namespace {

// No further member is tried once a call is this old.
constexpr Duration kFailoverTime = std::chrono::milliseconds(2500);

// One request to one member. A stream that carries one message each way, as LeaseKeepAlive does
// here, is the same on the wire as a unary call.
struct Attempt {
  Attempt(const std::shared_ptr<grpc::Channel>& channel, const EtcdMethod& method,
          const std::string& request, grpc::CompletionQueue& queue) {
    context.set_deadline(std::chrono::system_clock::now() + method.patience);
    // A member that is cut off from the others then refuses at once.
    context.AddMetadata("hasleader", "true");
    const grpc::Slice slice(request);
    reader = grpc::GenericStub(channel).PrepareUnaryCall(&context, method.path,
                                                         grpc::ByteBuffer(&slice, 1), &queue);
  }

  // The queue yields `this` when it has ended.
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

// Whether another member would give the same answer.
bool IsRefusal(grpc::StatusCode code) {
  return code == grpc::NOT_FOUND || code == grpc::INVALID_ARGUMENT || code == grpc::OUT_OF_RANGE ||
         code == grpc::RESOURCE_EXHAUSTED;
}

class GrpcEtcdClient final : public EtcdClient {
 public:
  GrpcEtcdClient(Executor& executor, std::vector<EtcdMember> members) : executor_(executor) {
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
    Send({.method = method,
          .request = std::move(request),
          .done = std::move(done),
          .started = executor_.Now()});
  }

  void CallAndWait(const EtcdMethod& method, const std::string& request) override {
    // All members at once: there is no time to find out which of them are alive.
    grpc::CompletionQueue queue;
    std::vector<std::unique_ptr<Attempt>> attempts;
    for (const Member& member : members_) {
      attempts.push_back(std::make_unique<Attempt>(member.channel, method, request, queue));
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
    size_t attempts = 0;
    size_t member = 0;
    std::unique_ptr<Attempt> attempt;
  };

  void Send(OpenCall call) {
    call.member = current_;
    ++call.attempts;
    call.attempt =
        std::make_unique<Attempt>(members_[current_].channel, call.method, call.request, queue_);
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
          lifetime_.Guard([this, tag] { Ended(std::move(calls_.extract(tag).mapped())); }));
    }
  }

  void Ended(OpenCall call) {
    const grpc::Status status = call.attempt->status;
    Member& member = members_[call.member];
    member.answering = status.ok() || IsRefusal(status.error_code());
    if (status.ok()) return call.done(Flatten(call.attempt->reply));
    if (!member.answering) {
      if (current_ == call.member) current_ = (current_ + 1) % members_.size();
      // After a partition, TCP may wait minutes before it tries the old connection again.
      if (status.error_code() == grpc::DEADLINE_EXCEEDED && member.renewed <= call.started) {
        member.channel = MakeChannel(member.address, member.tls, ChannelPeer::kEtcd);
        member.renewed = executor_.Now();
      }
      if (call.method.repeatable && call.attempts < members_.size() &&
          executor_.Now() - call.started < kFailoverTime) {
        return Send(std::move(call));
      }
    }
    const bool lease_ended = status.error_code() == grpc::NOT_FOUND;
    call.done(
        Status(lease_ended ? StatusCode::kNotFound : StatusCode::kUnavailable,
               fmt::format("etcd at {}: {}", member.address, Printable(status.error_message()))));
  }

  Executor& executor_;
  grpc::CompletionQueue queue_;
  std::vector<Member> members_;
  size_t current_ = 0;
  // By attempt. Each ends within its deadline, and the roles keep only a few open.
  std::map<void*, OpenCall> calls_;
  Lifetime lifetime_;
  std::atomic<int> expected_events_ = 0;
  std::thread poller_;
};

}  // namespace

std::unique_ptr<EtcdClient> EtcdClient::Create(Executor& executor,
                                               std::vector<EtcdMember> members) {
  return std::make_unique<GrpcEtcdClient>(executor, std::move(members));
}

}  // namespace kith
