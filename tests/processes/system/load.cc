#include "processes/system/load.h"

#include <algorithm>

#include "base/check.h"
#include "base/limits.h"
#include "base/random.h"
#include "processes/system/scale.h"

namespace kith::test {
namespace {

using namespace std::chrono_literals;

constexpr size_t kWorkers = 4;
constexpr uint64_t kMaxCallsOfWorker = 2'000'000;
// Leaves the servers some of a small machine.
constexpr auto kPause = 2ms;
constexpr auto kPauseAfterError = 50ms;
// Within the window in which a request id takes effect once.
constexpr double kGiveUpSeconds = 240;
constexpr size_t kMaxGuests = 3;

std::atomic<int> loads_started = 0;
std::atomic<int64_t> next_post_time = 1000;

bool OutcomeIsUnknown(const Status& status) {
  return absl::IsUnavailable(status) || absl::IsDeadlineExceeded(status) ||
         absl::IsResourceExhausted(status);
}

}  // namespace

class Load::Worker {
 public:
  Worker(Load& load, size_t index, const std::string& addresses, uint64_t seed)
      : load_(load),
        index_(index),
        name_(fmt::format("{}-{}", load.name_, index)),
        random_(seed),
        // Half of the workers route for themselves, and half leave it to the front ends.
        client_(Client::Connect({.addresses = {addresses},
                                 .route_cache_entries = index % 2 * load.users_.size()})
                    .value()),
        thread_([this] { Run(); }) {}

  void Join() {
    if (thread_.joinable()) thread_.join();
  }
  uint64_t answered() const { return answered_; }

 private:
  void Run() {
    while (!load_.stopping_ && answered_ < kMaxCallsOfWorker) {
      Step(random_.Below(100));
      std::this_thread::sleep_for(kPause);
    }
  }

  void Step(uint64_t roll) {
    if (roll < 15) return Post(OwnUser());
    if (roll < 30) return Count(OwnUser());
    if (roll < 35) return Race();
    if (roll < 55 && load_.options_.edges) return Relate();
    if (roll < 58 && load_.options_.users) return guests_.size() < kMaxGuests ? Invite() : Evict();
    if (roll < 64 && load_.options_.move_among > 0) return MoveAnyone();
    if (roll < 80) return ReadCounter(OwnUser());
    ReadFeed(OwnUser());
  }

  void Post(const std::string& user) {
    const int64_t time = next_post_time++;
    const auto post = Persist(NewPost(user, time));
    if (!post) return;
    const MutexLock lock(load_.mutex_);
    load_.model_[user].posts.insert({time, user, post->id().item()});
  }

  void Count(const std::string& user) {
    const auto sum = Persist(Increment(user));
    if (!sum) return;
    const MutexLock lock(load_.mutex_);
    Expect("the increment of " + user, sum->value(), ++load_.model_[user].counter);
  }

  int64_t HighestRacedValue() const {
    const MutexLock lock(load_.mutex_);
    return *load_.raced_values_.rbegin();
  }

  // Every value is given out once, and is above those acknowledged before the call began.
  void Race() {
    const std::string& user = load_.users_.back();
    const int64_t floor = HighestRacedValue();
    const auto sum = Persist(Increment(user));
    if (!sum) return;
    const MutexLock lock(load_.mutex_);
    ++load_.model_[user].counter;
    if (sum->value() <= floor || !load_.raced_values_.insert(sum->value()).second) {
      load_.Fail(fmt::format("the counter of {} gave {} after {}", user, sum->value(), floor));
    }
  }

  // A pair belongs to the worker that owns its earlier user, and is written from either end.
  void Relate() {
    const size_t first = OwnIndex();
    const size_t room = load_.users_.size() - first - 1;
    std::string from = load_.users_[first];
    std::string to = load_.users_[first + 1 + random_.Below(std::min<size_t>(room, 3))];
    if (random_.Chance(0.5)) std::swap(from, to);
    const std::string type = random_.Chance(0.5) ? "friend" : "follows";
    if (random_.Chance(0.5)) return Link(type, from, to);
    const auto reply = Persist(Between<v1::DeleteAssociationRequest>(type, from, to));
    if (!reply) return;
    const MutexLock lock(load_.mutex_);
    Expect(fmt::format("unlinking {} {} {}", type, from, to), reply->deleted(),
           load_.model_.Unlink(type, from, to));
  }

  void Link(const std::string& type, const std::string& from, const std::string& to) {
    const auto reply = Persist(Between<v1::AddAssociationRequest>(type, from, to));
    if (!reply) return;
    const MutexLock lock(load_.mutex_);
    Expect(fmt::format("linking {} {} {}", type, from, to), reply->created(),
           load_.model_.Link(type, from, to));
  }

  // A guest is a user that this worker makes, gives friends on several shards, and later deletes.
  void Invite() {
    // Ids on both sides of the others', so that either end may order a pair.
    const std::string guest = fmt::format("{}{}-{}", random_.Chance(0.5) ? "!" : "~", name_, sent_);
    if (!Persist(About<v1::AddUserRequest>(guest))) return;
    guests_.push_back(guest);
    Post(guest);
    for (int i = 0; i < 3; ++i) Link("friend", guest, AnyUser());
  }

  void Evict() {
    if (!Persist(About<v1::DeleteUserRequest>(guests_.front()))) return;
    const MutexLock lock(load_.mutex_);
    load_.model_.DeleteUser(guests_.front());
    guests_.erase(guests_.begin());
  }

  void MoveAnyone() { Persist(Move(AnyUser(), random_.Below(load_.options_.move_among))); }

  void ReadCounter(const std::string& user) {
    const bool critical = random_.Chance(0.5);
    const auto profile = Persist(ReadProfile(user, critical));
    if (!profile) return;
    const MutexLock lock(load_.mutex_);
    Expect(fmt::format("a {} read of {}", critical ? "critical" : "plain", user),
           CounterOf(profile->object()), load_.model_[user].counter);
  }

  // Others' posts may lag. The reader's own may not, and nothing is invented or out of order.
  void ReadFeed(const std::string& user) {
    const auto feed = Persist(About<v1::FeedRequest>(user));
    if (!feed) return;
    const MutexLock lock(load_.mutex_);
    std::set<Model::Post> seen;
    for (const v1::Object& item : feed->items()) {
      const Model::Post post{item.time(), item.id().user(), item.id().item()};
      if (FieldOf(item, "text") != PostText(post.user, post.time) ||
          (!seen.empty() && !(*seen.rbegin() < post))) {
        load_.Fail(fmt::format("the feed of {} is garbled: {}", user, feed->ShortDebugString()));
      }
      seen.insert(post);
    }
    for (const Model::Post& own : load_.model_[user].posts) {
      if (seen.size() == kDefaultPageRows && *seen.rbegin() < own) break;
      Expect(fmt::format("the feed of {}, asked for item {},", user, own.item), seen.contains(own),
             true);
    }
  }

  // Empty, having failed the load, if the call is refused or is never answered.
  template <typename Request>
  std::optional<ResponseOf<Request>> Persist(const Request& given) {
    Request request;
    request.CopyFrom(given);
    ++sent_;
    if constexpr (requires { request.set_request_id(""); }) {
      request.set_request_id(fmt::format("{}-{}", name_, sent_));
    }
    for (const Stopwatch waited;; std::this_thread::sleep_for(kPauseAfterError)) {
      auto response = client_->Call(request);
      const MutexLock lock(load_.mutex_);
      if (response.ok()) {
        load_.longest_wait_seconds_ = std::max(load_.longest_wait_seconds_, waited.seconds());
        ++answered_;
        return *std::move(response);
      }
      const std::string error =
          fmt::format("{} {{{:.200}}} after {:.1f} s: {}", request.GetTypeName(),
                      request.ShortDebugString(), waited.seconds(), response.status().ToString());
      if (load_.errors_++ == 0) load_.first_error_ = error;
      // A move is refused while its target counts as down.
      if (std::is_same_v<Request, v1::MoveUserRequest> &&
          absl::IsFailedPrecondition(response.status())) {
        return std::nullopt;
      }
      if (!OutcomeIsUnknown(response.status()) || waited.seconds() > kGiveUpSeconds ||
          !load_.failures_.empty()) {
        load_.Fail(error);
        return std::nullopt;
      }
    }
  }

  template <typename Value>
  void Expect(const std::string& what, Value got, Value wanted)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(load_.mutex_) {
    if (got != wanted) load_.Fail(fmt::format("{} gave {}, not {}", what, got, wanted));
  }

  // The last user is nobody's own: its counter is the one raced for.
  size_t OwnIndex() {
    return random_.Below((load_.users_.size() - 1) / kWorkers) * kWorkers + index_;
  }
  const std::string& OwnUser() { return load_.users_[OwnIndex()]; }
  const std::string& AnyUser() { return load_.users_[random_.Below(load_.users_.size())]; }

  Load& load_;
  const size_t index_;
  const std::string name_;
  Random random_;
  const std::unique_ptr<Client> client_;
  std::vector<std::string> guests_;
  uint64_t sent_ = 0;
  std::atomic<uint64_t> answered_ = 0;
  std::thread thread_;
};

Load::Load(Checker& checker, const LoadOptions& options)
    : options_(options), name_(fmt::format("load{}", loads_started++)), model_(checker.model()) {
  Random random(Seed());
  users_ = model_.UserIds();
  KITH_CHECK(users_.size() > kWorkers && options.max_users > kWorkers);
  Shuffle(users_, random);
  users_.resize(std::min(users_.size(), options.max_users));
  raced_values_.insert(model_[users_.back()].counter);
  for (size_t i = 0; i < kWorkers; ++i) {
    workers_.push_back(std::make_unique<Worker>(*this, i, checker.addresses(), random.Next()));
  }
}

Load::~Load() {
  if (!stopping_) {
    const MutexLock lock(mutex_);
    Fail("the test ended early");
  }
  for (const auto& worker : workers_) worker->Join();
}

void Load::Fail(const std::string& why) {
  if (failures_.size() < 4 * kKiB) failures_ += "\n  " + why;
  stopping_ = true;
}

AssertionResult Load::Progresses(uint64_t calls) {
  std::vector<uint64_t> targets;
  targets.reserve(kWorkers);
  for (const auto& worker : workers_) targets.push_back(worker->answered() + calls);
  bool reached = true;
  for (size_t i = 0; i < kWorkers && reached; ++i) {
    reached = Eventually([&] { return stopping_ || workers_[i]->answered() >= targets[i]; });
  }
  if (reached && !stopping_) return ::testing::AssertionSuccess();
  {
    const MutexLock lock(mutex_);
    if (!reached) Fail("the load is stuck");
  }
  return Finish();
}

AssertionResult Load::Finish() {
  stopping_ = true;
  for (const auto& worker : workers_) worker->Join();
  const MutexLock lock(mutex_);
  if (failures_.empty()) return ::testing::AssertionSuccess();
  return ::testing::AssertionFailure() << failures_;
}

AssertionResult Load::FinishWithoutErrors() {
  const AssertionResult finished = Finish();
  const MutexLock lock(mutex_);
  if (!finished || errors_ == 0) return finished;
  return ::testing::AssertionFailure() << errors_ << " errors, the first: " << first_error_;
}

std::string Load::Summary() const {
  uint64_t answered = 0;
  for (const auto& worker : workers_) answered += worker->answered();
  const MutexLock lock(mutex_);
  return fmt::format("{} checked calls, {} errors, longest wait {:.2f} s", answered, errors_,
                     longest_wait_seconds_);
}

}  // namespace kith::test
