// grpc.health.v1.Health. This header brings in gRPC's, and only the listener includes it.
#pragma once

#include <set>
#include <string>

#include "base/mutex.h"
#include "kith/internal/health.grpc.pb.h"

namespace kith {

// gRPC's own health service uses the callback API, whose threads then compete with the poller for
// every socket's events. This one is synchronous, so its threads sleep until it is called.
// It takes its requests encoded, since they may be compressed. Thread-safe.
class HealthService final : public grpc::Service {
 public:
  using Request = grpc::health::v1::HealthCheckRequest;
  using Response = grpc::health::v1::HealthCheckResponse;

  // It also knows the empty name, which stands for the whole server. It starts as not serving.
  explicit HealthService(std::set<std::string> services);

  void SetServing(bool serving);

 private:
  grpc::Status Check(grpc::ServerContext* context, const grpc::ByteBuffer* request,
                     Response* response);
  grpc::Status Watch(grpc::ServerContext* context, const grpc::ByteBuffer* request,
                     grpc::ServerWriter<Response>* writer);
  bool Knows(grpc::ByteBuffer encoded) const;

  const std::set<std::string> services_;

  Mutex mutex_;
  CondVar changed_;
  Response::ServingStatus status_ ABSL_GUARDED_BY(mutex_) = Response::NOT_SERVING;
  size_t watchers_ ABSL_GUARDED_BY(mutex_) = 0;
};

}  // namespace kith
