// A process's HTTP port: liveness, readiness, metrics and the console.
#pragma once

#include <atomic>
#include <functional>
#include <optional>
#include <vector>

#include "server/monitor/cluster_view.h"
#include "server/monitor/http_server.h"
#include "server/security/tokens.h"

namespace kith {

struct MetricSource {
  Executor* executor;
  std::function<void(Metrics&)> report;  // Runs on `executor`.
};

// Used from the main thread. To stop: Close, stop the executors, destroy the service, destroy this.
class Monitor {
 public:
  struct Subjects {
    // Where the monitor does its work, and where the service runs.
    Executor* executor = nullptr;
    std::vector<MetricSource> sources;
    // Without a service there is no console, and there are no figures of the whole cluster.
    Service* service = nullptr;
    // Whether the process's own port takes connections. It is called on the HTTP server's thread.
    std::function<bool()> is_hearing = [] { return true; };
  };

  // From now on the port says that the process is alive, but not yet that it is ready.
  static StatusOr<std::unique_ptr<Monitor>> Start(const Address& address, const Tls& tls,
                                                  std::shared_ptr<const Tokens> tokens);

  // Such as "http://127.0.0.1:7480/".
  const std::string& url() const { return url_; }
  // Starts to report on `subjects`; call it once. Until then only liveness and readiness are
  // answered.
  void Watch(Subjects subjects);
  void SetReady(bool ready) { ready_ = ready; }
  void Close() { server_->Stop(); }

 private:
  void OnRequest(HttpRequest request, HttpRespond respond);
  std::optional<HttpResponse> Refusal(const HttpRequest& request) const;
  // These run on the subjects' executor.
  void Route(const HttpRequest& request, HttpRespond respond);
  void Collect(size_t next_source, Metrics metrics, HttpRespond respond);

  std::shared_ptr<const Tokens> tokens_;
  bool is_loopback_ = false;
  std::string url_;
  std::atomic<bool> ready_ = false;
  std::atomic<bool> watching_ = false;
  std::unique_ptr<HttpServer> server_;
  Subjects subjects_;
  std::optional<ClusterView> view_;
};

}  // namespace kith
