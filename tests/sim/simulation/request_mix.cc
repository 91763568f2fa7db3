#include "sim/simulation/request_mix.h"

#include <algorithm>
#include <numeric>

#include "sim/world/requests.h"

namespace kith::sim {
namespace {

constexpr double kIdReuseRate = 0.04;
constexpr size_t kMaxFollowUps = 4;
constexpr Duration kRetriedAfter = 900ms;

}  // namespace

RequestMix::RequestMix(Random& random, const History& history)
    : random_(random),
      history_(history),
      schema_rate_(random.Chance(0.4) ? 0.03 : 0),
      repost_rate_(random.Chance(0.3) ? 0.3 : 0) {
  for (uint64_t& rate : rates_) rate = 1 + random_.Below(random_.Chance(0.3) ? 12 : 3);
}

const std::string& RequestMix::AnyUser() {
  return Pick(random_, random_.Chance(0.15) ? history_.mortals : history_.residents);
}

const Family& RequestMix::AnyFamily() {
  return kFamilies[families_ > 1 && random_.Chance(0.4) ? 1 : 0];
}

bool RequestMix::NamesMortal(const v1::Request& request) const {
  const std::string* user = SubjectOf(request);
  return std::ranges::any_of(history_.mortals, [&](const std::string& mortal) {
    return (user != nullptr && *user == mortal) || OtherEndOf(request) == mortal;
  });
}

v1::Request RequestMix::Next() {
  v1::Request request = Choose();
  // A mortal's own request ids go when it does.
  if (MutableRequestId(request) == nullptr || (NamesMortal(request) && !request.has_add_user())) {
    return request;
  }
  std::string& last = request_ids_[*SubjectOf(request)];
  // Only a write with a number of its own is surely not a repeat.
  const bool is_distinct = !request.has_delete_object() && !request.has_delete_association() &&
                           !request.has_change_association_type();
  if (last.empty() || !is_distinct ||
      !random_.Chance(request.has_add_user() ? 0.3 : kIdReuseRate)) {
    last = fmt::format("w{}", ++last_number_);
  }
  return WithId(std::move(request), last);
}

v1::Request RequestMix::Choose() {
  if (!follow_ups_.empty() && random_.Chance(0.5)) {
    v1::Request request = std::move(follow_ups_.front());
    follow_ups_.pop_front();
    return request;
  }
  if (random_.Chance(schema_rate_)) return SchemaRequest();
  const std::vector<std::string>& users = history_.residents;
  // The first users are the busiest.
  const size_t index = std::min(random_.Below(users.size()), random_.Below(users.size()));
  uint64_t draw = random_.Below(std::accumulate(rates_.begin(), rates_.end(), uint64_t{0}));
  if (draw < rates_[0]) return ProfileRequest(users[index]);
  draw -= rates_[0];
  if (draw < rates_[1]) return PostRequest(users[index]);
  if (draw - rates_[1] >= rates_[2]) return MortalRequest();
  const size_t step = 1 + std::min(random_.Below(users.size() - 1), random_.Below(users.size()));
  const std::string& other = users[(index + step) % users.size()];
  if (random_.Chance(0.25)) return ViewRequest(users[index], other);
  if (random_.Chance(0.2)) return LinkQuery(users[index], other);
  return random_.Chance(0.5) ? LinkRequest(users[index], other) : LinkRequest(other, users[index]);
}

v1::Request RequestMix::ProfileRequest(const std::string& user) {
  v1::Request request;
  if (random_.Chance(0.02)) {
    request.mutable_route_users()->add_users(user);
    request.mutable_route_users()->add_users(AnyUser());
    return request;
  }
  if (random_.Chance(0.08)) {
    request.mutable_get_objects()->set_critical(random_.Chance(0.5));
    for (int i = 0; i < 3; ++i) request.mutable_get_objects()->add_ids()->set_user(AnyUser());
    return request;
  }
  if (random_.Chance(0.05)) return ScanOf(user, random_.Chance(0.5));
  if (random_.Chance(0.4)) return GetObject(user, kProfileItem, random_.Chance(0.5));
  if (random_.Chance(0.15)) return BatchRequest(user);
  if (random_.Chance(0.7)) return Increment(user, ++last_number_);
  auto& update = *request.mutable_update_object();
  update.mutable_id()->set_user(user);
  // Sometimes a version that is yet to come.
  update.set_if_version(std::max<uint64_t>(versions_[user], 1) + (random_.Chance(0.2) ? 1 : 0));
  (*update.mutable_set_fields())["n"] = std::to_string(++last_number_);
  return request;
}

v1::Request RequestMix::BatchRequest(const std::string& user) {
  v1::Request request;
  v1::WriteBatchRequest& batch = *request.mutable_write_batch();
  batch.set_user(user);
  const auto add_post = [&] {
    *batch.add_writes()->mutable_add_object() = Post(user, kBatchText, NewTime()).add_object();
  };
  const auto add_increment = [&](int64_t delta) {
    return &(*batch.add_writes()->mutable_increment_field() =
                 Increment(user, delta).increment_field());
  };
  add_post();
  add_increment(1)->set_field(kBatchesField);
  add_post();
  // If this one fails, all before it must be undone.
  v1::IncrementFieldRequest* last = add_increment(++last_number_);
  if (random_.Chance(0.5))
    last->set_if_version(std::max<uint64_t>(versions_[user], 1) + random_.Below(2));
  return request;
}

v1::Request RequestMix::PostRequest(const std::string& user) {
  const Family& family = AnyFamily();
  const uint32_t limit = random_.Chance(0.5) ? 3 : 20;
  if (random_.Chance(0.35)) return FeedOf(user, family, limit, random_.Chance(0.3));
  if (random_.Chance(0.15)) return ListPostsOf(user, family, limit, random_.Chance(0.5));
  v1::Request request;
  if (random_.Chance(0.06)) {
    request.mutable_count_objects()->set_user(user);
    request.mutable_count_objects()->set_type(family.post_type);
    request.mutable_count_objects()->set_critical(random_.Chance(0.5));
    return request;
  }
  const std::vector<uint64_t>& items = items_[user];
  if (!items.empty() && random_.Chance(0.25)) return DeleteObject(user, Pick(random_, items));
  request = Post(user, std::string(random_.Below(100), 'x'), NewTime());
  request.mutable_add_object()->set_type(family.post_type);
  if (random_.Chance(0.3)) {
    request.mutable_add_object()->add_audience(Pick(random_, history_.mortals));
    request.mutable_add_object()->add_audience(AnyUser());
  }
  if (random_.Chance(0.15))
    request.mutable_add_object()->set_visible_to(Pick(random_, family.link_types));
  if (const std::string& other = Pick(random_, history_.residents);
      random_.Chance(repost_rate_) && !items_[other].empty()) {
    request.mutable_add_object()->clear_fields();
    request.mutable_add_object()->mutable_ref()->set_user(other);
    request.mutable_add_object()->mutable_ref()->set_item(Pick(random_, items_[other]));
  }
  return request;
}

v1::Request RequestMix::LinkRequest(const std::string& user, const std::string& other) {
  const auto& types = AnyFamily().link_types;
  const size_t type = random_.Below(types.size());
  if (random_.Chance(0.25)) return ListLinks(user, types[type], kWholeList, random_.Chance(0.5));
  if (random_.Chance(0.35)) return Unlink(user, types[type], other);
  if (random_.Chance(0.2)) {
    return Relink(user, types[type], other, types[(type + 1 + random_.Below(2)) % types.size()]);
  }
  v1::Request request = Link(user, types[type], other, NewTime());
  request.mutable_add_association()->set_if_missing(random_.Chance(0.3));
  return request;
}

v1::Request RequestMix::LinkQuery(const std::string& user, const std::string& other) {
  const auto& types = AnyFamily().link_types;
  const char* any_type = Pick(random_, types);
  const char* local_type = types[random_.Chance(0.5) ? kFriend : kFollows];
  const bool critical = random_.Chance(0.3);
  const auto ask = [&](auto& query, const char* type) {
    query.set_user(user);
    query.set_type(type);
    query.set_critical(critical);
  };
  v1::Request request;
  switch (random_.Below(5)) {
    case 0:
      return GetLink(user, any_type, other, critical);
    case 1:
      request = CountLinks(user, any_type);
      request.mutable_count_associations()->set_critical(critical);
      break;
    case 2:
      ask(*request.mutable_list_neighbours(), any_type);
      break;
    case 3:
      ask(*request.mutable_mutual_friends(), local_type);
      request.mutable_mutual_friends()->set_other(other);
      break;
    default:
      ask(*request.mutable_suggest_friends(), local_type);
  }
  return request;
}

v1::Request RequestMix::ViewRequest(const std::string& viewer, const std::string& other) {
  const Family& family = AnyFamily();
  const auto& types = family.link_types;
  const bool critical = random_.Chance(0.2);
  const auto look = [&](auto& read) {
    read.set_critical(critical);
    read.mutable_viewer()->set_user(viewer);
    if (random_.Chance(0.6)) read.mutable_viewer()->add_hide_edges(Pick(random_, types));
    read.mutable_expand()->mutable_author();
    read.mutable_expand()->add_author_edges(Pick(random_, types));
    read.mutable_expand()->add_counts(types[kFollowedBy]);
    read.mutable_expand()->set_ref(true);
  };
  const uint32_t limit = random_.Chance(0.5) ? 3 : 20;
  v1::Request request;
  switch (random_.Below(6)) {
    case 0:
      request = GetObject(other, kProfileItem);
      look(*request.mutable_get_object());
      break;
    case 1:
      request = ListPostsOf(other, family, limit, critical);
      look(*request.mutable_list_objects());
      break;
    case 2:
      request.mutable_known_followers()->set_user(viewer);
      request.mutable_known_followers()->set_other(other);
      request.mutable_known_followers()->set_type(types[kFollows]);
      look(*request.mutable_known_followers());
      break;
    case 3:
      // The followers of followers stand for replies.
      request.mutable_thread()->mutable_id()->set_user(other);
      request.mutable_thread()->set_type(types[kFollows]);
      request.mutable_thread()->set_height(0);
      look(*request.mutable_thread());
      break;
    default:
      request = FeedOf(viewer, family, limit, critical);
      look(*request.mutable_feed());
      if (random_.Chance(0.7)) break;
      // Such a ranking is by time, and so is checked as any feed is.
      request.mutable_feed()->mutable_ranking()->set_base(1);
      request.mutable_feed()->mutable_ranking()->set_half_life_ms(1000);
  }
  return request;
}

v1::Request RequestMix::MortalRequest() {
  const std::string& user = Pick(random_, history_.mortals);
  if (random_.Chance(0.25)) {
    v1::Request request = AddUser(user);
    (*request.mutable_add_user()->mutable_fields())["birth"] = std::to_string(++last_number_);
    return request;
  }
  if (random_.Chance(0.15)) return DeleteUser(user);
  if (random_.Chance(0.15)) return GetObject(user, kProfileItem, true);
  if (random_.Chance(0.1)) return Feed(user, 20, random_.Chance(0.3));
  if (random_.Chance(0.2)) return Post(user, "", NewTime());
  const std::string& other = AnyUser();
  return random_.Chance(0.5) ? LinkRequest(user, other == user ? history_.residents[0] : other)
                             : LinkRequest(Pick(random_, history_.residents), user);
}

// The second family, and then types that only make every server's schema out of date.
v1::Request RequestMix::SchemaRequest() {
  v1::Request request;
  v1::Schema& add = *request.mutable_extend_schema()->mutable_add();
  const Family& family = kFamilies[1];
  add.add_object_types(family.post_type);
  for (const LinkRegister register_index : {kFriend, kFollows}) {
    v1::AssociationType& type = *add.add_association_types();
    type.set_name(family.link_types[register_index]);
    type.set_inverse(family.link_types[InverseOf(register_index)]);
    type.set_local(true);
  }
  if (families_ > 1) add.add_object_types(fmt::format("t{}", ++last_number_));
  return request;
}

void RequestMix::Learn(const Call& call) {
  const v1::Response& response = call.response();
  if (response.has_extend_schema()) families_ = kFamilies.size();
  if (RequestIdOf(call.request).empty()) return;
  const std::string& user = *SubjectOf(call.request);
  uint64_t& version = versions_[user];
  version =
      std::max({version, response.increment_field().version(), response.update_object().version()});
  for (const auto& result : response.write_batch().results()) {
    version = std::max(version, result.increment_field().version());
  }
  if (response.has_add_object()) items_[user].push_back(response.add_object().id().item());
  if (follow_ups_.size() >= kMaxFollowUps) return;
  const v1::AddAssociationRequest& link = call.request.add_association();
  if (response.has_add_association() && call.span.end - call.span.start > kRetriedAfter) {
    // Some copy of its delivery may still be under way, and must not bring a half back.
    return follow_ups_.push_front(Unlink(user, link.type(), link.id2().user()));
  }
  if (response.has_add_user()) {
    follow_ups_.push_back(Link(user, "follows", history_.residents[0], NewTime()));
  } else if (response.has_add_association() && std::ranges::count(history_.mortals, user) > 0) {
    follow_ups_.push_back(Feed(user, 20, random_.Chance(0.3)));
  }
}

v1::Request FeedOf(const std::string& user, const Family& family, uint32_t limit, bool critical) {
  v1::Request request = Feed(user, limit, critical);
  if (&family == kFamilies.data()) return request;
  request.mutable_feed()->add_object_types(family.post_type);
  for (const LinkRegister register_index : {kFriend, kFollows})
    request.mutable_feed()->add_edge_types(family.link_types[register_index]);
  return request;
}

v1::Request ListPostsOf(const std::string& user, const Family& family, uint32_t limit,
                        bool critical) {
  v1::Request request = ListPosts(user, limit, critical);
  request.mutable_list_objects()->set_type(family.post_type);
  return request;
}

v1::Request ScanOf(const std::string& user, bool critical) {
  v1::Request request;
  request.mutable_scan_user()->set_user(user);
  request.mutable_scan_user()->set_limit(kWholeList);
  request.mutable_scan_user()->set_critical(critical);
  return request;
}

}  // namespace kith::sim
