#include "cluster/meta/local_meta_store.h"

#include <deque>
#include <map>

#include "base/mutex.h"
#include "cluster/meta/change.h"
#include "cluster/meta/local_table.h"

namespace kith {
namespace {

constexpr Duration kRosterTime = std::chrono::seconds(3);
constexpr Duration kReopenPeriod = std::chrono::seconds(1);
constexpr size_t kMaxWaitingCalls = 4096;
// A token is the number of the start, then the number of the tenure within it.
constexpr int kTenureBits = 32;

// Carries results from any thread to a node's callbacks, which never leave the node's executor.
class Replies {
 public:
  explicit Replies(Executor& executor) : executor_(executor) {}
  ~Replies() {
    const MutexLock lock(gate_->mutex);
    gate_->open = false;
  }

  template <typename Result>
  Callback<Result> Expect(Callback<Result> done) {
    const auto held = std::make_shared<Callback<Result>>(std::move(done));
    held_[held.get()] = held;
    return [this, gate = gate_, done = held.get()](Result result) {
      const MutexLock lock(gate->mutex);
      if (!gate->open) return;
      executor_.Post([this, gate, done, result = std::move(result)]() mutable {
        if (!gate->IsOpen()) return;
        const auto owner = held_.extract(done);
        (*done)(std::move(result));
      });
    };
  }

 private:
  // Closes, on the node's executor, when the node goes away.
  struct Gate {
    bool IsOpen() {
      const MutexLock lock(mutex);
      return open;
    }

    Mutex mutex;
    bool open ABSL_GUARDED_BY(mutex) = true;
  };

  Executor& executor_;
  const std::shared_ptr<Gate> gate_ = std::make_shared<Gate>();
  std::map<void*, std::shared_ptr<void>> held_;
};

// Runs calls one at a time, and none during a sync. That makes them linearizable: a commit cannot
// land after a later leader has read.
class Store final : public LocalMetaStore {
 public:
  // Runs with the store when its turn comes, or with the reason why it never will.
  using Call = Callback<const StatusOr<Store*>&>;

  Store(Executor& executor, Hooks hooks) : executor_(executor), table_(std::move(hooks)) {}

  ~Store() override {
    *self_ = nullptr;
    if (committing_) committing_(Closed());
    for (Waiting& waiting : waiting_) waiting.call(Closed());
  }

  static Status Closed() { return Unavailable("the metadata store is closed"); }

  Status Start() {
    KITH_RETURN_IF_ERROR(table_.ReadAll());
    Begin();
    return OkStatus();
  }

  std::unique_ptr<MetaStore> Connect(Executor& node_executor) override;

  void Enqueue(Call call) {
    if (waiting_.size() == kMaxWaitingCalls) {
      return call(Unavailable("the metadata store is waiting for its disk"));
    }
    waiting_.push_back({executor_.Now(), std::move(call)});
    RunWaiting();
  }

  Roster roster() const {
    Roster roster{.leader = leader_, .token = leader_ == 0 ? 0 : Token()};
    for (const auto& [node, member] : members_) roster.managers.push_back({node, member.address});
    return roster;
  }

  StatusOr<Roster> Campaign(const ManagerContact& self) {
    if (table_.start() == 0) return table_.health();
    members_[self.node] = {self.address, executor_.Now() + kRosterTime};
    if (leader_ == 0) {
      leader_ = self.node;
      ++tenure_;
    }
    return roster();
  }

  void Resign(NodeId node) {
    members_.erase(node);
    if (leader_ == node) leader_ = 0;
  }

  const LocalTable& table() const { return table_; }

  void Commit(uint64_t token, MetaChange change, Callback<Status> done) {
    if (const Status valid = ValidateChange(change); !valid.ok()) return done(valid);
    if (leader_ == 0 || token != Token()) return done(LeadLost());
    if (const std::string& key = change.requires_key;
        !key.empty() && table_.Read(key, key + '\0').rows.empty()) {
      return done(LeadLost());
    }
    if (!table_.health().ok()) return done(table_.health());
    syncing_ = true;
    committing_ = std::move(done);
    table_.Write(std::move(change), [this](const Status& status) { Synced(status); });
  }

 private:
  struct Member {
    std::string address;
    Instant until;
  };
  struct Waiting {
    Instant arrived;
    Call call;
  };

  uint64_t Token() const { return (table_.start() << kTenureBits) + tenure_; }

  void Begin() {
    syncing_ = true;
    table_.Begin([this](const Status& status) { Synced(status); });
  }

  void Synced(const Status& status) {
    syncing_ = false;
    if (committing_) std::exchange(committing_, nullptr)(status);
    RunWaiting();
  }

  void RunWaiting() {
    while (!syncing_ && !waiting_.empty()) {
      Waiting next = std::move(waiting_.front());
      waiting_.pop_front();
      // Members expire by the time at which the call arrived, so that a slow disk costs nobody the
      // lead.
      std::erase_if(members_, [&](const auto& row) { return row.second.until < next.arrived; });
      if (!members_.contains(leader_)) leader_ = 0;
      next.call(this);
    }
  }

  Executor& executor_;
  // How handles find the store. Read only on its executor.
  const std::shared_ptr<Store*> self_ = std::make_shared<Store*>(this);
  LocalTable table_;
  std::map<NodeId, Member> members_;
  NodeId leader_ = 0;
  uint64_t tenure_ = 0;
  std::deque<Waiting> waiting_;
  bool syncing_ = false;
  Callback<Status> committing_;
  Ticker reopener_{executor_, kReopenPeriod, [this] {
                     if (!syncing_ && table_.Reopen()) Begin();
                   }};
};

class Handle final : public MetaStore {
 public:
  Handle(Executor& node_executor, Executor& store_executor, std::shared_ptr<Store*> store)
      : store_executor_(store_executor), store_(std::move(store)), replies_(node_executor) {}

  ~Handle() override {
    if (campaigned_as_ == 0) return;
    Send([node = campaigned_as_](const StatusOr<Store*>& store) {
      if (store.ok()) (*store)->Resign(node);
    });
  }

  void GetRoster(Callback<StatusOr<Roster>> done) override {
    Ask(std::move(done), [](Store& store, auto reply) { reply(store.roster()); });
  }

  void Campaign(const ManagerContact& self, Callback<StatusOr<Roster>> done) override {
    campaigned_as_ = self.node;
    Ask(std::move(done), [self](Store& store, auto reply) { reply(store.Campaign(self)); });
  }

  void Resign(Task done) override {
    Ask<Status>([done = std::move(done)](const Status& /*status*/) mutable { done(); },
                [node = campaigned_as_](Store& store, auto reply) {
                  store.Resign(node);
                  reply(OkStatus());
                });
  }

  void Read(const std::string& from, const std::string& to,
            Callback<StatusOr<MetaPage>> done) override {
    Ask(std::move(done),
        [from, to](Store& store, auto reply) { reply(store.table().Read(from, to)); });
  }

  void Commit(uint64_t token, const MetaChange& change, Callback<Status> done) override {
    Ask(std::move(done), [token, change = change](Store& store, auto reply) mutable {
      store.Commit(token, std::move(change), std::move(reply));
    });
  }

 private:
  template <typename Result, typename Answer>
  void Ask(Callback<Result> done, Answer answer) {
    Send([reply = replies_.Expect(std::move(done)),
          answer = std::move(answer)](const StatusOr<Store*>& store) mutable {
      if (!store.ok()) return reply(store.status());
      answer(**store, std::move(reply));
    });
  }

  void Send(Store::Call call) {
    store_executor_.Post([store = store_, call = std::move(call)]() mutable {
      if (*store == nullptr) return call(Store::Closed());
      (*store)->Enqueue(std::move(call));
    });
  }

  Executor& store_executor_;
  const std::shared_ptr<Store*> store_;
  Replies replies_;
  NodeId campaigned_as_ = 0;
};

std::unique_ptr<MetaStore> Store::Connect(Executor& node_executor) {
  return std::make_unique<Handle>(node_executor, executor_, self_);
}

}  // namespace

StatusOr<std::unique_ptr<LocalMetaStore>> LocalMetaStore::Open(Executor& executor, Hooks hooks) {
  auto store = std::make_unique<Store>(executor, std::move(hooks));
  KITH_RETURN_IF_ERROR(store->Start());
  return store;
}

}  // namespace kith
