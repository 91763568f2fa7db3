// Takes a port's connections on gRPC's behalf. gRPC's own code takes any number, and gives up for
// good the first time that the process is out of descriptors.
#pragma once

#include <cstdint>
#include <memory>

#include "base/executor.h"
#include "base/status.h"
#include "net/grpc/address.h"

namespace kith {

// Connections get at most half of the process's descriptors, so that its files have the rest. At
// that bound, the quietest make room for new ones.
class Acceptor {
 public:
  // Both run on the acceptor's own thread.
  struct Hooks {
    // Takes over a connected, non-blocking socket, and closes it once it has been shut down.
    Callback<int> on_connection;
    // Runs, at most once, if no connection could be taken for several seconds. It may be null.
    Callback<Status> on_deaf;
  };

  // Connections wait until Start. FailedPrecondition if the address cannot be had.
  static StatusOr<std::unique_ptr<Acceptor>> Bind(const Address& address);
  // Destroying the acceptor hangs up.
  virtual ~Acceptor() = default;

  // The port that was bound.
  virtual uint16_t port() const = 0;
  virtual void Start(Hooks hooks) = 0;
  // Gives up the port, and ends each connection after what has been written to it. No hook runs
  // afterwards.
  virtual void HangUp() = 0;

  // Any thread may call these.
  // False while a connection is waiting that cannot be taken.
  virtual bool is_hearing() const = 0;
  // How many connections have been ended to make room.
  virtual uint64_t evictions() const = 0;
};

}  // namespace kith
