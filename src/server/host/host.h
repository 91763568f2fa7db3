// A process's one port: the public API, the transport to other processes, health and reflection.
#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <string>

#include "base/metrics.h"
#include "base/tls.h"
#include "calls/service.h"
#include "net/grpc/address.h"
#include "net/transport.h"
#include "server/security/tokens.h"

namespace kith {

struct HostOptions {
  // Port 0 lets the kernel choose.
  Address listen;
  // Where other processes reach this one; `listen` if empty. Port 0 stands for the bound port.
  std::optional<Address> advertise;
  bool serves_api = true;
  // Without peers the transport reaches only this process, and nobody can speak to its nodes.
  bool has_peers = true;
  Tls tls;
  // With `tls`: what the certificate of another server must name.
  std::string peer_name;
  std::shared_ptr<const Tokens> tokens = std::make_shared<Tokens>();
  // A call that takes this long is logged. With 0, none is.
  Duration slow_call{};
  // Runs once, on any thread, if the port has been unable to take connections for some seconds.
  std::function<void(Status)> on_deaf;
};

// Used from one thread, which is not an executor's. To stop: Drain, Close, destroy the nodes and
// the service, destroy this.
class Host {
 public:
  // FailedPrecondition, naming the cause, if the port cannot be had.
  static StatusOr<std::unique_ptr<Host>> Listen(const HostOptions& options);
  virtual ~Host() = default;

  // Both are HOST:PORT, with the port that was bound.
  virtual std::string bound_address() const = 0;
  virtual std::string advertised_address() const = 0;

  virtual Transport& transport() = 0;
  // The thread that reads and writes the sockets, until Close. A node that runs on it is reached
  // without waking another thread, which costs more than most calls do.
  virtual Executor& executor() = 0;
  // Called on that executor.
  virtual void Report(Metrics& metrics) const = 0;

  // Call it once, and only with `serves_api`. The service is used on executor(). Calls that arrive
  // before this wait for it.
  virtual void Serve(Service& service) = 0;
  // Health checks say SERVING from now until Drain.
  virtual void MarkReady() = 0;
  // False while the port cannot take connections. Any thread may call it, until Close.
  virtual bool IsHearing() const = 0;

  // Refuses new calls, and waits up to `patience` for the others to be answered. The transport goes
  // on working. Returns whether they all were.
  virtual bool Drain(Duration patience) = 0;
  // Gives up the port and every connection. The service is handed no more calls. The destructor
  // does the same.
  virtual void Close() = 0;
};

}  // namespace kith
