// A real port with a scripted Service behind it, and a cable that can be made to hang.
#pragma once

#include <atomic>
#include <functional>
#include <memory>
#include <string>
#include <thread>
#include <vector>

#include "server/host/host.h"

namespace kith::test {

// Polls `condition`, and returns whether it held within a minute.
[[nodiscard]] bool Soon(const std::function<bool()>& condition);

// Lets whatever is going to happen happen, before a test checks that something has not.
void Linger();

// On loopback. Port 0 is any.
std::unique_ptr<Host> ListenOn(uint16_t port, bool serves_api = true);
uint16_t PortOf(const std::string& address);

v1::FeedRequest FeedOf(const std::string& user);

// Answers every call with an empty response of its kind, except that:
// - a feed's cursor is its user, or `limit` bytes if that is set;
// - a call about "held" waits for Release;
// - a call about "missing" is NotFound.
class FakeServer final : private Service {
 public:
  struct Seen {
    v1::Request request;
    CallOptions options;
  };
  // May change a result.
  using Script = std::function<void(const Seen&, CallResult&)>;

  static constexpr char kCluster[] = "ours";

  // An empty `cluster` is that of a server from before they were named.
  explicit FakeServer(uint16_t port = 0, std::string cluster = kCluster);
  ~FakeServer() override;

  Host& host() { return *host_; }
  const std::string& address() const { return address_; }

  void SetScript(Script script);
  // Answers the held calls, and holds no more.
  void Release();

  std::vector<Seen> seen();
  size_t calls() const { return calls_; }

 private:
  void Handle(v1::Request request, const CallOptions& options, Callback<CallResult> done) override;
  std::string cluster_id() const override { return cluster_; }

  const std::string cluster_;
  const std::unique_ptr<Host> host_;
  const std::string address_;
  std::atomic<size_t> calls_ = 0;

  // Used on the host's executor only.
  Script script_;
  std::vector<Seen> seen_;
  std::vector<Task> held_;
  bool released_ = false;
};

// Passes TCP connections on to a port. Once frozen it is like a stopped process: the kernel still
// accepts connections, and nothing is read or written.
class Relay {
 public:
  explicit Relay(const std::string& target);
  ~Relay();

  const std::string& address() const { return address_; }
  void Freeze(bool frozen) { frozen_ = frozen; }

 private:
  void Run(const std::stop_token& stop, uint16_t target);

  const int listener_;
  std::string address_;
  std::atomic<bool> frozen_ = false;
  std::jthread thread_;
};

}  // namespace kith::test
