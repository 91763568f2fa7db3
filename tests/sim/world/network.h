#pragma once

#include <map>
#include <memory>
#include <set>
#include <string>
#include <utility>

#include <absl/container/flat_hash_map.h>

#include "net/transport.h"
#include "sim/world/scheduler.h"

namespace kith::sim {

// What happens to each envelope. The default is a sound network.
struct Weather {
  Duration min_latency = 50us;
  Duration max_latency = 300us;
  // Whether envelopes between the same two processes overtake each other.
  bool reorders = false;
  double loss = 0;
  double repeats = 0;
  // The share that is held for up to kMaxStraggle.
  double stragglers = 0;
};

inline constexpr Duration kMaxStraggle = 3s;

// Joins processes, which it knows by their addresses. As on a real network, a process reaches only
// the nodes that it has been introduced to or has heard from.
class Network {
 public:
  // Sees each envelope as it is sent, and returns whether it may go.
  using Tap = absl::AnyInvocable<bool(const wire::Envelope&)>;

  explicit Network(Scheduler& scheduler) : scheduler_(scheduler) {}

  // One process at a time has an address.
  std::unique_ptr<Transport> Connect(SimExecutor& executor, const std::string& address);

  Weather& weather() { return weather_; }
  // Restores the default weather, and loses the stragglers that are still under way.
  void Calm();
  // Drops what goes one way.
  void Cut(const std::string& from, const std::string& to);
  // Joins all that was cut.
  void Heal() { cuts_.clear(); }
  // Each byte of an envelope costs its recipient this much time, for the work that it asks for.
  void SetByteTime(std::chrono::nanoseconds time) { byte_time_ = time; }
  void SetTap(Tap tap) { tap_ = std::move(tap); }

 private:
  class Port;
  using Host = size_t;

  Host HostAt(const std::string& address);
  void Carry(Host from, Host to, const EnvelopePtr& envelope);

  Scheduler& scheduler_;
  Weather weather_;
  std::map<std::string, Host> hosts_;
  // By host; null while no process is there.
  std::vector<Port*> ports_;
  std::set<std::pair<Host, Host>> cuts_;
  // When the last envelope that keeps its order arrives, by sender and receiver.
  absl::flat_hash_map<std::pair<Host, Host>, Duration> last_arrival_;
  Tap tap_;
  std::chrono::nanoseconds byte_time_{0};
  Duration last_calm_{0};
};

}  // namespace kith::sim
