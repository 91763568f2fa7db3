#include "rpc/grpc/host/dispatcher.h"

#include <atomic>
#include <deque>

namespace kith {
namespace {

// Calls started in one task. Between such tasks the executor gets on with the calls before, so that
// their results leave while later ones are still being worked on.
constexpr size_t kCallsPerTurn = 128;

}  // namespace

// Lives for as long as the service holds a callback. All but Close and HandOver runs on the
// service's executor.
class Dispatcher::ServiceSide : public std::enable_shared_from_this<ServiceSide> {
 public:
  ServiceSide(std::shared_ptr<Executor> network, Service& service,
              Callback<const Ticket&, CallResult&>& on_result)
      : network_(std::move(network)),
        service_(service),
        executor_(service.executor()),
        on_result_(on_result) {}

  void Close() { closed_ = true; }

  void HandOver(std::vector<Job> jobs) {
    executor_.Post([self = shared_from_this(), jobs = std::move(jobs)]() mutable {
      const bool was_idle = self->waiting_.empty();
      std::ranges::move(jobs, std::back_inserter(self->waiting_));
      if (was_idle) self->StartSome();
    });
  }

 private:
  void StartSome() {
    if (closed_) return;
    for (size_t started = 0; started < kCallsPerTurn && !waiting_.empty(); ++started) {
      Job& job = waiting_.front();
      service_.Handle(std::move(job.request), job.options,
                      [self = shared_from_this(), ticket = job.ticket](CallResult result) {
                        self->Collect(ticket, std::move(result));
                      });
      waiting_.pop_front();
    }
    if (!waiting_.empty()) executor_.Post([self = shared_from_this()] { self->StartSome(); });
  }

  void Collect(const Ticket& ticket, CallResult result) {
    results_.emplace_back(ticket, std::move(result));
    if (results_.size() == 1) executor_.Post([self = shared_from_this()] { self->HandBack(); });
  }

  void HandBack() {
    network_->Post([self = shared_from_this(), results = std::exchange(results_, {})]() mutable {
      if (self->closed_) return;
      for (auto& [ticket, result] : results) self->on_result_(ticket, result);
    });
  }

  const std::shared_ptr<Executor> network_;
  Service& service_;
  Executor& executor_;
  Callback<const Ticket&, CallResult&>& on_result_;
  std::atomic<bool> closed_ = false;
  std::deque<Job> waiting_;
  std::vector<std::pair<Ticket, CallResult>> results_;
};

Dispatcher::Dispatcher(std::shared_ptr<Executor> network, Service& service,
                       Callback<const Ticket&, CallResult&> on_result)
    : on_result_(std::move(on_result)),
      hand_over_(*network, [this] { service_side_->HandOver(std::exchange(submitted_, {})); }),
      service_side_(std::make_shared<ServiceSide>(std::move(network), service, on_result_)) {}

Dispatcher::~Dispatcher() { service_side_->Close(); }

void Dispatcher::Submit(v1::Request request, const CallOptions& options, const Ticket& ticket) {
  submitted_.push_back({std::move(request), options, ticket});
  hand_over_.Request();
}

}  // namespace kith
