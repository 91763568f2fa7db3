#include "sim/simulation/workload.h"

#include <algorithm>

#include "sim/simulation/bulk_load.h"
#include "sim/world/requests.h"

namespace kith::sim {
namespace {

constexpr size_t kMaxUnderWay = 16;
constexpr Duration kMaxThinkTime = 120ms;
constexpr uint64_t kMaxBurst = 8;
constexpr Duration kPatientTimeout = 5s;
constexpr double kGiveUpRate = 0.05;
constexpr double kRepeatRate = 0.1;
constexpr double kLoadRate = 0.15;
constexpr double kTownsShare = 0.8;

bool IsWrite(const Call& call) { return !RequestIdOf(call.request).empty(); }

}  // namespace

// The lower id orders an association, so there is a mortal on either side of the residents.
Workload::Workload(Cluster& cluster, uint32_t residents, bool has_town)
    : cluster_(cluster),
      random_(cluster.scheduler().random()),
      history_{.mortals = {"ant", "wasp"}},
      mix_(random_, history_) {
  for (uint32_t i = 0; i < residents; ++i) history_.residents.push_back(fmt::format("u{}", i));
  if (has_town) town_.emplace(cluster);
  Tick();
}

Status Workload::Prepare() {
  KITH_RETURN_IF_ERROR(PrepareResidents());
  if (!town_) return OkStatus();
  for (const char* user : kCitizens) KITH_RETURN_IF_ERROR(cluster_.Call(AddUser(user)));
  return cluster_.Call(TownSchema()).status();
}

Status Workload::PrepareResidents() {
  if (random_.Chance(kLoadRate)) return LoadResidents(cluster_, mix_, history_);
  for (const std::string& user : history_.residents) {
    KITH_RETURN_IF_ERROR(cluster_.Call(AddUser(user)));
  }
  return OkStatus();
}

void Workload::Tick() {
  Scheduler& scheduler = cluster_.scheduler();
  scheduler.After(scheduler.Between(0us, kMaxThinkTime), [this] {
    if (active_ && under_way_ < kMaxUnderWay / 2) StartCall();
    Tick();
  });
}

void Workload::Burst() {
  for (uint64_t i = random_.Below(kMaxBurst + 1); i > 0 && under_way_ < kMaxUnderWay; --i) {
    StartCall();
  }
}

Status Workload::Drain(Duration limit) {
  if (cluster_.scheduler().RunUntil([this] { return under_way_ == 0; }, limit)) return OkStatus();
  const auto last = std::find_if(history_.calls.rbegin(), history_.calls.rend(),
                                 [](const Call& call) { return !call.reply; });
  return Unavailable("{} calls do not end, such as: {}", under_way_,
                     last != history_.calls.rend() ? last->ToString() : "a repeat");
}

bool Workload::MayMake(const v1::Request& request) const {
  return manager_calls_ ||
         !(request.has_add_user() || request.has_delete_user() || request.has_extend_schema());
}

void Workload::StartCall() {
  const bool is_towns = town_ && random_.Chance(kTownsShare);
  v1::Request request = is_towns ? town_->Next() : mix_.Next();
  if (MayMake(request))
    Send(Record(std::move(request), is_towns ? town_calls_ : history_.calls), is_towns);
}

Call& Workload::Record(v1::Request request, std::deque<Call>& calls) {
  if (RequestIdOf(request).empty()) {
    request =
        WithId(std::move(request), fmt::format("r{}", history_.calls.size() + town_calls_.size()));
  }
  return calls.emplace_back(Call{std::move(request), {.start = cluster_.scheduler().Now()}});
}

void Workload::Send(Call& call, bool is_towns) {
  Scheduler& scheduler = cluster_.scheduler();
  CallOptions options{.timeout = scheduler.Between(1ms, random_.Chance(0.1) ? 10ms : 3s)};
  if (random_.Chance(0.1)) options.shard = random_.Below(cluster_.shards().size() + 1);
  ++under_way_;
  Pick(random_, cluster_.front_ends())
      .Send(call.request, options, [this, &call, is_towns](Reply reply) {
        --under_way_;
        OnReply(call, is_towns, std::move(reply));
      });
}

void Workload::OnReply(Call& call, bool is_towns, Reply reply) {
  Scheduler& scheduler = cluster_.scheduler();
  const auto again = [&](Duration longest_wait) {
    ++under_way_;
    scheduler.After(scheduler.Between(0us, longest_wait), [this, &call, is_towns] {
      --under_way_;
      if (MayMake(call.request)) Send(call, is_towns);
    });
  };
  if (OutcomeUnknown(reply.status())) {
    if (IsWrite(call) && !call.reply && !random_.Chance(kGiveUpRate)) again(300ms);
    return;
  }
  if (call.reply) {
    const bool same =
        reply.status() == call.reply->status() &&
        (!reply.ok() || reply->SerializeAsString() == call.response().SerializeAsString());
    if (!same && repeats_.ok()) {
      repeats_ = Internal("a repeat got {} after: {}",
                          reply.ok() ? reply->ShortDebugString() : reply.status().ToString(),
                          call.ToString());
    }
    return;
  }
  call.span.end = scheduler.Now();
  call.reply = std::move(reply);
  if (call.ok()) is_towns ? town_->Learn(call) : mix_.Learn(call);
  // A user's request ids are deleted with it.
  const bool outlives_users = call.request.has_add_user() || call.request.has_delete_user();
  if (!IsWrite(call) || (!outlives_users && mix_.NamesMortal(call.request))) return;
  if (std::ranges::count(kGuests, call.request.write_batch().user()) > 0) return;
  if (random_.Chance(kRepeatRate)) again(2s);
}

const Call& Workload::CallOnce(Machine& front_end, v1::Request request) {
  Call& call = Record(std::move(request), history_.calls);
  Reply reply = cluster_.Call(front_end, call.request, kPatientTimeout);
  if (!OutcomeUnknown(reply.status())) {
    call.span.end = cluster_.scheduler().Now();
    call.reply = std::move(reply);
  }
  return call;
}

Status Workload::ReadBack() {
  Machine& front_end = cluster_.front_ends()[0];
  std::vector<std::string> users = history_.residents;
  users.insert(users.end(), history_.mortals.begin(), history_.mortals.end());
  std::map<std::string, int> lone_halves;
  for (const std::string& user : users) {
    const bool is_mortal = std::ranges::count(history_.mortals, user) > 0;
    const Call& whole =
        CallOnce(front_end, is_mortal ? GetObject(user, kProfileItem, true) : ScanOf(user, true));
    if (whole.FailedWith(StatusCode::kNotFound)) continue;
    if (!whole.ok()) return Unavailable("a read fails without faults: {}", whole.ToString());
    for (size_t family = 0; family < mix_.families(); ++family) {
      KITH_RETURN_IF_ERROR(ReadBackUser(user, kFamilies[family], lone_halves));
    }
  }
  for (const auto& [half, excess] : lone_halves) {
    if (excess != 0) return Internal("only one half is there of {}", half);
  }
  return town_ ? ReadBackTown() : OkStatus();
}

Status Workload::ReadBackTown() {
  std::vector<v1::Request> reads;
  for (const char* user : kCitizens) {
    reads.push_back(ListPosts(user, kMaxPageRows, true));
    reads.back().mutable_list_objects()->set_type("note");
    for (const char* other : kCitizens) reads.push_back(GetLink(user, "follows", other, true));
  }
  for (const char* name : kTownNames) {
    reads.emplace_back().mutable_resolve_names()->add_names(name);
    reads.back().mutable_resolve_names()->set_critical(true);
  }
  for (v1::Request& read : reads) {
    Call& call = Record(std::move(read), town_calls_);
    call.reply = cluster_.Call(call.request);
    call.span.end = cluster_.scheduler().Now();
    if (!call.ok()) return Unavailable("a read fails without faults: {}", call.ToString());
  }
  return InspectTown(cluster_);
}

Status Workload::ReadBackUser(const std::string& user, const Family& family,
                              std::map<std::string, int>& lone_halves) {
  Machine& front_end = cluster_.front_ends()[0];
  for (const Call* read : {&CallOnce(front_end, ListPostsOf(user, family, kWholeList, true)),
                           &CallOnce(front_end, FeedOf(user, family, 20, false))}) {
    if (!read->ok()) return Unavailable("a read fails without faults: {}", read->ToString());
  }
  const Call& feed = history_.calls.back();
  const v1::FeedResponse& page = feed.response().feed();
  if (!mix_.has_reposts() && (page.remote_reads() != 0 || page.shards_read() != 1)) {
    return Internal("a settled feed is not local: {}", feed.ToString());
  }
  return ReadBackLinks(user, family, lone_halves);
}

Status Workload::ReadBackLinks(const std::string& user, const Family& family,
                               std::map<std::string, int>& lone_halves) {
  for (const LinkRegister register_index : {kFriend, kFollows, kFollowedBy}) {
    const char* type = family.link_types[register_index];
    const Call& list = CallOnce(cluster_.front_ends()[0], ListLinks(user, type, kWholeList, true));
    if (!list.ok()) return Unavailable("a read fails without faults: {}", list.ToString());
    const auto& links = list.response().list_associations().associations();
    KITH_ASSIGN_OR_RETURN(const v1::Response count, cluster_.Call(CountLinks(user, type)));
    if (std::cmp_not_equal(count.count_associations().count(), links.size())) {
      return Internal("the count is {}, but: {}", count.count_associations().count(),
                      list.ToString());
    }
    for (const v1::Association& link : links) {
      const std::string& other = link.id2().user();
      ++lone_halves[fmt::format("{} {} {} at {}", user, type, other, link.time())];
      --lone_halves[fmt::format("{} {} {} at {}", other,
                                family.link_types[InverseOf(register_index)], user, link.time())];
    }
  }
  return OkStatus();
}

Status Workload::Check() const {
  KITH_RETURN_IF_ERROR(repeats_);
  KITH_RETURN_IF_ERROR(CheckTown(cluster_, town_calls_));
  return CheckHistory(history_);
}

}  // namespace kith::sim
