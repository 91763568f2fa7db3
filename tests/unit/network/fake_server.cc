#include "fake_server.h"

#include <netinet/in.h>
#include <poll.h>
#include <sys/socket.h>
#include <unistd.h>

#include <array>

#include "base/check.h"
#include "calls/calls.h"
#include "runtime/threads.h"

namespace kith::test {
namespace {

constexpr std::chrono::milliseconds kPoll{2};

// What bind, connect and getsockname take.
struct Loopback {
  explicit Loopback(uint16_t port)
      : address{
            .sin_family = AF_INET, .sin_port = htons(port), .sin_addr = {htonl(INADDR_LOOPBACK)}} {}
  sockaddr* get() { return reinterpret_cast<sockaddr*>(&address); }

  sockaddr_in address;
  socklen_t size = sizeof address;
};

CallResult DefaultResult(const v1::Request& request) {
  const std::string* user = SubjectOf(request);
  if (user != nullptr && *user == "missing") return {.status = NotFound("no such user")};
  const auto* field = v1::Response::descriptor()->FindFieldByNumber(request.call_case());
  if (field == nullptr) return {.status = InvalidArgument("the call is empty")};
  v1::Response response;
  v1::Response::GetReflection()->MutableMessage(&response, field);
  if (request.has_feed()) {
    const uint32_t limit = request.feed().limit();
    response.mutable_feed()->set_cursor(limit > 0 ? std::string(limit, 'x') : *user);
  }
  return {.response = response.SerializeAsString()};
}

}  // namespace

bool Soon(const std::function<bool()>& condition) {
  const Instant end = MonotonicNow() + std::chrono::minutes(1);
  for (; MonotonicNow() < end; std::this_thread::sleep_for(kPoll)) {
    if (condition()) return true;
  }
  return false;
}

void Linger() { std::this_thread::sleep_for(std::chrono::milliseconds(200)); }

std::unique_ptr<Host> ListenOn(uint16_t port, bool serves_api) {
  return Host::Listen({.listen = {"127.0.0.1", port}, .serves_api = serves_api}).value();
}

uint16_t PortOf(const std::string& address) { return ParseAddress(address).value().port; }

v1::FeedRequest FeedOf(const std::string& user) {
  v1::FeedRequest request;
  request.set_user(user);
  return request;
}

FakeServer::FakeServer(uint16_t port, std::string cluster)
    : cluster_(std::move(cluster)), host_(ListenOn(port)), address_(host_->bound_address()) {
  host_->Serve(*this);
}

FakeServer::~FakeServer() { host_->Close(); }

void FakeServer::SetScript(Script script) {
  RunAndWait(host_->executor(), [&] { script_ = std::move(script); });
}

void FakeServer::Release() {
  RunAndWait(host_->executor(), [this] {
    released_ = true;
    for (Task& answer : std::exchange(held_, {})) answer();
  });
}

std::vector<FakeServer::Seen> FakeServer::seen() {
  std::vector<Seen> copy;
  RunAndWait(host_->executor(), [&] { copy = seen_; });
  return copy;
}

void FakeServer::Handle(v1::Request request, const CallOptions& options,
                        Callback<CallResult> done) {
  const Seen& seen = seen_.emplace_back(Seen{std::move(request), options});
  ++calls_;
  CallResult result = DefaultResult(seen.request);
  if (script_) script_(seen, result);
  const std::string* user = SubjectOf(seen.request);
  if (released_ || user == nullptr || *user != "held") return done(std::move(result));
  held_.emplace_back([done = std::move(done), result]() mutable { done(std::move(result)); });
}

Relay::Relay(const std::string& target) : listener_(socket(AF_INET, SOCK_STREAM, 0)) {
  Loopback own(0);
  KITH_CHECK(bind(listener_, own.get(), own.size) == 0);
  KITH_CHECK(listen(listener_, SOMAXCONN) == 0);
  KITH_CHECK(getsockname(listener_, own.get(), &own.size) == 0);
  address_ = fmt::format("127.0.0.1:{}", ntohs(own.address.sin_port));
  thread_ =
      std::jthread([this, port = PortOf(target)](const std::stop_token& stop) { Run(stop, port); });
}

Relay::~Relay() {
  thread_ = {};
  close(listener_);
}

void Relay::Run(const std::stop_token& stop, uint16_t target) {
  // The listener twice, and then the two ends of each connection: so i ^ 1 is i's other end.
  std::vector<pollfd> ends = {{listener_, POLLIN}, {-1}};
  std::array<char, 65536> buffer{};
  while (!stop.stop_requested()) {
    if (poll(ends.data(), ends.size(), kPoll.count()) <= 0 || frozen_) {
      if (frozen_) std::this_thread::sleep_for(kPoll);
      continue;
    }
    for (size_t i = 2; i < ends.size(); ++i) {
      if (ends[i].fd < 0 || ends[i].revents == 0) continue;
      const ssize_t size = read(ends[i].fd, buffer.data(), buffer.size());
      if (size > 0 && send(ends[i ^ 1].fd, buffer.data(), size, MSG_NOSIGNAL) == size) continue;
      for (const size_t end : {i, i ^ 1}) close(std::exchange(ends[end].fd, -1));
    }
    if (ends[0].revents == 0) continue;
    ends.push_back({accept(listener_, nullptr, nullptr), POLLIN});
    ends.push_back({socket(AF_INET, SOCK_STREAM, 0), POLLIN});
    Loopback other(target);
    std::ignore = connect(ends.back().fd, other.get(), other.size);  // A failure shows in read.
  }
  for (size_t i = 2; i < ends.size(); ++i) close(ends[i].fd);
}

}  // namespace kith::test
