// grpc.health.v1.Health. This header brings in gRPC's, and only the listener includes it.
#pragma once

#include <condition_variable>
#include <mutex>
#include <set>
#include <string>

#include <grpcpp/impl/codegen/method_handler.h>
#include <grpcpp/impl/service_type.h>
#include <grpcpp/server_context.h>

#include "base/wire_fields.h"
#include "net/grpc/basic_stream.h"

namespace kith {

// gRPC's own uses the callback API, whose threads then compete with the poller for every socket's
// events. This one is synchronous, so its threads sleep until it is called. Thread-safe.
class HealthService final : public grpc::Service {
 public:
  // It also knows the empty name, which stands for the whole server. It starts as not serving.
  explicit HealthService(std::set<std::string> services) : services_(std::move(services)) {
    using grpc::ByteBuffer;
    using grpc::internal::RpcMethod;
    using grpc::internal::RpcServiceMethod;
    AddMethod(new RpcServiceMethod(
        "/grpc.health.v1.Health/Check", RpcMethod::NORMAL_RPC,
        new grpc::internal::RpcMethodHandler<HealthService, ByteBuffer, ByteBuffer>(
            &HealthService::Check, this)));
    AddMethod(new RpcServiceMethod(
        "/grpc.health.v1.Health/Watch", RpcMethod::SERVER_STREAMING,
        new grpc::internal::ServerStreamingHandler<HealthService, ByteBuffer, ByteBuffer>(
            &HealthService::Watch, this)));
  }

  void SetServing(bool serving) {
    const std::lock_guard lock(mutex_);
    state_ = serving ? kServing : kNotServing;
    changed_.notify_all();
  }

 private:
  // HealthCheckResponse.ServingStatus. It is field 1, as the request's service is.
  enum State { kUnsent, kServing, kNotServing, kServiceUnknown };
  static constexpr uint32_t kOnlyField = 1;
  // Each holds a thread.
  static constexpr size_t kMaxWatchers = 256;
  static constexpr std::chrono::milliseconds kCancellationPoll{200};

  static grpc::ByteBuffer Response(State state) {
    std::string response;
    AppendVarintField(response, kOnlyField, state);
    return ToBuffer(std::move(response));
  }

  bool Knows(grpc::ByteBuffer request) const {
    const std::string bytes = TakeBytes(request).value_or("");
    std::string name;
    for (std::string_view left = bytes; const std::optional<WireField> field = TakeField(left);) {
      if (field->number == kOnlyField) name = field->bytes;
    }
    return name.empty() || services_.contains(name);
  }

  grpc::Status Check(grpc::ServerContext* /*context*/, const grpc::ByteBuffer* request,
                     grpc::ByteBuffer* response) {
    if (!Knows(*request)) return {grpc::NOT_FOUND, "there is no such service"};
    const std::lock_guard lock(mutex_);
    *response = Response(state_);
    return grpc::Status::OK;
  }

  grpc::Status Watch(grpc::ServerContext* context, const grpc::ByteBuffer* request,
                     grpc::ServerWriter<grpc::ByteBuffer>* writer) {
    const bool known = Knows(*request);
    std::unique_lock lock(mutex_);
    if (watchers_ == kMaxWatchers) return {grpc::RESOURCE_EXHAUSTED, "too many are watching"};
    ++watchers_;
    for (State sent = kUnsent; !context->IsCancelled();) {
      const State now = known ? state_ : kServiceUnknown;
      if (std::exchange(sent, now) == now) {
        changed_.wait_for(lock, kCancellationPoll);
        continue;
      }
      lock.unlock();
      writer->Write(Response(now));
      lock.lock();
    }
    --watchers_;
    return grpc::Status::CANCELLED;
  }

  const std::set<std::string> services_;

  std::mutex mutex_;  // Guards what follows.
  std::condition_variable changed_;
  State state_ = kNotServing;
  size_t watchers_ = 0;
};

}  // namespace kith
