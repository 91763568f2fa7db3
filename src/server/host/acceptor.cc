#include "server/host/acceptor.h"

#include <fcntl.h>
#include <linux/tcp.h>
#include <netdb.h>
#include <netinet/in.h>
#include <poll.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <cerrno>
#include <climits>
#include <cstring>
#include <map>
#include <thread>
#include <vector>

#include <spdlog/spdlog.h>

#include "runtime/process.h"
#include "runtime/threads.h"

namespace kith {
namespace {

// One in this many connections is evicted at a time, since finding the quietest means asking them
// all.
constexpr size_t kEvictedShare = 16;
// Added to the silence of a connection that has never spoken, so that a flood of new ones does not
// displace the peers.
constexpr uint64_t kMutePenaltyMillis = 10'000;
constexpr Duration kAcceptRetryPause = std::chrono::milliseconds(10);
constexpr Duration kMaxDeafTime = std::chrono::seconds(5);
constexpr Duration kComplaintPeriod = std::chrono::seconds(10);
// What was written may go unacknowledged for this long.
constexpr int kUnacknowledgedMillis = 20'000;

void SetOption(int fd, int level, int name, int value) {
  setsockopt(fd, level, name, &value, sizeof value);
}

uint16_t& NetworkPortOf(sockaddr& address) {
  return address.sa_family == AF_INET6 ? reinterpret_cast<sockaddr_in6&>(address).sin6_port
                                       : reinterpret_cast<sockaddr_in&>(address).sin_port;
}

// A socket's inode, which tells it from whatever gets its descriptor later. 0 if `fd` is not a
// socket.
ino_t SocketIdentity(int fd) {
  struct stat facts{};
  return fstat(fd, &facts) == 0 && S_ISSOCK(facts.st_mode) ? facts.st_ino : 0;
}

uint64_t SilenceMillis(int fd) {
  tcp_info info{};
  socklen_t size = sizeof info;
  getsockopt(fd, IPPROTO_TCP, TCP_INFO, &info, &size);
  return info.tcpi_last_data_recv + (info.tcpi_bytes_received == 0 ? kMutePenaltyMillis : 0);
}

// The owner may close `fd` at any moment, so this acts on a copy, once that has been recognised.
// With no descriptor left for a copy, it has to take the small risk.
void ShutDownSocket(int fd, ino_t identity, int how) {
  if (SocketIdentity(fd) != identity) return;
  const int copy = fcntl(fd, F_DUPFD_CLOEXEC, 0);
  const int target = copy >= 0 ? copy : fd;
  if (SocketIdentity(target) == identity) shutdown(target, how);
  if (copy >= 0) close(copy);
}

class SocketAcceptor final : public Acceptor {
 public:
  explicit SocketAcceptor(uint16_t port) : port_(port) {}
  ~SocketAcceptor() override { HangUp(); }

  // Listens on every address of `host` that this machine has. Returns whether there was one.
  bool Listen(const std::string& host) {
    const addrinfo hints{.ai_socktype = SOCK_STREAM};
    addrinfo* first = nullptr;
    if (getaddrinfo(host.c_str(), "0", &hints, &first) != 0) return false;
    for (const addrinfo* each = first; each != nullptr; each = each->ai_next) ListenAt(*each);
    freeaddrinfo(first);
    return !ports_.empty();
  }

  uint16_t port() const override { return port_; }
  bool is_hearing() const override { return hearing_; }
  uint64_t evictions() const override { return evictions_; }

  void Start(Hooks hooks) override {
    hooks_ = std::move(hooks);
    thread_ = std::thread([this] {
      NameThisThread("kith-accept");
      Run();
    });
  }

  void HangUp() override {
    stopping_ = true;
    for (const pollfd& port : ports_) shutdown(port.fd, SHUT_RDWR);  // This wakes the thread.
    if (thread_.joinable()) thread_.join();
    for (const pollfd& port : std::exchange(ports_, {})) close(port.fd);
    for (const auto& [fd, identity] : std::exchange(connections_, {})) {
      ShutDownSocket(fd, identity, SHUT_WR);
    }
  }

 private:
  void ListenAt(const addrinfo& address) {
    const int fd = socket(address.ai_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd < 0) return;
    SetOption(fd, SOL_SOCKET, SO_REUSEADDR, 1);
    if (address.ai_family == AF_INET6) SetOption(fd, IPPROTO_IPV6, IPV6_V6ONLY, 0);
    NetworkPortOf(*address.ai_addr) = htons(port_);
    socklen_t size = address.ai_addrlen;
    // The kernel cuts the backlog to its own limit.
    if (bind(fd, address.ai_addr, size) != 0 || listen(fd, INT_MAX) != 0 ||
        getsockname(fd, address.ai_addr, &size) != 0) {
      close(fd);
      return;
    }
    port_ = ntohs(NetworkPortOf(*address.ai_addr));
    ports_.push_back({.fd = fd, .events = POLLIN});
  }

  void Run() {
    std::vector<pollfd> ports = ports_;
    while (!stopping_) {
      // While connections cannot be taken, it tries again without waiting for one, so that it
      // notices its recovery even if the caller has left.
      if (hearing_) poll(ports.data(), ports.size(), -1);
      Status trouble;
      for (const pollfd& port : ports) trouble.Update(AcceptOne(port.fd));
      if (!stopping_) Note(trouble);
    }
  }

  // Takes one waiting connection. It is also OK if none was waiting.
  Status AcceptOne(int port) {
    const size_t most = std::max<size_t>(OpenFileLimit() / 2, 1);
    if (connections_.size() >= most) {
      ForgetClosed();
      const size_t kept = most - most / kEvictedShare - 1;
      if (connections_.size() > kept) Evict(connections_.size() - kept);
      if (!AwaitFewerThan(most)) return ResourceExhausted("{} are open", connections_.size());
    }
    const int fd = accept4(port, nullptr, nullptr, SOCK_NONBLOCK | SOCK_CLOEXEC);
    if (fd < 0) {
      const int error = errno;
      // Only a lack of descriptors or memory lasts. Any other error concerns just that one
      // connection.
      const bool lasts = error == EMFILE || error == ENFILE || error == ENOBUFS || error == ENOMEM;
      return lasts ? ResourceExhausted("{}", std::strerror(error)) : OkStatus();
    }
    SetOption(fd, IPPROTO_TCP, TCP_NODELAY, 1);
    SetOption(fd, IPPROTO_TCP, TCP_USER_TIMEOUT, kUnacknowledgedMillis);
    connections_[fd] = SocketIdentity(fd);
    hooks_.on_connection(fd);
    return OkStatus();
  }

  void ForgetClosed() {
    std::erase_if(connections_,
                  [](const auto& entry) { return SocketIdentity(entry.first) != entry.second; });
  }

  // A connection that has been shut down counts until its owner has closed it.
  bool AwaitFewerThan(size_t most) {
    if (connections_.size() < most) return true;
    std::this_thread::sleep_for(kAcceptRetryPause);
    ForgetClosed();
    return connections_.size() < most;
  }

  void Evict(size_t count) {
    std::vector<std::pair<uint64_t, int>> quietest;
    quietest.reserve(connections_.size());
    for (const auto& [fd, identity] : connections_) quietest.emplace_back(SilenceMillis(fd), fd);
    std::ranges::sort(quietest, std::greater());
    quietest.resize(std::min(count, quietest.size()));
    for (const auto& [silence, fd] : quietest) ShutDownSocket(fd, connections_.at(fd), SHUT_RDWR);
    evictions_ += quietest.size();
    if (count > 0) {
      Complain(next_eviction_line_,
               fmt::format("hanging up on the quietest of {} connections", connections_.size()));
    }
  }

  static void Complain(Instant& not_before, const std::string& what) {
    if (MonotonicNow() < not_before) return;
    not_before = MonotonicNow() + kComplaintPeriod;
    spdlog::warn("{}; the limit on open files is {}", what, OpenFileLimit());
  }

  void Note(const Status& trouble) {
    const bool was_hearing = hearing_.exchange(trouble.ok());
    if (trouble.ok()) return;
    if (was_hearing) deaf_since_ = MonotonicNow();
    Complain(next_deafness_line_,
             fmt::format("port {} cannot take connections: {}", port_, MessageOf(trouble)));
    // Something other than connections has used up the descriptors, so some connections make room.
    // Those of peers, which are never quiet, are the last to go.
    ForgetClosed();
    Evict(connections_.size() / kEvictedShare);
    if (MonotonicNow() - deaf_since_ > kMaxDeafTime && hooks_.on_deaf) {
      std::exchange(hooks_.on_deaf, nullptr)(ResourceExhausted(
          "port {} cannot take connections: {}; raise the limit on open files, which is {}", port_,
          MessageOf(trouble), OpenFileLimit()));
    }
    std::this_thread::sleep_for(kAcceptRetryPause);
  }

  uint16_t port_;
  std::vector<pollfd> ports_;
  std::atomic<bool> stopping_ = false;
  std::atomic<bool> hearing_ = true;
  std::atomic<uint64_t> evictions_ = 0;
  std::thread thread_;

  // Used on the thread only, while it runs.
  Hooks hooks_;
  // The connections' identities, by descriptor. gRPC does not say when it closes one, so some are
  // stale.
  std::map<int, ino_t> connections_;
  Instant deaf_since_{};
  Instant next_eviction_line_{};
  Instant next_deafness_line_{};
};

}  // namespace

StatusOr<std::unique_ptr<Acceptor>> Acceptor::Bind(const Address& address) {
  auto acceptor = std::make_unique<SocketAcceptor>(address.port);
  // Either wildcard stands for both families, where the machine has both.
  const bool listens = address.IsWildcard() ? acceptor->Listen("::") || acceptor->Listen("0.0.0.0")
                                            : acceptor->Listen(address.host);
  if (!listens) return FailedPrecondition("cannot listen on {}", address.ToString());
  return acceptor;
}

}  // namespace kith
