// Preloaded into a server under test, to give it faults that otherwise need root. Each lasts while
// a file exists in the directory KITH_TEST_FAULTS:
//   hang      No sync returns.
//   cut-PORT  Nothing passes, either way, on the connections that the server makes to that port.
#include <dlfcn.h>
#include <netinet/in.h>
#include <sys/socket.h>
#include <unistd.h>

#include <cerrno>
#include <cstdlib>
#include <string>

namespace {

constexpr useconds_t kPollMicros = 10'000;
// The mark of a socket that has lost bytes. Unlike a table of descriptors, it ends with the socket.
constexpr int kSpoiltPriority = 1;

template <typename Function>
Function* Original(const char* name) {
  return reinterpret_cast<Function*>(dlsym(RTLD_NEXT, name));
}

bool HasFault(const std::string& name) {
  static const char* const directory = std::getenv("KITH_TEST_FAULTS");
  return directory != nullptr && access((directory + ("/" + name)).c_str(), F_OK) == 0;
}

void AwaitDisk() {
  while (HasFault("hang")) usleep(kPollMicros);
}

enum class Path { kOpen, kCut, kSpoilt };

Path PathOf(int fd) {
  sockaddr_in6 peer{};  // The port is at the same place in both families.
  socklen_t size = sizeof peer;
  if (getpeername(fd, reinterpret_cast<sockaddr*>(&peer), &size) != 0 ||
      (peer.sin6_family != AF_INET && peer.sin6_family != AF_INET6)) {
    return Path::kOpen;
  }
  if (HasFault("cut-" + std::to_string(ntohs(peer.sin6_port)))) {
    setsockopt(fd, SOL_SOCKET, SO_PRIORITY, &kSpoiltPriority, sizeof kSpoiltPriority);
    return Path::kCut;
  }
  int priority = 0;
  size = sizeof priority;
  getsockopt(fd, SOL_SOCKET, SO_PRIORITY, &priority, &size);
  return priority == kSpoiltPriority ? Path::kSpoilt : Path::kOpen;
}

ssize_t FailWith(int error) {
  errno = error;
  return -1;
}

}  // namespace

// The C library chooses these names, and reserved ones for their parameters.
// NOLINTBEGIN(readability-identifier-naming,readability-inconsistent-declaration-parameter-name)
extern "C" {

int fsync(int fd) {
  static auto* const original = Original<int(int)>("fsync");
  AwaitDisk();
  return original(fd);
}

int fdatasync(int fd) {
  static auto* const original = Original<int(int)>("fdatasync");
  AwaitDisk();
  return original(fd);
}

ssize_t sendmsg(int fd, const msghdr* message, int flags) {
  static auto* const original = Original<ssize_t(int, const msghdr*, int)>("sendmsg");
  const Path path = PathOf(fd);
  if (path == Path::kOpen) return original(fd, message, flags);
  if (path == Path::kSpoilt) return FailWith(ECONNRESET);
  size_t bytes = 0;
  for (size_t i = 0; i < message->msg_iovlen; ++i) bytes += message->msg_iov[i].iov_len;
  return static_cast<ssize_t>(bytes);
}

ssize_t recvmsg(int fd, msghdr* message, int flags) {
  static auto* const original = Original<ssize_t(int, msghdr*, int)>("recvmsg");
  const Path path = PathOf(fd);
  if (path == Path::kOpen) return original(fd, message, flags);
  if (path == Path::kSpoilt) return FailWith(ECONNRESET);
  while (original(fd, message, flags | MSG_DONTWAIT) > 0) {
  }
  return FailWith(EAGAIN);
}

}  // extern "C"
// NOLINTEND(readability-identifier-naming,readability-inconsistent-declaration-parameter-name)
