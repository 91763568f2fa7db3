#include "sim/world/meta_service.h"

#include "base/check.h"

namespace kith::sim {
namespace {

constexpr Duration kLease = 3s;
constexpr Duration kCallTimeout = 2s;
constexpr Duration kMinLatency = 100us;
constexpr Duration kMaxLatency = 2ms;
// How long after it was sent a call that reported Unavailable may still take effect.
constexpr Duration kMaxLateness = 4s;

void CheckWellFormed(const MetaChange& change) {
  size_t bytes = 0;
  for (const auto& [key, value] : change.puts) {
    bytes += key.size() + value.size();
    for (const auto& [from, to] : change.erase_ranges) KITH_CHECK(key < from || key >= to);
  }
  KITH_CHECK(bytes <= kMaxMetaChangeBytes);
}

}  // namespace

class MetaService::Handle final : public MetaStore {
 public:
  Handle(MetaService& service, SimExecutor& executor, std::string address)
      : service_(service), executor_(executor), address_(std::move(address)) {}

  void GetRoster(Callback<StatusOr<Roster>> done) override {
    Call([](MetaService& service) { return service.GetRoster(); }, std::move(done));
  }

  void Campaign(const ManagerContact& self, Callback<StatusOr<Roster>> done) override {
    KITH_CHECK(!std::exchange(campaigning_, true));
    node_ = self.node;
    Call<StatusOr<Roster>>([self](MetaService& service) { return service.Campaign(self); },
                           [this, done = std::move(done)](StatusOr<Roster> roster) mutable {
                             campaigning_ = false;
                             done(std::move(roster));
                           });
  }

  void Resign(Task done) override {
    KITH_CHECK(!campaigning_);
    Call<Status>(
        [node = node_](MetaService& service) {
          service.leases_.erase(node);
          service.DropExpired();
          return OkStatus();
        },
        [done = std::move(done)](const Status& /*status*/) mutable { done(); });
  }

  void Read(const std::string& from, const std::string& to,
            Callback<StatusOr<MetaPage>> done) override {
    Call([from, to](MetaService& service) { return service.Read(from, to); }, std::move(done));
  }

  void Commit(uint64_t token, const MetaChange& change, Callback<Status> done) override {
    CheckWellFormed(change);
    Call([token, change](MetaService& service) { return service.Commit(token, change); },
         std::move(done));
  }

 private:
  // The effect does not need the handle: a call outlives the process that made it.
  template <typename Result, typename Effect>
  void Call(const Effect& effect, Callback<Result> done) {
    Scheduler& scheduler = service_.scheduler_;
    Random& random = scheduler.random();
    Duration arrival = service_.latency_ + scheduler.Between(kMinLatency, kMaxLatency);
    auto result = std::make_shared<Result>(Unavailable("the metadata store does not answer"));
    Duration reply = arrival + scheduler.Between(kMinLatency, kMaxLatency);
    const bool fails = !service_.Reaches(address_) || random.Chance(service_.failure_rate_);
    if (fails) {
      if (random.Chance(0.3)) reply = scheduler.Between(reply, kCallTimeout);
      if (random.Chance(0.5)) arrival = scheduler.Between(arrival, kMaxLateness);
    }
    if (!fails || random.Chance(0.7)) {
      scheduler.After(arrival, [&service = service_, address = address_, effect, result, fails,
                                restores = service_.restores_] {
        if (!service.Reaches(address) || service.restores_ != restores) return;
        Result outcome = effect(service);
        if (!fails) *result = std::move(outcome);
      });
    }
    executor_.After(reply, lifetime_.IfAlive([result, done = std::move(done)]() mutable {
      done(std::move(*result));
    }));
  }

  MetaService& service_;
  SimExecutor& executor_;
  const std::string address_;
  NodeId node_ = 0;
  bool campaigning_ = false;
  Lifetime lifetime_;
};

std::unique_ptr<MetaStore> MetaService::Connect(SimExecutor& executor, std::string address) {
  return std::make_unique<Handle>(*this, executor, std::move(address));
}

void MetaService::SetDown(bool down) {
  DropExpired();
  if (down_ && !down) {
    for (auto& [node, lease] : leases_) lease.expiry = scheduler_.Now() + kLease;
  }
  down_ = down;
}

void MetaService::ExpireLeases() {
  leases_.clear();
  leader_ = 0;
}

void MetaService::Heal() {
  SetDown(false);
  isolated_.clear();
  failure_rate_ = 0;
}

void MetaService::Restore(Image image) {
  ++restores_;
  rows_ = std::move(image.rows);
  leases_ = std::move(image.leases);
  for (auto& [node, lease] : leases_) lease.expiry = scheduler_.Now() + kLease;
  leader_ = image.leader;
  token_ = image.token;
}

std::string MetaService::LeaderAddress() {
  DropExpired();
  return leader_ != 0 ? leases_.at(leader_).address : "";
}

size_t MetaService::bytes() const {
  size_t bytes = 0;
  for (const auto& [key, value] : rows_) bytes += key.size() + value.size();
  return bytes;
}

void MetaService::DropExpired() {
  if (down_) return;
  std::erase_if(leases_, [&](const auto& held) { return held.second.expiry < scheduler_.Now(); });
  if (!leases_.contains(leader_)) leader_ = 0;
}

Roster MetaService::GetRoster() {
  DropExpired();
  Roster roster{.leader = leader_, .token = leader_ != 0 ? token_ : 0};
  for (const auto& [node, lease] : leases_) roster.managers.push_back({node, lease.address});
  return roster;
}

Roster MetaService::Campaign(const ManagerContact& manager) {
  DropExpired();
  leases_[manager.node] = {manager.address, scheduler_.Now() + kLease};
  if (leader_ == 0) {
    leader_ = manager.node;
    // etcd's revisions pass 2^32 in time.
    if (token_ == 0 && scheduler_.random().Chance(0.5)) token_ = (uint64_t{1} << 32) - 100;
    token_ += 1 + scheduler_.random().Below(100);
  }
  return GetRoster();
}

MetaPage MetaService::Read(const std::string& from, const std::string& to) {
  widest_read_ =
      std::max<size_t>(widest_read_, std::distance(rows_.lower_bound(from), rows_.lower_bound(to)));
  MetaPage page;
  for (auto row = rows_.lower_bound(from); row != rows_.end() && row->first < to; ++row) {
    page.more = page.rows.size() == kMaxMetaPageRows;
    if (page.more) break;
    page.rows.emplace_back(*row);
  }
  return page;
}

Status MetaService::Commit(uint64_t token, const MetaChange& change) {
  DropExpired();
  if (leader_ == 0 || token != token_) return FailedPrecondition("this manager no longer leads");
  if (!change.requires_key.empty() && !rows_.contains(change.requires_key)) {
    return FailedPrecondition("a key that the change requires is missing");
  }
  for (const auto& [from, to] : change.erase_ranges) {
    if (from < to) rows_.erase(rows_.lower_bound(from), rows_.lower_bound(to));
  }
  for (const auto& [key, value] : change.puts) rows_[key] = value;
  return OkStatus();
}

}  // namespace kith::sim
