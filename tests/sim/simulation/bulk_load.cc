#include "sim/simulation/bulk_load.h"

#include "sim/world/requests.h"

namespace kith::sim {
namespace {

// The attempts after these meet no new faults, though they may meet the effects of old ones.
constexpr int kTroubledLoads = 2;
constexpr int kMaxLoads = 6;
constexpr Duration kLoadCallTimeout = 2s;
constexpr Duration kLoadCallPatience = 60s;

// One attempt. Aborted: it has been discarded, or left to be.
class Load {
 public:
  Load(Cluster& cluster, RequestMix& mix, const History& history, bool troubled)
      : cluster_(cluster),
        random_(cluster.scheduler().random()),
        mix_(mix),
        users_(history.residents),
        troubled_(troubled) {}

  Status Run() {
    v1::Request begin;
    begin.mutable_begin_load();
    KITH_ASSIGN_OR_RETURN(const v1::Response begun, Insist(begin));
    load_ = begun.begin_load().load();
    KITH_RETURN_IF_ERROR(PlaceUsers());
    for (size_t i = 0; i < users_.size(); ++i) {
      if (random_.Chance(0.5)) KITH_RETURN_IF_ERROR(LoadPost(users_[i]));
      if (random_.Chance(0.5))
        KITH_RETURN_IF_ERROR(LoadEdge(users_[i], users_[(i + 1) % users_.size()]));
    }
    const Reply early = Insist(GetObject(Pick(random_, users_), kProfileItem));
    if (!absl::IsNotFound(early.status())) {
      return Internal("a read of a user of an open load got: {}", early.status().ToString());
    }
    if (troubled_ && random_.Chance(0.15)) return Aborted("the caller has gone");
    v1::Request finish;
    finish.mutable_finish_load()->set_load(load_);
    return Insist(finish).status();
  }

  // The calls that would have had the same effect.
  std::vector<Call>& equivalents() { return equivalents_; }

 private:
  Status PlaceUsers() {
    v1::Request request;
    request.mutable_load_users()->set_load(load_);
    const size_t shards = cluster_.shards().size();
    for (const std::string& user : users_) {
      auto& placed = *request.mutable_load_users()->add_users();
      placed.set_user(user);
      placed.set_master(random_.Below(shards));
      if (random_.Chance(0.5)) placed.add_replicas((placed.master() + 1) % shards);
    }
    return Insist(request).status();
  }

  Status LoadPost(const std::string& user) {
    v1::Request request;
    request.mutable_load_records()->set_load(load_);
    request.mutable_load_records()->set_user(user);
    v1::Object& post = *request.mutable_load_records()->add_objects();
    post.mutable_id()->set_user(user);
    post.mutable_id()->set_item(1 + random_.Below(5));
    post.set_type("post");
    post.set_time(mix_.NewTime());
    post.set_version(1);
    v1::Response added;
    *added.mutable_add_object()->mutable_id() = post.id();
    equivalents_.push_back({.request = Post(user, "", post.time()), .reply = added});
    return Insist(request).status();
  }

  Status LoadEdge(const std::string& from, const std::string& to) {
    const auto& types = kFamilies[0].link_types;
    const LinkRegister register_index = random_.Chance(0.5) ? kFriend : kFollows;
    const int64_t time = mix_.NewTime();
    v1::Response added;
    added.mutable_add_association()->set_created(true);
    equivalents_.push_back(
        {.request = Link(from, types[register_index], to, time), .reply = added});
    KITH_RETURN_IF_ERROR(LoadHalf(from, types[register_index], to, time));
    return LoadHalf(to, types[InverseOf(register_index)], from, time);
  }

  Status LoadHalf(const std::string& user, const char* type, const std::string& other,
                  int64_t time) {
    v1::Request request;
    v1::LoadAssociationsRequest& list = *request.mutable_load_associations();
    list.set_load(load_);
    list.set_user(user);
    list.set_type(type);
    list.add_others(other);
    list.add_times(time);
    return Insist(request).status();
  }

  // Repeats a call until its outcome is known.
  Reply Insist(v1::Request request) {
    request = WithId(std::move(request), fmt::format("l{}", mix_.NewTime()));
    Scheduler& scheduler = cluster_.scheduler();
    if (troubled_ && random_.Chance(0.12)) {
      const std::vector<Machine*> machines = cluster_.machines();
      scheduler.After(scheduler.Between(0us, 2ms),
                      [machine = Pick(random_, machines)] { machine->Restart(); });
    }
    const Duration deadline = scheduler.Now() + kLoadCallPatience;
    while (true) {
      Reply reply = cluster_.Call(Pick(random_, cluster_.front_ends()), request, kLoadCallTimeout);
      if (!OutcomeUnknown(reply.status()) || scheduler.Now() > deadline) return reply;
      scheduler.RunFor(10ms);
    }
  }

  Cluster& cluster_;
  Random& random_;
  RequestMix& mix_;
  const std::vector<std::string>& users_;
  const bool troubled_;
  uint64_t load_ = 0;
  std::vector<Call> equivalents_;
};

}  // namespace

Status LoadResidents(Cluster& cluster, RequestMix& mix, History& history) {
  Scheduler& scheduler = cluster.scheduler();
  for (int attempt = 1;; ++attempt) {
    const bool troubled = attempt <= kTroubledLoads;
    if (troubled && scheduler.random().Chance(0.5)) {
      cluster.network().weather() = {
          .reorders = true, .loss = 0.02, .repeats = 0.1, .stragglers = 0.02};
    }
    Load load(cluster, mix, history, troubled);
    const Status status = load.Run();
    cluster.network().weather() = {};
    if (absl::IsAborted(status) && attempt < kMaxLoads) continue;
    KITH_RETURN_IF_ERROR(WithContext(status, "loading"));
    for (Call& call : load.equivalents()) {
      call.request = WithId(std::move(call.request), fmt::format("l{}", mix.NewTime()));
      call.span = {0us, scheduler.Now()};
      mix.Learn(history.calls.emplace_back(std::move(call)));
    }
    scheduler.RunFor(5ms);  // For the last restart.
    return cluster.AwaitHealthy();
  }
}

}  // namespace kith::sim
