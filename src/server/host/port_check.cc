#include "server/host/port_check.h"

#include <netdb.h>
#include <sys/socket.h>
#include <unistd.h>

#include <cerrno>
#include <cstring>
#include <memory>

namespace kith {
namespace {

// Returns 0 if the address can be bound, and otherwise the errno.
int TryBind(const addrinfo& address) {
  const int fd = socket(address.ai_family, SOCK_STREAM | SOCK_CLOEXEC, 0);
  if (fd < 0) return errno;
  const int on = 1;
  setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &on, sizeof on);
  const int error = bind(fd, address.ai_addr, address.ai_addrlen) == 0 ? 0 : errno;
  close(fd);
  return error;
}

}  // namespace

Status CheckCanListen(const Address& address) {
  const auto refusal = [&](std::string_view cause) {
    return FailedPrecondition("cannot listen on {}: {}", address.ToString(), cause);
  };
  const addrinfo hints{.ai_socktype = SOCK_STREAM};
  addrinfo* first = nullptr;
  const std::string port = std::to_string(address.port);
  if (const int error = getaddrinfo(address.host.c_str(), port.c_str(), &hints, &first)) {
    return refusal(gai_strerror(error));
  }
  const std::unique_ptr<addrinfo, void (*)(addrinfo*)> owner(first, freeaddrinfo);

  bool any_bound = false;
  int error = 0;
  for (const addrinfo* each = first; each != nullptr; each = each->ai_next) {
    error = TryBind(*each);
    if (error == EADDRINUSE) return refusal("the port is already in use");
    any_bound |= error == 0;
  }
  if (any_bound) return OkStatus();
  return refusal(error == EADDRNOTAVAIL ? "it is not an address of this machine"
                                        : std::strerror(error));
}

}  // namespace kith
