// A process's one port: the public API, the transport to other processes, health and reflection.
#pragma once

#include <memory>
#include <optional>
#include <string>

#include "api/service.h"
#include "rpc/grpc/address.h"
#include "rpc/transport.h"

namespace kith {

struct HostOptions {
  // Port 0 lets the kernel choose.
  Address listen;
  // Where other processes reach this one; `listen` if empty. Port 0 stands for the bound port.
  std::optional<Address> advertise;
  bool serves_api = true;
  // Without peers the transport reaches only this process, and nobody can speak to its nodes.
  bool has_peers = true;
};

// Used from one thread, which is not an executor's. To stop: Drain, Close, destroy the nodes and
// the service on their executors, destroy this.
class Host {
 public:
  // FailedPrecondition, naming the cause, if the port cannot be had.
  static StatusOr<std::unique_ptr<Host>> Listen(const HostOptions& options);
  virtual ~Host() = default;

  // Both are HOST:PORT, with the port that was bound.
  virtual std::string bound_address() const = 0;
  virtual std::string advertised_address() const = 0;

  virtual Transport& transport() = 0;

  // Once, with `serves_api`. Calls that arrive before this wait for it.
  virtual void Serve(Service& service) = 0;
  // Health checks say SERVING from now until Drain.
  virtual void MarkReady() = 0;

  // Refuses new calls, and waits up to `patience` for the others to be answered. The transport goes
  // on working. Returns whether they all were.
  virtual bool Drain(Duration patience) = 0;
  // Gives up the port and every connection. The service is handed no more calls. The destructor
  // does the same.
  virtual void Close() = 0;
};

}  // namespace kith
