// A gRPC server that serves methods by their descriptors, as encoded messages.
#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "calls/patience.h"
#include "net/grpc/address.h"
#include "net/grpc/poller.h"
#include "server/host/acceptor.h"

namespace google::protobuf {
class MethodDescriptor;
class ServiceDescriptor;
}  // namespace google::protobuf

namespace kith {

// What is known of whoever made a call.
class Origin {
 public:
  virtual ~Origin() = default;

  virtual std::string address() const = 0;
  // The value of the authorization header; empty if there is none.
  virtual std::string authorization() const = 0;
  // The caller's Credentials::braid.
  virtual std::string braid() const = 0;
  // The caller's certificate in PEM; empty unless it has shown one that the authority issued.
  virtual std::string certificate() const = 0;
  // The caller has left once the call has ended, in whatever way.
  virtual const Presence& presence() const = 0;
};

class AcceptedStream : public MessageStream {
 public:
  virtual const Origin& origin() const = 0;
  // Ends the call with `status`. No write is in flight, and none follows.
  virtual void Finish(const Status& status, Task done) = 0;
};

// Destroying it unanswered cancels the call. Used and destroyed on the poller.
class UnaryCall {
 public:
  virtual ~UnaryCall() = default;

  virtual const Origin& origin() const = 0;
  // Until this is called, the caller can send no more of the request than its window of HTTP/2.
  virtual void ReadRequest(MessageStream::ReadCallback done) = 0;
  // Empty if the caller set no deadline.
  virtual std::optional<Duration> TimeLeft() const = 0;
  // `sent` runs once the response has left or is known to be lost. It does not run if this call has
  // been destroyed by then.
  virtual void Respond(StatusOr<std::string> response, Task sent) = 0;
};

// Also answers health checks and reflection. It starts as not serving.
class Listener {
 public:
  using Method = google::protobuf::MethodDescriptor;
  using Services = std::vector<const google::protobuf::ServiceDescriptor*>;

  // An error refuses a stream before it opens.
  using Admit = absl::AnyInvocable<Status(const Origin&)>;

  struct Options {
    Address address;
    Services services;
    Tls tls;
    // Whether to serve reflection, which cannot ask for a token and so is open to everybody.
    bool reflects = true;
    // See Acceptor::Hooks.
    std::function<void(Status)> on_deaf;
  };

  // FailedPrecondition, naming the cause, if the address is in use or not this machine's.
  static StatusOr<std::unique_ptr<Listener>> Bind(const Options& options);
  // Stops the poller. Every stream and call has been destroyed, after StopAccepting.
  virtual ~Listener() = default;

  // The listening address, with the port that was bound.
  virtual const Address& address() const = 0;
  virtual const std::shared_ptr<Poller>& poller() = 0;
  virtual const Acceptor& acceptor() const = 0;
  // Sets what health checks say. Any thread may call it.
  virtual void SetServing(bool serving) = 0;

  // These are called on the poller, where `accept` runs. Until a method has been named, its calls
  // wait.
  virtual void AcceptUnary(const Method& method, Callback<std::unique_ptr<UnaryCall>> accept) = 0;
  virtual void AcceptStreams(const Method& method, Admit admit,
                             Callback<std::unique_ptr<AcceptedStream>> accept) = 0;
  // Each stream that opens from now on is told the result, unless that is empty.
  virtual void NameCluster(std::function<std::string()> cluster_id) = 0;
  // Ends every connection. No `accept` runs afterwards.
  virtual void StopAccepting() = 0;
};

// The path by which gRPC names a method, such as "/kith.v1.Graph/Feed".
std::string PathOf(const Listener::Method& method);

}  // namespace kith
