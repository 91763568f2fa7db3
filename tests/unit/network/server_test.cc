// The server as any gRPC client sees it.
#include <future>

#include <gmock/gmock.h>
#include <grpcpp/channel.h>
#include <grpcpp/impl/codegen/client_unary_call.h>
#include <grpcpp/support/sync_stream.h>

#include "base/wire_fields.h"
#include "fake_server.h"
#include "kith/internal/health.grpc.pb.h"
#include "net/grpc/basic_stream.h"
#include "net/grpc/channel.h"
#include "runtime/threads.h"
#include "server/host/api_server.h"
#include "support/testing.h"

namespace kith::test {
namespace {

using grpc::internal::RpcMethod;
using std::chrono::minutes;
using ::testing::HasSubstr;

Status FromGrpc(const grpc::Status& status) {
  return {static_cast<StatusCode>(status.error_code()), status.error_message()};
}

std::string BytesField(uint32_t number, std::string_view bytes) {
  std::string field;
  AppendField(field, number, bytes);
  return field;
}

grpc::ClientContext* Compressing(grpc::ClientContext& context, grpc_compression_algorithm how) {
  context.set_compression_algorithm(how);
  return &context;
}

// A blocking Stream.Calls.
class RawStream {
 public:
  explicit RawStream(const std::string& address,
                     grpc_compression_algorithm compression = GRPC_COMPRESS_NONE)
      : channel_(MakeChannel(address)),
        stream_(
            grpc::internal::ClientReaderWriterFactory<grpc::ByteBuffer, grpc::ByteBuffer>::Create(
                channel_.get(), RpcMethod("/kith.v1.Stream/Calls", RpcMethod::BIDI_STREAMING),
                Compressing(context_, compression))) {}

  void Cancel() { context_.TryCancel(); }

  void Write(std::string message) { stream_->Write(ToBuffer(std::move(message))); }

  // Sends `count` calls in one message, numbered from 0.
  void Write(const v1::FeedRequest& request, size_t count, uint32_t timeout_ms = 0) {
    v1::CallBatch batch;
    for (size_t id = 0; id < count; ++id) {
      v1::Call& call = *batch.add_calls();
      call.set_id(id);
      call.set_timeout_ms(timeout_ms);
      *call.mutable_request()->mutable_feed() = request;
    }
    Write(batch.SerializeAsString());
  }

  // Says that there are no more calls, and reads to the end.
  Status Finish(const std::function<void(const v1::Result&)>& visit = [](const auto&) {}) {
    stream_->WritesDone();
    for (grpc::ByteBuffer buffer; stream_->Read(&buffer); ++messages_) {
      EXPECT_LE(buffer.Length(), kMaxMessageBytes);
      v1::ResultBatch batch;
      EXPECT_TRUE(batch.ParseFromString(TakeBytes(buffer).value()));
      for (const v1::Result& result : batch.results()) visit(result);
    }
    return FromGrpc(stream_->Finish());
  }

  size_t messages() const { return messages_; }

 private:
  const std::shared_ptr<grpc::Channel> channel_;
  grpc::ClientContext context_;
  const std::unique_ptr<grpc::ClientReaderWriter<grpc::ByteBuffer, grpc::ByteBuffer>> stream_;
  size_t messages_ = 0;
};

class ServerTest : public ::testing::Test {
 protected:
  // On the wire, this is also a stream of one message each way.
  StatusOr<std::string> Unary(const std::string& path, std::string request,
                              std::optional<Duration> timeout = {}) {
    grpc::ClientContext context;
    if (timeout) context.set_deadline(std::chrono::system_clock::now() + *timeout);
    grpc::ByteBuffer response;
    KITH_RETURN_IF_ERROR(FromGrpc(grpc::internal::BlockingUnaryCall(
        channel.get(), RpcMethod(path.c_str(), RpcMethod::NORMAL_RPC),
        Compressing(context, compression), ToBuffer(std::move(request)), &response)));
    return TakeBytes(response);
  }

  StatusOr<std::string> Feed(const std::string& user, std::optional<Duration> timeout = {}) {
    return Unary("/kith.v1.Graph/Feed", BytesField(1, user), timeout);
  }

  bool IsServing(const std::string& service) {
    return Unary("/grpc.health.v1.Health/Check", BytesField(1, service)).value() == "\x08\x01";
  }

  std::string Reflect(uint32_t question, std::string_view about) {
    return Unary("/grpc.reflection.v1alpha.ServerReflection/ServerReflectionInfo",
                 BytesField(question, about))
        .value();
  }

  double Metric(std::string_view name) {
    Metrics metrics;
    RunAndWait(server.host().executor(), [&] { server.host().Report(metrics); });
    return std::ranges::find(metrics.samples(), name, &Metrics::Sample::name)->value;
  }

  void AwaitRest() {
    for (size_t before = 0; std::exchange(before, server.calls()) != server.calls();) Linger();
  }

  grpc_compression_algorithm compression = GRPC_COMPRESS_NONE;
  FakeServer server;
  const std::shared_ptr<grpc::Channel> channel = MakeChannel(server.address());
};

TEST_F(ServerTest, ServesEveryUnaryMethodAsItsOwnKindOfCall) {
  const google::protobuf::Descriptor& request = *v1::Request::descriptor();
  for (const auto* service : ApiServer::Services()) {
    for (int i = 0; i < service->method_count(); ++i) {
      const Listener::Method& method = *service->method(i);
      if (method.client_streaming()) continue;
      ASSERT_OK(Unary(PathOf(method), "")) << method.name();
      const int field = server.seen().back().request.call_case();
      EXPECT_EQ(request.FindFieldByNumber(field)->message_type(), method.input_type());
      EXPECT_EQ(v1::Response::descriptor()->FindFieldByNumber(field)->message_type(),
                method.output_type());
    }
  }
  EXPECT_EQ(server.calls(), static_cast<size_t>(request.field_count()));
}

TEST_F(ServerTest, PassesOnAUnaryCallsRequestDeadlineAndResult) {
  v1::FeedResponse feed;
  ASSERT_TRUE(feed.ParseFromString(Feed("alice").value()));
  EXPECT_EQ(feed.cursor(), "alice");
  EXPECT_EQ(server.seen().back().options.timeout, kDefaultCallTimeout);

  EXPECT_ERROR(Feed("missing", minutes(10)), kNotFound, "no such user");
  EXPECT_GT(server.seen().back().options.timeout, minutes(9));
  EXPECT_LT(server.seen().back().options.timeout, minutes(11));

  server.SetScript([](const auto&, CallResult& result) {
    result.status = Aborted("{}", std::string(20'000, '%'));
  });
  EXPECT_ERROR(Feed("alice"), kAborted, "%%%");
}

TEST_F(ServerTest, RefusesBadUnaryCalls) {
  EXPECT_ERROR(Unary("/kith.v1.Graph/Feed", "\x0a\x7f"), kInvalidArgument, "malformed");
  EXPECT_ERROR(Feed("\xff"), kInvalidArgument, "UTF-8");
  EXPECT_ERROR(Feed(std::string(kMaxMessageBytes, 'x')), kInvalidArgument, "4 MiB");
  EXPECT_ERROR(Unary("/kith.v1.Graph/Nothing", ""), kUnimplemented, "");
  EXPECT_EQ(server.calls(), 0U);
}

TEST_F(ServerTest, IsHealthyFromReadyUntilDrain) {
  EXPECT_FALSE(IsServing(""));
  server.host().MarkReady();
  EXPECT_TRUE(IsServing(""));
  EXPECT_TRUE(IsServing("kith.v1.Graph"));
  EXPECT_TRUE(server.host().Drain(minutes(1)));
  EXPECT_FALSE(IsServing(""));
}

TEST_F(ServerTest, TellsAWatcherOfEachChangeInHealth) {
  using Response = grpc::health::v1::HealthCheckResponse;
  const auto health = grpc::health::v1::Health::NewStub(channel);
  grpc::ClientContext context;
  const auto watch = health->Watch(&context, {});
  Response response;
  ASSERT_TRUE(watch->Read(&response));
  EXPECT_EQ(response.status(), Response::NOT_SERVING);
  server.host().MarkReady();
  ASSERT_TRUE(watch->Read(&response));
  EXPECT_EQ(response.status(), Response::SERVING);
  context.TryCancel();
  EXPECT_ERROR(FromGrpc(watch->Finish()), kCancelled, "");
}

TEST_F(ServerTest, KnowsTheHealthOfNoOtherService) {
  EXPECT_ERROR(Unary("/grpc.health.v1.Health/Check", BytesField(1, "other")), kNotFound, "service");
  EXPECT_ERROR(Unary("/grpc.health.v1.Health/Check", BytesField(1, "\xff")), kNotFound, "service");
}

TEST_F(ServerTest, DescribesItselfByReflection) {
  constexpr uint32_t kFileContainingSymbol = 4;
  constexpr uint32_t kListServices = 7;
  for (const char* service : {"kith.v1.Graph", "kith.v1.Admin", "kith.v1.Stream"}) {
    EXPECT_THAT(Reflect(kListServices, ""), HasSubstr(service));
    EXPECT_THAT(Reflect(kFileContainingSymbol, service), HasSubstr("kith/v1/types.proto"));
  }
}

TEST_F(ServerTest, KeepsItsPortToItself) {
  const uint16_t port = PortOf(server.address());
  for (const char* host : {"127.0.0.1", "localhost"}) {
    EXPECT_ERROR(Host::Listen({.listen = {host, port}}), kFailedPrecondition, "already in use");
  }
}

TEST_F(ServerTest, DrainAnswersTheCallsInHandAndRefusesNewOnes) {
  auto unary = std::async(std::launch::async, [this] { return Feed("held"); });
  RawStream stream(server.address());
  stream.Write(FeedOf("held"), 3);
  ASSERT_TRUE(Soon([&] { return server.calls() == 4; }));

  EXPECT_FALSE(server.host().Drain(std::chrono::milliseconds(50)));
  EXPECT_ERROR(Feed("a"), kUnavailable, "shutting down");
  server.Release();
  EXPECT_TRUE(server.host().Drain(minutes(1)));
  EXPECT_OK(unary.get());
  int answered = 0;
  EXPECT_ERROR(stream.Finish([&](const auto& result) { answered += result.code() == 0; }),
               kUnavailable, "shutting down");
  EXPECT_EQ(answered, 3);
}

TEST_F(ServerTest, BatchesResultsAndAnswersAllAfterTheCallerHasFinished) {
  RawStream stream(server.address());
  stream.Write(FeedOf("a"), 1000);
  std::set<uint64_t> ids;
  EXPECT_OK(stream.Finish([&](const auto& result) { ids.insert(result.id()); }));
  EXPECT_EQ(ids.size(), 1000U);
  EXPECT_LT(stream.messages(), 100U);
}

TEST_F(ServerTest, FailsAMalformedCallAloneAndAMalformedBatchWhole) {
  std::string bad_call;
  AppendVarintField(bad_call, v1::Call::kIdFieldNumber, 9);
  bad_call += BytesField(v1::Call::kRequestFieldNumber, "\xff");
  RawStream stream(server.address());
  stream.Write(BytesField(v1::CallBatch::kCallsFieldNumber, bad_call));
  stream.Write(FeedOf("a"), 1);
  stream.Write("\x0a\x7f");
  std::map<uint64_t, uint32_t> codes;
  EXPECT_ERROR(stream.Finish([&](const auto& result) { codes[result.id()] = result.code(); }),
               kInvalidArgument, "CallBatch");
  EXPECT_EQ(codes, (std::map<uint64_t, uint32_t>{{0, grpc::OK}, {9, grpc::INVALID_ARGUMENT}}));

  RawStream oversized(server.address());
  oversized.Write(FeedOf(std::string(kMiB, 'x')), 5);
  EXPECT_ERROR(oversized.Finish(), kInvalidArgument, "4 MiB");
}

TEST_F(ServerTest, StartsNoMoreCallsThanAStreamsBound) {
  RawStream stream(server.address());
  stream.Write(FeedOf("held"), CallStream::kMaxCalls + 50);
  ASSERT_TRUE(Soon([&] { return server.calls() >= CallStream::kMaxCalls; }));
  Linger();
  EXPECT_EQ(server.calls(), CallStream::kMaxCalls);
  EXPECT_OK(Feed("another caller"));
  server.Release();
  size_t answered = 0;
  EXPECT_OK(stream.Finish([&](const auto&) { ++answered; }));
  EXPECT_EQ(answered, CallStream::kMaxCalls + 50);
}

TEST_F(ServerTest, StopsWorkingForACallerThatDoesNotRead) {
  constexpr size_t kCalls = 4000;
  v1::FeedRequest request = FeedOf("a");
  request.set_limit(256 * kKiB);
  RawStream stream(server.address());
  stream.Write(request, kCalls);
  ASSERT_TRUE(Soon([&] { return server.calls() > 0; }));
  AwaitRest();
  EXPECT_LT(server.calls(), kCalls / 2);
}

TEST_F(ServerTest, InflatesMessagesUpToTheLimitAndNoFurther) {
  for (const auto algorithm : {GRPC_COMPRESS_GZIP, GRPC_COMPRESS_DEFLATE}) {
    compression = algorithm;
    for (const size_t bytes : {size_t{500}, 3 * kMiB}) {
      const std::string user(bytes, 'x');
      EXPECT_EQ(Feed(user).value(), BytesField(v1::FeedResponse::kCursorFieldNumber, user));
    }
    EXPECT_ERROR(Feed(std::string(kMaxMessageBytes, 'x')), kInvalidArgument, "inflates to over");
    // A field that the server does not know makes the request worth compressing.
    EXPECT_OK(Unary("/grpc.health.v1.Health/Check", BytesField(9, std::string(500, 'x'))));

    RawStream stream(server.address(), algorithm);
    stream.Write(FeedOf("a"), 1000);
    stream.Write(FeedOf(std::string(kMiB, 'x')), 5);
    int answered = 0;
    EXPECT_ERROR(stream.Finish([&](const auto& result) { answered += result.code() == 0; }),
                 kInvalidArgument, "inflates to over");
    EXPECT_EQ(answered, 1000);
  }
}

TEST_F(ServerTest, KeepsNoMoreResultsThanAStreamsBoundAndRunsTheOtherReadsAgain) {
  constexpr size_t kCalls = 100;
  v1::FeedRequest request = FeedOf("held");
  request.set_limit(kMiB);
  RawStream stream(server.address());
  stream.Write(request, kCalls);
  ASSERT_TRUE(Soon([&] { return server.calls() == kCalls; }));
  server.Release();
  EXPECT_LT(Metric("kith_call_memory_bytes"), CallStream::kMaxBytes + 2 * kMiB);
  std::multiset<uint64_t> ids;
  EXPECT_OK(stream.Finish([&](const v1::Result& result) {
    EXPECT_EQ(result.response().feed().cursor().size(), kMiB);
    ids.insert(result.id());
  }));
  ASSERT_EQ(ids.size(), kCalls);
  EXPECT_EQ(std::set(ids.begin(), ids.end()).size(), kCalls);
}

TEST_F(ServerTest, ManyCallersThatDoNotReadShareABoundLeaveRoomAndAreHungUpOn) {
  v1::FeedRequest request = FeedOf("a");
  request.set_limit(3'000'000);
  std::deque<RawStream> streams;
  for (int i = 0; i < 40; ++i) streams.emplace_back(server.address()).Write(request, 1000);
  ASSERT_TRUE(Soon([&] { return Metric("kith_call_memory_bytes") > Admission::kMaxBytes / 2.0; }));
  AwaitRest();
  EXPECT_LE(Metric("kith_call_memory_bytes"), Admission::kMaxBytes);
  EXPECT_OK(Feed("a bystander"));
  RawStream bystander(server.address());
  bystander.Write(FeedOf("another"), 100);
  EXPECT_OK(bystander.Finish([](const v1::Result& result) { EXPECT_EQ(result.code(), 0U); }));

  EXPECT_TRUE(Soon([&] { return Metric("kith_stalled_streams_total") > 0; }));
  for (RawStream& stream : streams) stream.Cancel();
  EXPECT_TRUE(Soon([&] { return Metric("kith_call_memory_bytes") == 0; }));
}

TEST_F(ServerTest, RefusesUrgentCallsThatWaitAndKeepsPatientOnes) {
  constexpr uint32_t kUrgentMillis = 100;
  RawStream stream(server.address());
  stream.Write(FeedOf("held"), CallStream::kMaxCalls - 1);
  ASSERT_TRUE(Soon([&] { return server.calls() == CallStream::kMaxCalls - 1; }));
  stream.Write(FeedOf("held"), 1, 2000);
  for (int i = 0; i < 3; ++i) stream.Write(FeedOf("urgent"), 10, kUrgentMillis);
  stream.Write(FeedOf("patient"), 5);
  ASSERT_TRUE(Soon([&] { return Metric("kith_shed_calls_total") == 30; }));
  EXPECT_TRUE(server.seen().back().options.is_urgent);
  server.Release();
  std::map<uint32_t, size_t> codes;
  EXPECT_OK(stream.Finish([&](const v1::Result& result) { ++codes[result.code()]; }));
  EXPECT_EQ(codes, (std::map<uint32_t, size_t>{{grpc::OK, CallStream::kMaxCalls + 5},
                                               {grpc::RESOURCE_EXHAUSTED, 30}}));
}

TEST_F(ServerTest, TellsTheServiceThatACallerHasLeftAndStartsNoMoreOfItsCalls) {
  const auto has_left = [&](size_t call) {
    const Presence caller = server.seen().at(call).options.caller;
    bool left = false;
    RunAndWait(server.host().executor(), [&] { left = caller.has_left(); });
    return left;
  };
  RawStream stream(server.address());
  stream.Write(FeedOf("held"), CallStream::kMaxCalls + 50);
  ASSERT_TRUE(Soon([&] { return server.calls() == CallStream::kMaxCalls; }));
  EXPECT_FALSE(has_left(0));
  stream.Cancel();
  EXPECT_TRUE(Soon([&] { return has_left(0); }));

  EXPECT_ERROR(Feed("held", std::chrono::seconds(1)), kDeadlineExceeded, "");
  EXPECT_TRUE(Soon([&] { return has_left(CallStream::kMaxCalls); }));
  EXPECT_NE(server.seen().front().options.flow, server.seen().back().options.flow);
  server.Release();
  ASSERT_TRUE(Soon([&] { return Metric("kith_streams") == 0; }));
  EXPECT_EQ(server.calls(), CallStream::kMaxCalls + 1);
}

}  // namespace
}  // namespace kith::test
