#include "server/host/health_service.h"

#include "net/grpc/buffers.h"

namespace kith {
namespace {

// Each watcher holds a thread.
constexpr size_t kMaxHealthWatchers = 256;
// gRPC does not wake a synchronous handler whose call is cancelled.
constexpr std::chrono::milliseconds kCancellationPoll{200};
// A request is a service's name, and needs no token.
constexpr size_t kMaxHealthRequestBytes = 4 * kKiB;

}  // namespace

HealthService::HealthService(std::set<std::string> services) : services_(std::move(services)) {
  using grpc::internal::RpcMethod;
  using grpc::internal::RpcServiceMethod;
  AddMethod(new RpcServiceMethod(
      "/grpc.health.v1.Health/Check", RpcMethod::NORMAL_RPC,
      new grpc::internal::RpcMethodHandler<HealthService, grpc::ByteBuffer, Response>(
          &HealthService::Check, this)));
  AddMethod(new RpcServiceMethod(
      "/grpc.health.v1.Health/Watch", RpcMethod::SERVER_STREAMING,
      new grpc::internal::ServerStreamingHandler<HealthService, grpc::ByteBuffer, Response>(
          &HealthService::Watch, this)));
}

void HealthService::SetServing(bool serving) {
  const MutexLock lock(mutex_);
  status_ = serving ? Response::SERVING : Response::NOT_SERVING;
  changed_.NotifyAll();
}

bool HealthService::Knows(grpc::ByteBuffer encoded) const {
  if (encoded.Length() > kMaxHealthRequestBytes) return false;
  const StatusOr<std::string> bytes = TakeBytes(encoded, kMaxHealthRequestBytes);
  Request request;
  if (!bytes.ok() || !request.ParseFromString(*bytes)) return false;
  return request.service().empty() || services_.contains(request.service());
}

grpc::Status HealthService::Check(grpc::ServerContext* /*context*/, const grpc::ByteBuffer* request,
                                  Response* response) {
  if (!Knows(*request)) return {grpc::NOT_FOUND, "there is no such service"};
  const MutexLock lock(mutex_);
  response->set_status(status_);
  return grpc::Status::OK;
}

grpc::Status HealthService::Watch(grpc::ServerContext* context, const grpc::ByteBuffer* request,
                                  grpc::ServerWriter<Response>* writer) {
  const bool known = Knows(*request);
  const MutexLock lock(mutex_);
  if (watchers_ == kMaxHealthWatchers) return {grpc::RESOURCE_EXHAUSTED, "too many are watching"};
  ++watchers_;
  // Its first status is UNKNOWN, which no service has, so the first turn sends.
  for (Response sent; !context->IsCancelled();) {
    const Response::ServingStatus now = known ? status_ : Response::SERVICE_UNKNOWN;
    if (now == sent.status()) {
      changed_.WaitFor(mutex_, kCancellationPoll);
      continue;
    }
    sent.set_status(now);
    mutex_.Unlock();
    writer->Write(sent);
    mutex_.Lock();
  }
  --watchers_;
  return grpc::Status::CANCELLED;
}

}  // namespace kith
