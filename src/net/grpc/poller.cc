#include "net/grpc/poller.h"

#include <algorithm>
#include <map>
#include <optional>
#include <thread>
#include <vector>

#include <grpcpp/alarm.h>
#include <grpcpp/channel.h>
#include <grpcpp/generic/generic_stub.h>

#include "base/ids.h"
#include "base/mutex.h"
#include "net/grpc/basic_stream.h"
#include "net/grpc/channel.h"
#include "runtime/threads.h"

namespace kith {
namespace {

// How long completions, and then tasks, are run before the others get their turn.
constexpr Duration kPollerTurn = std::chrono::microseconds(500);
// After tasks that took long, completions get as long a turn, up to this bound.
constexpr Duration kLongestPollTurn = std::chrono::milliseconds(50);
// They also earn a further poll that completes nothing for each so much time, up to a bound.
constexpr Duration kTimePerEmptyPoll = std::chrono::microseconds(250);
constexpr int64_t kMaxEmptyPolls = 16;

struct DialledCall {
  grpc::GenericClientAsyncReaderWriter& stream() { return *reader_writer; }

  grpc::ClientContext context;
  std::unique_ptr<grpc::GenericClientAsyncReaderWriter> reader_writer;
  grpc::ByteBuffer incoming;
  grpc::Status status;
};

// What it takes to open a stream.
struct Destination {
  std::shared_ptr<grpc::Channel> channel;
  grpc::CompletionQueue* queue = nullptr;
  std::string method;
  std::string token;
  std::string braid;
};

class GrpcDialledStream final : public BasicStream<DialledStream, DialledCall> {
 public:
  GrpcDialledStream(Destination to, Callback<Status> opened)
      : BasicStream(std::make_shared<DialledCall>()), to_(std::move(to)) {
    grpc::ClientContext& context = call().context;
    if (!to_.token.empty()) context.AddMetadata(kAuthorizationHeader, "Bearer " + to_.token);
    if (!to_.braid.empty()) context.AddMetadata(kBraidHeader, to_.braid);
    call().reader_writer =
        grpc::GenericStub(to_.channel).PrepareCall(&context, to_.method, to_.queue);
    call().stream().StartCall(Then([this, opened = std::move(opened)](bool ok) mutable {
      if (!ok) return AskWhy(std::move(opened));
      AwaitAcceptance(std::move(opened));
    }));
  }

  std::string cluster_id() const override {
    const auto& headers = call().context.GetServerInitialMetadata();
    const auto found = headers.find(kClusterHeader);
    return found == headers.end() ? "" : std::string(found->second.begin(), found->second.end());
  }

  std::unique_ptr<DialledStream> DialAgain(Callback<Status> opened) override {
    return std::make_unique<GrpcDialledStream>(to_, std::move(opened));
  }

 private:
  void AwaitAcceptance(Callback<Status> opened) {
    call().stream().ReadInitialMetadata(Then([this, opened = std::move(opened)](bool ok) mutable {
      if (!ok || !call().context.GetServerInitialMetadata().contains(kAcceptedHeader)) {
        return AskWhy(std::move(opened));
      }
      opened(OkStatus());
    }));
  }

  void ReadsEnded(ReadCallback done) override { AskWhy(std::move(done)); }

  void AskWhy(Callback<Status> done) {
    call().stream().Finish(&call().status, Then([this, done = std::move(done)](bool) mutable {
      MarkFinished();
      const grpc::Status& status = call().status;
      if (status.ok()) return done(Unavailable("the server ended the stream"));
      done(Status(static_cast<StatusCode>(status.error_code()), Printable(status.error_message())));
    }));
  }

  const Destination to_;
};

class QueuePoller final : public Poller {
 public:
  QueuePoller(const std::string& thread_name, std::unique_ptr<grpc::CompletionQueue> queue)
      : queue_(std::move(queue)), thread_([this, thread_name] {
          NameThisThread(thread_name);
          Run();
        }) {}

  ~QueuePoller() override { Stop(); }

  void Post(Task task) override {
    const MutexLock lock(mutex_);
    if (stopped_) return;
    waiting_.push_back(std::move(task));
    Wake();
  }

  void After(Duration delay, Task task) override {
    const MutexLock lock(mutex_);
    if (stopped_) return;
    timers_.emplace(Now() + delay, std::move(task));
    Wake();
  }

  Instant Now() const override { return MonotonicNow(); }
  int64_t WallMillis() const override { return WallMillisNow(); }

  void Stop() override {
    {
      const MutexLock lock(mutex_);
      if (std::exchange(stopped_, true)) return;
      Wake();
    }
    thread_.join();
    // The tasks are destroyed without the lock, since their destructors may post.
    std::multimap<Instant, Task> dropped_timers;
    std::vector<Task> dropped;
    const MutexLock lock(mutex_);
    dropped.swap(waiting_);
    dropped_timers.swap(timers_);
  }

  bool IsCurrentThread() const override { return current == this; }

  std::unique_ptr<DialledStream> Dial(const std::string& address, const std::string& method,
                                      const Credentials& credentials,
                                      Callback<Status> opened) override {
    return std::make_unique<GrpcDialledStream>(
        Destination{MakeChannel(address, credentials.tls, credentials.peer), queue_.get(), method,
                    credentials.token, credentials.braid},
        std::move(opened));
  }

  grpc::CompletionQueue& queue() override { return *queue_; }

 private:
  static inline thread_local const QueuePoller* current = nullptr;

  void Wake() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_) {
    if (!asleep_ || std::exchange(alarm_set_, true)) return;
    // The deadline is in the past, because the present time would be rounded up, and the alarm
    // would wait for gRPC's timer thread.
    alarm_.Set(queue_.get(), gpr_inf_past(GPR_CLOCK_MONOTONIC), &alarm_);
  }

  void Run() {
    current = this;
    Duration tasks_took{};
    while (const std::optional<gpr_timespec> deadline = PrepareToPoll()) {
      // All that has arrived is taken first, so that what it leads to leaves in one batch.
      const bool has_event = Poll(*deadline);
      // A stream yields one message at a time. After long tasks, a short turn would leave its
      // sender ever further ahead, and its heartbeats seconds old.
      const Instant end = Now() + std::clamp(tasks_took, kPollerTurn, kLongestPollTurn);
      // A poll serves only one socket, which may complete nothing while others are ready.
      int64_t polls_left = std::min(tasks_took / kTimePerEmptyPoll, kMaxEmptyPolls) + has_event;
      while (polls_left > 0 && Now() < end) {
        if (!Poll(gpr_inf_past(GPR_CLOCK_MONOTONIC))) --polls_left;
      }
      const Instant polled_at = Now();
      // A call's way is a chain of posted tasks, and a timer may be a whole turn of the run queue.
      // So the chains are followed to their ends before the timers run, and again afterwards, when
      // they are mostly the sending of a batch, which should not wait for a poll.
      RunPostedTasks();
      RunTasks(/*with_timers=*/true);
      RunPostedTasks();
      tasks_took = Now() - polled_at;
    }
    queue_->Shutdown();
    void* tag = nullptr;
    for (bool ok = false; queue_->Next(&tag, &ok);) {
      if (tag != &alarm_) Claim(tag);
    }
  }

  // Runs one completion, and returns whether there was one.
  bool Poll(gpr_timespec deadline) {
    void* tag = nullptr;
    bool ok = false;
    const bool has_event = queue_->AsyncNext(&tag, &ok, deadline) == queue_->GOT_EVENT;
    {
      const MutexLock lock(mutex_);
      asleep_ = false;
      if (has_event && tag == &alarm_) alarm_set_ = false;
    }
    if (has_event && tag != &alarm_) (*Claim(tag))(ok);
    return has_event;
  }

  static std::unique_ptr<Callback<bool>> Claim(void* tag) {
    return std::unique_ptr<Callback<bool>>(static_cast<Callback<bool>*>(tag));
  }

  // How long to wait for an event. Empty once stopped.
  std::optional<gpr_timespec> PrepareToPoll() {
    const MutexLock lock(mutex_);
    if (stopped_) return std::nullopt;
    if (!waiting_.empty()) return gpr_inf_past(GPR_CLOCK_MONOTONIC);
    asleep_ = true;
    if (timers_.empty()) return gpr_inf_future(GPR_CLOCK_MONOTONIC);
    const Duration wait = timers_.begin()->first - Now();
    if (wait <= Duration::zero()) return gpr_inf_past(GPR_CLOCK_MONOTONIC);
    return gpr_time_add(gpr_now(GPR_CLOCK_MONOTONIC),
                        gpr_time_from_micros(wait.count(), GPR_TIMESPAN));
  }

  void RunPostedTasks() {
    const Instant end = Now() + kPollerTurn;
    while (RunTasks(/*with_timers=*/false) && Now() < end) continue;
  }

  // Runs the waiting tasks, and perhaps the timers that are due. Returns whether there were any.
  bool RunTasks(bool with_timers) {
    {
      const MutexLock lock(mutex_);
      running_.swap(waiting_);
      while (with_timers && !timers_.empty() && timers_.begin()->first <= Now()) {
        running_.push_back(std::move(timers_.extract(timers_.begin()).mapped()));
      }
    }
    const bool any = !running_.empty();
    for (Task& task : running_) std::exchange(task, nullptr)();
    running_.clear();
    return any;
  }

  const std::unique_ptr<grpc::CompletionQueue> queue_;
  std::vector<Task> running_;

  Mutex mutex_;
  std::vector<Task> waiting_ ABSL_GUARDED_BY(mutex_);
  std::multimap<Instant, Task> timers_ ABSL_GUARDED_BY(mutex_);
  grpc::Alarm alarm_ ABSL_GUARDED_BY(mutex_);
  bool alarm_set_ ABSL_GUARDED_BY(mutex_) = false;
  bool asleep_ ABSL_GUARDED_BY(mutex_) = false;
  bool stopped_ ABSL_GUARDED_BY(mutex_) = false;

  std::thread thread_;
};

}  // namespace

std::unique_ptr<Poller> Poller::Start(const std::string& thread_name) {
  return Start(thread_name, std::make_unique<grpc::CompletionQueue>());
}

std::unique_ptr<Poller> Poller::Start(const std::string& thread_name,
                                      std::unique_ptr<grpc::CompletionQueue> queue) {
  KeepGrpcStarted();
  return std::make_unique<QueuePoller>(thread_name, std::move(queue));
}

}  // namespace kith
