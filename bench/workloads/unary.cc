#include "bench/workloads/unary.h"

#include <fstream>
#include <iostream>

#include <grpcpp/channel.h>
#include <grpcpp/generic/generic_stub.h>
#include <grpcpp/impl/codegen/proto_utils.h>

#include "bench/systems/kith_calls.h"
#include "bench/systems/kith_cluster.h"
#include "net/grpc/channel.h"
#include "runtime/threads.h"
#include "server/host/listener.h"

namespace kith::bench {
namespace {

const Listener::Method& FeedMethod() {
  return *v1::FeedRequest::descriptor()->file()->FindServiceByName("Graph")->FindMethodByName(
      "Feed");
}

// What a generated asynchronous stub does, on one channel and one completion queue.
class UnaryFeeds {
 public:
  explicit UnaryFeeds(const std::string& address) : stub_(MakeChannel(address)) {}

  void Read(v1::FeedRequest request, Done done) {
    if (!poller_->IsCurrentThread()) {
      return poller_->Post([this, request = std::move(request), done] { Read(request, done); });
    }
    const auto call = std::make_shared<Call>();
    call->reader = stub_.PrepareUnaryCall(&call->context, path_, request, &poller_->queue());
    call->reader->StartCall();
    call->reader->Finish(&call->response, &call->status, Poller::Tag([call, done](bool /*ok*/) {
      done(
          Status(static_cast<StatusCode>(call->status.error_code()), call->status.error_message()));
    }));
  }

 private:
  struct Call {
    grpc::ClientContext context;
    v1::FeedResponse response;
    grpc::Status status;
    std::unique_ptr<grpc::ClientAsyncResponseReader<v1::FeedResponse>> reader;
  };

  const std::string path_ = PathOf(FeedMethod());
  grpc::TemplatedGenericStub<v1::FeedRequest, v1::FeedResponse> stub_;
  const std::unique_ptr<Poller> poller_ = Poller::Start("unary-client");
};

void MeasureUnary(const std::string& name, const std::string& address, const Pids& server,
                  const FeedData& data, const FeedOptions& options, Report& report) {
  const Timing& timing = options.timing;
  const ZipfianChoice readers(data.users(), options.zipf, timing.seed);
  UnaryFeeds feeds(address);
  Random random(timing.seed);
  const Operation read = [&](uint64_t /*index*/, Done done) {
    feeds.Read(FeedOf(data.graph().users[readers.Pick(random)], data.options().limit), done);
  };
  for (const Pace& pace : PacesOf(timing)) {
    Figures row = {{"name", name}};
    Append(row, pace.Labels());
    Append(row, WarmUpAndMeasure(timing, pace, server, read, report).figures);
    report.tables[0].rows.push_back(std::move(row));
  }
}

// The reply of median size among a sample of feeds.
StatusOr<std::string> TypicalReply(Client& client, const FeedData& data) {
  constexpr size_t kSamples = 101;
  std::vector<std::string> replies;
  for (size_t i = 0; i < kSamples; ++i) {
    const std::string& user = data.graph().users[i * data.users() / kSamples];
    KITH_ASSIGN_OR_RETURN(const auto feed, client.Call(FeedOf(user, data.options().limit)));
    replies.push_back(feed.SerializeAsString());
  }
  std::ranges::sort(replies, {}, &std::string::size);
  return replies[kSamples / 2];
}

}  // namespace

StatusOr<Report> CompareUnary(SystemOptions servers, const FeedOptions& options) {
  servers.dev = true;
  KITH_ASSIGN_OR_RETURN(const FeedData data, MakeFeedData(options));
  KITH_ASSIGN_OR_RETURN(const auto cluster, KithCluster::Start(servers));
  KITH_ASSIGN_OR_RETURN(const auto store, cluster->LoadFeeds(data));
  KITH_RETURN_IF_ERROR(CheckAndWarm(*store, data, options));
  KITH_ASSIGN_OR_RETURN(const std::string reply, TypicalReply(cluster->client(), data));
  Report report{FeedFigures(data, options), {{"systems", /*labels=*/3, UsualCharts()}}};
  report.figures.emplace_back("reply_bytes", uint64_t{reply.size()});
  MeasureUnary("kith", cluster->endpoint().address, cluster->Processes(), data, options, report);

  KITH_ASSIGN_OR_RETURN(const std::string path, cluster->scratch().Write("reply", reply));
  KITH_ASSIGN_OR_RETURN(const auto empty,
                        Child::Start({SiblingProgram("kith-bench"), kEmptyServerCommand, path}));
  KITH_ASSIGN_OR_RETURN(const std::string address, empty->ReadLine());
  MeasureUnary("empty", address, {empty->pid()}, data, options, report);
  KeepMedianRates(report);
  return report;
}

Status ServeFixedReply(const std::string& path) {
  std::ifstream file(path);
  if (!file) return NotFound("cannot read {}", path);
  const std::string reply(std::istreambuf_iterator<char>(file), {});
  KITH_ASSIGN_OR_RETURN(const auto listener,
                        Listener::Bind({{"127.0.0.1", 0}, {FeedMethod().service()}}));
  RunAndWait(*listener->poller(), [&] {
    listener->AcceptUnary(FeedMethod(), [&reply](std::unique_ptr<UnaryCall> call) {
      UnaryCall& open = *call;
      open.ReadRequest([&reply, &open, call = std::move(call)](const auto& /*request*/) mutable {
        open.Respond(reply, [call = std::move(call)] {});
      });
    });
  });
  std::cout << listener->address().ToString() << '\n' << std::flush;
  std::cin.ignore(std::numeric_limits<std::streamsize>::max());
  RunAndWait(*listener->poller(), [&] { listener->StopAccepting(); });
  return OkStatus();
}

}  // namespace kith::bench
