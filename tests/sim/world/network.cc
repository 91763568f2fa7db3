#include "sim/world/network.h"

#include <fmt/core.h>

#include "base/check.h"
#include "kith/internal/messages.pb.h"

namespace kith::sim {

class Network::Port final : public Transport {
 public:
  Port(Network& network, SimExecutor& executor, Host host)
      : network_(network), executor_(executor), host_(host) {
    KITH_CHECK(std::exchange(network_.ports_[host_], this) == nullptr);
  }
  ~Port() override { network_.ports_[host_] = nullptr; }

  void Attach(NodeId node, Executor& executor, Callback<const EnvelopePtr&> receive) override {
    KITH_CHECK(&executor == &executor_);
    KITH_CHECK(receivers_.emplace(node, std::make_shared<Receiver>(std::move(receive))).second);
  }

  void Detach(NodeId node) override { receivers_.erase(node); }

  void Send(EnvelopePtr envelope) override {
    if (receivers_.contains(envelope->to())) return network_.Carry(host_, host_, envelope);
    const auto route = routes_.find(envelope->to());
    if (route != routes_.end()) network_.Carry(host_, route->second, envelope);
  }

  void Introduce(NodeId node, const std::string& address) override {
    routes_[node] = network_.HostAt(address);
  }

  void Arrive(Host from, EnvelopePtr envelope) {
    // A port ends only together with its executor, so the task cannot outlive it.
    executor_.Post([this, from, envelope = std::move(envelope)] {
      if (!IsShardNode(envelope->from()) || !routes_.contains(envelope->from()))
        routes_[envelope->from()] = from;
      const auto found = receivers_.find(envelope->to());
      if (found == receivers_.end()) return;
      const std::shared_ptr<Receiver> receive = found->second;  // It may detach itself.
      if (network_.byte_time_ > 0ns) {
        executor_.Spend(
            std::chrono::ceil<Duration>(network_.byte_time_ * envelope->ByteSizeLong()));
      }
      (*receive)(envelope);
    });
  }

 private:
  using Receiver = Callback<const EnvelopePtr&>;

  Network& network_;
  SimExecutor& executor_;
  const Host host_;
  absl::flat_hash_map<NodeId, std::shared_ptr<Receiver>> receivers_;
  absl::flat_hash_map<NodeId, Host> routes_;
};

std::unique_ptr<Transport> Network::Connect(SimExecutor& executor, const std::string& address) {
  return std::make_unique<Port>(*this, executor, HostAt(address));
}

void Network::Calm() {
  weather_ = {};
  last_calm_ = scheduler_.Now();
}

void Network::Cut(const std::string& from, const std::string& to) {
  if (from == to) return;
  scheduler_.Log(fmt::format("cut {} -> {}", from, to));
  const Host sender = HostAt(from);
  cuts_.emplace(sender, HostAt(to));
}

Network::Host Network::HostAt(const std::string& address) {
  const auto [found, added] = hosts_.emplace(address, ports_.size());
  if (added) ports_.push_back(nullptr);
  return found->second;
}

void Network::Carry(Host from, Host to, const EnvelopePtr& envelope) {
  const size_t bytes = envelope->ByteSizeLong();
  KITH_CHECK(bytes <= kMaxEnvelopeBytes);
  scheduler_.Record(envelope->to() + bytes);
  Random& random = scheduler_.random();
  const bool lost =
      cuts_.contains({from, to}) || (tap_ && !tap_(*envelope)) || random.Chance(weather_.loss);
  if (scheduler_.log_level() >= 2) {
    scheduler_.Log(fmt::format("{} {}", lost ? "loses" : "sends", envelope->ShortDebugString()));
  }
  if (lost) return;
  do {
    Duration latency = scheduler_.Between(weather_.min_latency, weather_.max_latency);
    if (!weather_.reorders) {
      Duration& last_arrival = last_arrival_[{from, to}];
      last_arrival = std::max(last_arrival, scheduler_.Now() + latency);
      latency = last_arrival - scheduler_.Now();
    }
    const bool straggles = random.Chance(weather_.stragglers);
    if (straggles) latency += scheduler_.Between(0us, kMaxStraggle);
    scheduler_.After(latency, [this, from, to, envelope, straggles, sent = scheduler_.Now()] {
      if (straggles && sent < last_calm_) return;
      if (ports_[to] != nullptr) ports_[to]->Arrive(from, envelope);
    });
  } while (random.Chance(weather_.repeats));
}

}  // namespace kith::sim
