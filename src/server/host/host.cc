#include "server/host/host.h"

#include <future>

#include "base/check.h"
#include "runtime/threads.h"
#include "server/host/api_server.h"
#include "server/host/peer_transport.h"

namespace kith {
namespace {

class GrpcHost final : public Host {
 public:
  GrpcHost(std::unique_ptr<Listener> listener, const HostOptions& options)
      : options_(options),
        listener_(std::move(listener)),
        poller_(listener_->poller()),
        bound_(listener_->address()),
        advertised_(options.advertise.value_or(bound_)) {
    if (advertised_.port == 0) advertised_.port = bound_.port;
    if (!options.has_peers) return;
    RunAndWait(*poller_, [this] {
      peers_.emplace(*listener_, advertised_.ToString(), options_.tls, options_.peer_name);
    });
  }

  ~GrpcHost() override { Close(); }

  std::string bound_address() const override { return bound_.ToString(); }
  std::string advertised_address() const override { return advertised_.ToString(); }

  Transport& transport() override {
    if (peers_) return *peers_;
    return local_;
  }

  Executor& executor() override { return *poller_; }

  void Report(Metrics& metrics) const override {
    if (closed_) return;
    if (api_) api_->Report(metrics);
    metrics.Counter("kith_evicted_connections_total",
                    "Connections that were ended for want of descriptors.",
                    listener_->acceptor().evictions());
  }

  void Serve(Service& service) override {
    RunAndWait(*poller_,
               [&] { api_.emplace(*listener_, service, *options_.tokens, options_.slow_call); });
  }

  void MarkReady() override { listener_->SetServing(true); }
  bool IsHearing() const override { return listener_->acceptor().is_hearing(); }

  bool Drain(Duration patience) override {
    listener_->SetServing(false);
    if (!api_) return true;
    const auto drained = std::make_shared<std::promise<void>>();
    const std::future<void> done = drained->get_future();
    poller_->Post([this, drained] { api_->Drain([drained] { drained->set_value(); }); });
    return done.wait_for(patience) == std::future_status::ready;
  }

  void Close() override {
    if (listener_ == nullptr) return;
    RunAndWait(*poller_, [this] {
      closed_ = true;
      listener_->StopAccepting();
      api_.reset();
      if (peers_) peers_->Close();
    });
    listener_.reset();
  }

 private:
  const HostOptions options_;
  std::unique_ptr<Listener> listener_;
  const std::shared_ptr<Poller> poller_;
  const Address bound_;
  Address advertised_;
  LocalTransport local_;
  std::optional<PeerTransport> peers_;
  std::optional<ApiServer> api_;
  bool closed_ = false;  // Used on the poller only.
};

}  // namespace

StatusOr<std::unique_ptr<Host>> Host::Listen(const HostOptions& options) {
  Listener::Services services;
  if (options.serves_api) services = ApiServer::Services();
  if (options.has_peers) services.push_back(PeerTransport::Services().front());
  KITH_CHECK(!services.empty());
  KITH_ASSIGN_OR_RETURN(
      auto listener, Listener::Bind({options.listen, services, options.tls,
                                     /*reflects=*/!options.tokens->required(), options.on_deaf}));
  return std::make_unique<GrpcHost>(std::move(listener), options);
}

}  // namespace kith
