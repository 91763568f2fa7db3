#include "server/host/listener.h"

#include <deque>
#include <map>

#include <google/protobuf/descriptor.h>
#include <grpc/grpc_security_constants.h>
#include <grpcpp/ext/proto_server_reflection_plugin.h>
#include <grpcpp/impl/server_builder_option.h>
#include <grpcpp/resource_quota.h>
#include <grpcpp/security/server_credentials.h>
#include <grpcpp/server.h>
#include <grpcpp/server_builder.h>
#include <grpcpp/server_context.h>
#include <grpcpp/support/async_stream.h>

#include "base/limits.h"
#include "kith/reason.h"
#include "net/grpc/basic_stream.h"
#include "server/host/health_service.h"
#include "server/host/port_check.h"

namespace kith {
namespace {

// This bound is for parcels between servers. The public API checks its own, lower limit.
constexpr int kMaxReceiveBytes = 64 * kMiB;
// gRPC takes in the whole of a message before it looks at its size. Near this bound on its buffers
// it shrinks its windows, and at the bound it cancels calls.
constexpr size_t kMaxGrpcBytes = 512 * kMiB;
constexpr int kMaxCallsPerConnection = 4096;
// A client that is silent for the sum of these is hung up on.
constexpr int kPingMillis = 10'000;
constexpr int kPingTimeoutMillis = 20'000;
// How long gRPC is given to close the connections.
constexpr std::chrono::milliseconds kHangUpTime{300};
// An error travels in a header, escaped to up to three times its size; clients accept 8 KiB.
constexpr size_t kMaxErrorBytes = 2 * kKiB;

grpc::Status ToGrpc(const Status& status) {
  return {static_cast<grpc::StatusCode>(status.code()),
          std::string(MessageOf(status).substr(0, kMaxErrorBytes))};
}

// What protoc would generate for a service whose methods are all raw and asynchronous streams.
// gRPC would take in the request of a unary method before its token could be checked, and on the
// wire the two are alike.
class RawService final : public grpc::Service {
 public:
  explicit RawService(const google::protobuf::ServiceDescriptor& service) {
    using grpc::internal::RpcMethod;
    for (int i = 0; i < service.method_count(); ++i) {
      const Listener::Method& method = *service.method(i);
      AddMethod(new grpc::internal::RpcServiceMethod(paths_.emplace_back(PathOf(method)).c_str(),
                                                     RpcMethod::BIDI_STREAMING, nullptr));
      MarkMethodRaw(i);
    }
  }

  using Service::RequestAsyncBidiStreaming;

 private:
  std::deque<std::string> paths_;
};

class WithoutReflection final : public grpc::ServerBuilderOption {
 public:
  void UpdateArguments(grpc::ChannelArguments* /*arguments*/) override {}
  void UpdatePlugins(std::vector<std::unique_ptr<grpc::ServerBuilderPlugin>>* plugins) override {
    plugins->clear();
  }
};

// Callers need no certificate, but one that is shown must be good.
std::shared_ptr<grpc::ServerCredentials> CredentialsOf(const Tls& tls) {
  if (!tls.enabled()) return grpc::InsecureServerCredentials();
  grpc::SslServerCredentialsOptions options(GRPC_SSL_REQUEST_CLIENT_CERTIFICATE_AND_VERIFY);
  options.pem_root_certs = tls.authority;
  options.pem_key_cert_pairs = {{tls.key, tls.certificate}};
  return grpc::SslServerCredentials(options);
}

struct CallState : Origin {
  std::string address() const override { return context.peer(); }

  std::string authorization() const override { return Header(kAuthorizationHeader); }
  std::string braid() const override { return Header(kBraidHeader); }

  std::string Header(const char* name) const {
    const auto& headers = context.client_metadata();
    const auto found = headers.find(name);
    return found == headers.end() ? "" : std::string(found->second.begin(), found->second.end());
  }

  std::string certificate() const override {
    const auto facts = context.auth_context();
    if (facts == nullptr) return "";
    const auto found = facts->FindPropertyValues(GRPC_X509_PEM_CERT_PROPERTY_NAME);
    return found.empty() ? "" : std::string(found.front().begin(), found.front().end());
  }

  const Presence& presence() const override { return caller; }

  auto& stream() { return reader_writer; }

  grpc::ServerContext context;
  grpc::ServerAsyncReaderWriter<grpc::ByteBuffer, grpc::ByteBuffer> reader_writer{&context};
  grpc::ByteBuffer incoming;
  Presence caller = Presence::Watched();
};

class GrpcUnaryCall final : public UnaryCall, private BasicStream<MessageStream, CallState> {
 public:
  explicit GrpcUnaryCall(std::shared_ptr<CallState> state) : BasicStream(std::move(state)) {}

  const Origin& origin() const override { return call(); }
  void ReadRequest(ReadCallback done) override { Read(std::move(done)); }

  std::optional<Duration> TimeLeft() const override {
    const auto deadline = call().context.deadline();
    if (deadline == std::chrono::system_clock::time_point::max()) return std::nullopt;
    return std::chrono::duration_cast<Duration>(deadline - std::chrono::system_clock::now());
  }

  void Respond(StatusOr<std::string> response, Task sent) override {
    MarkFinished();
    void* tag = Then([sent = std::move(sent)](bool /*ok*/) mutable { sent(); });
    if (const auto reason = ReasonOf(response.status()); reason != v1::Error::UNSPECIFIED)
      call().context.AddTrailingMetadata("kith-reason", v1::Error::Reason_Name(reason));
    if (!response.ok()) return call().stream().Finish(ToGrpc(response.status()), tag);
    call().stream().WriteAndFinish(ToBuffer(*std::move(response)), {}, grpc::Status::OK, tag);
  }

 private:
  void ReadsEnded(ReadCallback done) override {
    done(call().caller.has_left() ? Cancelled("the caller has gone")
                                  : InvalidArgument("the call has no request"));
  }
};

class GrpcAcceptedStream final : public BasicStream<AcceptedStream, CallState> {
 public:
  using BasicStream::BasicStream;

  const Origin& origin() const override { return call(); }

  void Finish(const Status& status, Task done) override {
    call().stream().Finish(ToGrpc(status), Then([this, done = std::move(done)](bool) mutable {
                             MarkFinished();
                             done();
                           }));
  }

 private:
  void ReadsEnded(ReadCallback done) override { done(OutOfRange("the caller sends no more")); }
};

class GrpcListener final : public Listener {
 public:
  explicit GrpcListener(std::unique_ptr<Acceptor> acceptor) : acceptor_(std::move(acceptor)) {}

  ~GrpcListener() override {
    acceptor_->HangUp();
    if (server_ != nullptr) server_->Shutdown(std::chrono::system_clock::now() + kHangUpTime);
    poller_->Stop();
    // gRPC never hands back the tag for the end of a call that has not begun.
    for (const Door& door : doors_) {
      if (!door.next.expired()) delete static_cast<Callback<bool>*>(door.end_tag);
    }
  }

  Status Start(const Options& options) {
    const Address& address = options.address;
    grpc::reflection::InitProtoReflectionServerBuilderPlugin();
    grpc::ServerBuilder builder;
    if (!options.reflects) builder.SetOption(std::make_unique<WithoutReflection>());
    builder.SetMaxReceiveMessageSize(kMaxReceiveBytes);
    builder.SetResourceQuota(grpc::ResourceQuota().Resize(kMaxGrpcBytes));
    builder.AddChannelArgument(GRPC_ARG_ENABLE_PER_MESSAGE_DECOMPRESSION, 0);  // See TakeBytes.
    builder.AddChannelArgument(GRPC_ARG_ENABLE_CHANNELZ, 0);
    builder.AddChannelArgument(GRPC_ARG_MAX_CONCURRENT_STREAMS, kMaxCallsPerConnection);
    builder.AddChannelArgument(GRPC_ARG_KEEPALIVE_TIME_MS, kPingMillis);
    builder.AddChannelArgument(GRPC_ARG_KEEPALIVE_TIMEOUT_MS, kPingTimeoutMillis);
    builder.AddChannelArgument(GRPC_ARG_KEEPALIVE_PERMIT_WITHOUT_CALLS, 1);
    builder.AddChannelArgument(GRPC_ARG_HTTP2_MAX_PINGS_WITHOUT_DATA, 0);
    // Frequent pings are how clients tell that a server hangs. 0 allows any number.
    builder.AddChannelArgument(GRPC_ARG_HTTP2_MAX_PING_STRIKES, 0);
    entrance_ = builder.experimental().AddExternalConnectionAcceptor(
        grpc::ServerBuilder::experimental_type::ExternalConnectionType::FROM_FD,
        CredentialsOf(options.tls));
    std::set<std::string> names;
    for (const auto* service : options.services) {
      builder.RegisterService(&services_.try_emplace(service, *service).first->second);
      names.insert(service->full_name());
    }
    builder.RegisterService(&health_.emplace(std::move(names)));
    std::unique_ptr<grpc::ServerCompletionQueue> queue = builder.AddCompletionQueue();
    queue_ = queue.get();
    server_ = builder.BuildAndStart();
    poller_ = Poller::Start("kith-serve", std::move(queue));
    if (server_ == nullptr) return FailedPrecondition("cannot listen on {}", address.ToString());
    address_ = {address.host, acceptor_->port()};
    Acceptor::Hooks hooks{.on_connection = [this](int fd) {
      grpc::experimental::ExternalConnectionAcceptor::NewConnectionParameters connection;
      connection.fd = fd;
      entrance_->HandleNewConnection(&connection);
    }};
    if (options.on_deaf) hooks.on_deaf = options.on_deaf;
    acceptor_->Start(std::move(hooks));
    return OkStatus();
  }

  const Address& address() const override { return address_; }
  const std::shared_ptr<Poller>& poller() override { return poller_; }
  const Acceptor& acceptor() const override { return *acceptor_; }

  void SetServing(bool serving) override { health_->SetServing(serving); }

  void AcceptUnary(const Method& method, Callback<std::unique_ptr<UnaryCall>> accept) override {
    OpenDoor(method, [accept = std::move(accept)](std::shared_ptr<CallState> state) mutable {
      accept(std::make_unique<GrpcUnaryCall>(std::move(state)));
    });
  }

  void AcceptStreams(const Method& method, Admit admit,
                     Callback<std::unique_ptr<AcceptedStream>> accept) override {
    OpenDoor(method,
             [this, acceptor = StreamAcceptor{std::move(admit), std::move(accept)}](
                 const std::shared_ptr<CallState>& state) mutable { Greet(acceptor, state); });
  }

  void NameCluster(std::function<std::string()> cluster_id) override {
    cluster_id_ = std::move(cluster_id);
  }

  void StopAccepting() override {
    // gRPC would answer a late call with Cancelled, which callers do not repeat. A connection that
    // ends gives them Unavailable.
    acceptor_->HangUp();
    accepting_ = false;
  }

 private:
  struct StreamAcceptor {
    Admit admit;
    Callback<std::unique_ptr<AcceptedStream>> accept;
  };

  // Where the calls of one method come in.
  struct Door {
    const Method& method;
    Callback<std::shared_ptr<CallState>> on_call;
    // The call that is awaited, and the tag that keeps it until it has ended.
    std::weak_ptr<CallState> next;
    void* end_tag = nullptr;
  };

  void OpenDoor(const Method& method, Callback<std::shared_ptr<CallState>> on_call) {
    Await(doors_.emplace_back(Door{method, std::move(on_call)}));
  }

  void Await(Door& door) {
    const auto state = std::make_shared<CallState>();
    door.next = state;
    door.end_tag = Poller::Tag([state](bool /*ok*/) { state->caller.Leave(); });
    state->context.AsyncNotifyWhenDone(door.end_tag);
    void* tag = Poller::Tag([this, &door, state](bool ok) {
      if (!ok || !accepting_) return;
      Await(door);
      door.on_call(state);
    });
    services_.at(door.method.service())
        .RequestAsyncBidiStreaming(door.method.index(), &state->context, &state->stream(), queue_,
                                   queue_, tag);
  }

  void Greet(StreamAcceptor& acceptor, const std::shared_ptr<CallState>& state) {
    if (const Status admitted = acceptor.admit(*state); !admitted.ok()) {
      return state->stream().Finish(ToGrpc(admitted), Poller::Tag([state](bool /*sent*/) {}));
    }
    state->context.AddInitialMetadata(kAcceptedHeader, "1");
    if (const std::string cluster = cluster_id_ ? cluster_id_() : ""; !cluster.empty()) {
      state->context.AddInitialMetadata(kClusterHeader, cluster);
    }
    state->stream().SendInitialMetadata(Poller::Tag([this, &acceptor, state](bool sent) {
      if (sent && accepting_) acceptor.accept(std::make_unique<GrpcAcceptedStream>(state));
    }));
  }

  const std::unique_ptr<Acceptor> acceptor_;
  Address address_;
  std::map<const google::protobuf::ServiceDescriptor*, RawService> services_;
  std::optional<HealthService> health_;
  std::shared_ptr<Poller> poller_;
  grpc::ServerCompletionQueue* queue_ = nullptr;  // Owned by the poller.
  std::unique_ptr<grpc::Server> server_;
  std::unique_ptr<grpc::experimental::ExternalConnectionAcceptor> entrance_;

  // Used on the poller only.
  std::deque<Door> doors_;
  std::function<std::string()> cluster_id_;
  bool accepting_ = true;
};

}  // namespace

StatusOr<std::unique_ptr<Listener>> Listener::Bind(const Options& options) {
  KITH_RETURN_IF_ERROR(CheckCanListen(options.address));
  KITH_ASSIGN_OR_RETURN(auto acceptor, Acceptor::Bind(options.address));
  auto listener = std::make_unique<GrpcListener>(std::move(acceptor));
  KITH_RETURN_IF_ERROR(listener->Start(options));
  return listener;
}

std::string PathOf(const Listener::Method& method) {
  return fmt::format("/{}/{}", method.service()->full_name(), method.name());
}

}  // namespace kith
