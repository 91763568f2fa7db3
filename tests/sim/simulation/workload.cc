#include "sim/simulation/workload.h"

#include <algorithm>
#include <numeric>

#include "sim/world/requests.h"

namespace kith::sim {
namespace {

constexpr size_t kMaxUnderWay = 16;
constexpr Duration kMaxThinkTime = 120ms;
constexpr uint64_t kMaxBurst = 8;
constexpr uint32_t kWholeList = 1000;
constexpr Duration kPatientTimeout = 5s;
constexpr double kGiveUpRate = 0.05;
constexpr double kRepeatRate = 0.1;
constexpr std::array<const char*, 3> kLinkTypes = {"friend", "follows", "followed_by"};
constexpr std::array<const char*, 3> kInverses = {"friend", "followed_by", "follows"};

bool IsWrite(const Call& call) { return !RequestIdOf(call.request).empty(); }

}  // namespace

// The lower id orders an association, so there is a mortal on either side of the residents.
Workload::Workload(Cluster& cluster, uint32_t residents)
    : cluster_(cluster), random_(cluster.scheduler().random()), mortals_{"ant", "wasp"} {
  for (uint32_t i = 0; i < residents; ++i) history_.residents.push_back(fmt::format("u{}", i));
  for (uint64_t& weight : mix_) weight = 1 + random_.Below(random_.Chance(0.3) ? 12 : 3);
  Tick();
}

Status Workload::Prepare() {
  for (const std::string& user : history_.residents) {
    KITH_RETURN_IF_ERROR(cluster_.Call(AddUser(user)));
  }
  return OkStatus();
}

void Workload::Tick() {
  Scheduler& scheduler = cluster_.scheduler();
  scheduler.After(scheduler.Between(0us, kMaxThinkTime), [this] {
    if (active_ && under_way_ < kMaxUnderWay / 2) Send(Record(NextRequest()));
    Tick();
  });
}

void Workload::Burst() {
  for (uint64_t i = random_.Below(kMaxBurst + 1); i > 0 && under_way_ < kMaxUnderWay; --i) {
    Send(Record(NextRequest()));
  }
}

Status Workload::Drain(Duration limit) {
  if (cluster_.scheduler().RunUntil([this] { return under_way_ == 0; }, limit)) return OkStatus();
  const auto last = std::find_if(history_.calls.rbegin(), history_.calls.rend(),
                                 [](const Call& call) { return !call.reply; });
  return Unavailable("{} calls do not end, such as: {}", under_way_,
                     last != history_.calls.rend() ? last->ToString() : "a repeat");
}

const std::string& Workload::AnyUser() {
  return random_.Chance(0.15) ? Pick(random_, mortals_) : Pick(random_, history_.residents);
}

v1::Request Workload::NextRequest() {
  const std::vector<std::string>& users = history_.residents;
  // The first users are the busiest.
  const size_t index = std::min(random_.Below(users.size()), random_.Below(users.size()));
  uint64_t draw = random_.Below(std::accumulate(mix_.begin(), mix_.end(), uint64_t{0}));
  if (draw < mix_[0]) return ProfileRequest(users[index]);
  draw -= mix_[0];
  if (draw < mix_[1]) return PostRequest(users[index]);
  if (draw - mix_[1] >= mix_[2]) return MortalRequest();
  const size_t step = 1 + std::min(random_.Below(users.size() - 1), random_.Below(users.size()));
  const std::string& other = users[(index + step) % users.size()];
  return random_.Chance(0.5) ? LinkRequest(users[index], other) : LinkRequest(other, users[index]);
}

v1::Request Workload::ProfileRequest(const std::string& user) {
  if (random_.Chance(0.5)) return GetObject(user, kProfileItem, random_.Chance(0.5));
  if (random_.Chance(0.7)) return Increment(user, ++last_number_);
  v1::Request request;
  auto& update = *request.mutable_update_object();
  update.mutable_id()->set_user(user);
  // Sometimes a version that is yet to come.
  update.set_if_version(std::max<uint64_t>(versions_[user], 1) + (random_.Chance(0.2) ? 1 : 0));
  (*update.mutable_set_fields())["n"] = std::to_string(++last_number_);
  return request;
}

v1::Request Workload::PostRequest(const std::string& user) {
  const uint32_t limit = random_.Chance(0.5) ? 3 : 20;
  if (random_.Chance(0.35)) return Feed(user, limit, random_.Chance(0.3));
  if (random_.Chance(0.2)) return ListPosts(user, limit, random_.Chance(0.5));
  const std::vector<uint64_t>& items = items_[user];
  if (!items.empty() && random_.Chance(0.25)) return DeleteObject(user, Pick(random_, items));
  return Post(user, std::string(random_.Below(100), 'x'), ++last_number_);
}

v1::Request Workload::LinkRequest(const std::string& user, const std::string& other) {
  const size_t type = random_.Below(kLinkTypes.size());
  if (random_.Chance(0.35))
    return ListLinks(user, kLinkTypes[type], kWholeList, random_.Chance(0.5));
  if (random_.Chance(0.35)) return Unlink(user, kLinkTypes[type], other);
  if (random_.Chance(0.2)) {
    const size_t new_type = (type + 1 + random_.Below(2)) % kLinkTypes.size();
    return Relink(user, kLinkTypes[type], other, kLinkTypes[new_type]);
  }
  v1::Request request = Link(user, kLinkTypes[type], other, ++last_number_);
  request.mutable_add_association()->set_if_missing(random_.Chance(0.3));
  return request;
}

v1::Request Workload::MortalRequest() {
  const std::string& user = Pick(random_, mortals_);
  if (random_.Chance(0.25)) {
    v1::Request request = AddUser(user);
    (*request.mutable_add_user()->mutable_fields())["birth"] = std::to_string(++last_number_);
    return request;
  }
  if (random_.Chance(0.15)) return DeleteUser(user);
  if (random_.Chance(0.2)) return GetObject(user, kProfileItem, true);
  if (random_.Chance(0.2)) return Post(user, "", ++last_number_);
  const std::string& other = AnyUser();
  return random_.Chance(0.5) ? LinkRequest(user, other == user ? history_.residents[0] : other)
                             : LinkRequest(Pick(random_, history_.residents), user);
}

Call& Workload::Record(v1::Request request) {
  return history_.calls.emplace_back(
      Call{WithId(std::move(request), fmt::format("r{}", history_.calls.size())),
           {.start = cluster_.scheduler().Now()}});
}

void Workload::Send(Call& call) {
  Scheduler& scheduler = cluster_.scheduler();
  CallOptions options{.timeout = scheduler.Between(1ms, random_.Chance(0.1) ? 10ms : 3s)};
  if (random_.Chance(0.1)) options.shard = random_.Below(cluster_.shards().size() + 1);
  ++under_way_;
  Pick(random_, cluster_.front_ends()).Send(call.request, options, [this, &call](Reply reply) {
    --under_way_;
    OnReply(call, std::move(reply));
  });
}

void Workload::OnReply(Call& call, Reply reply) {
  Scheduler& scheduler = cluster_.scheduler();
  const auto again = [&](Duration longest_wait) {
    ++under_way_;
    scheduler.After(scheduler.Between(0us, longest_wait), [this, &call] {
      --under_way_;
      Send(call);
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
  if (call.ok()) Learn(call);
  // A user's request ids are deleted with it.
  const bool outlives_users = call.request.has_add_user() || call.request.has_delete_user();
  const bool names_mortal = std::ranges::any_of(mortals_, [&](const std::string& mortal) {
    return *SubjectOf(call.request) == mortal || OtherEndOf(call.request) == mortal;
  });
  if (IsWrite(call) && (outlives_users || !names_mortal) && random_.Chance(kRepeatRate)) again(2s);
}

void Workload::Learn(const Call& call) {
  const v1::Response& response = call.response();
  const std::string& user = *SubjectOf(call.request);
  versions_[user] = std::max(
      {versions_[user], response.increment_field().version(), response.update_object().version()});
  if (response.has_add_object()) items_[user].push_back(response.add_object().id().item());
}

const Call& Workload::CallOnce(Machine& front_end, v1::Request request) {
  Call& call = Record(std::move(request));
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
  users.insert(users.end(), mortals_.begin(), mortals_.end());
  std::map<std::string, int> lone_halves;
  for (const std::string& user : users) {
    const Call& profile = CallOnce(front_end, GetObject(user, kProfileItem, true));
    if (profile.FailedWith(StatusCode::kNotFound)) continue;
    for (const Call* read : {&profile, &CallOnce(front_end, ListPosts(user, kWholeList, true)),
                             &CallOnce(front_end, Feed(user, 20))}) {
      if (!read->ok()) return Unavailable("a read fails without faults: {}", read->ToString());
    }
    const Call& feed = history_.calls.back();
    if (feed.response().feed().remote_reads() != 0 || feed.response().feed().shards_read() != 1) {
      return Internal("a settled feed is not local: {}", feed.ToString());
    }
    KITH_RETURN_IF_ERROR(ReadBackLinks(user, lone_halves));
  }
  for (const auto& [half, excess] : lone_halves) {
    if (excess != 0) return Internal("only one half is there of {}", half);
  }
  return OkStatus();
}

Status Workload::ReadBackLinks(const std::string& user, std::map<std::string, int>& lone_halves) {
  for (size_t i = 0; i < kLinkTypes.size(); ++i) {
    const Call& list =
        CallOnce(cluster_.front_ends()[0], ListLinks(user, kLinkTypes[i], kWholeList, true));
    if (!list.ok()) return Unavailable("a read fails without faults: {}", list.ToString());
    const auto& links = list.response().list_associations().associations();
    KITH_ASSIGN_OR_RETURN(const v1::Response count, cluster_.Call(CountLinks(user, kLinkTypes[i])));
    if (std::cmp_not_equal(count.count_associations().count(), links.size())) {
      return Internal("the count is {}, but: {}", count.count_associations().count(),
                      list.ToString());
    }
    for (const v1::Association& link : links) {
      const std::string& other = link.id2().user();
      ++lone_halves[fmt::format("{} {} {} at {}", user, kLinkTypes[i], other, link.time())];
      --lone_halves[fmt::format("{} {} {} at {}", other, kInverses[i], user, link.time())];
    }
  }
  return OkStatus();
}

Status Workload::Check() const {
  KITH_RETURN_IF_ERROR(repeats_);
  return CheckHistory(history_);
}

}  // namespace kith::sim
