#include "sim/model/generator.h"

#include <array>

#include "base/limits.h"
#include "sim/world/scheduler.h"

namespace kith::sim {
namespace {

// Some are prefixes of others, and some would change if they were read as numbers.
const std::vector<std::string>& Users() {
  static const std::vector<std::string> users = {
      "7", "007", "9007199254740993", "a", "a/1", "ab", "zoë", "z z", std::string(128, 'm')};
  return users;
}

constexpr std::array kObjectTypes = {"post", "post", "photo"};
constexpr std::array kFieldNames = {"n", "text", "text2"};
constexpr std::array kLocalTypes = {"friend", "follows", "colleague"};
// Those that join only users come first, and those without an inverse last.
constexpr std::array kLinkTypes = {"friend",   "follows", "followed_by", "colleague", "likes",
                                   "liked_by", "twin",    "bookmark",    "blocks"};
constexpr int64_t kUsualTimes = 8;
constexpr size_t kUserOnlyTypes = 4;
constexpr size_t kOneWayTypes = 2;
constexpr const char* kThreadType = "likes";
// They are few, so that reposts often have one target.
constexpr size_t kRepostedUsers = 2;

}  // namespace

v1::Schema Generator::ExtraTypes() {
  v1::Schema schema;
  schema.add_object_types("photo");
  const auto add = [&](const char* name, const char* inverse, bool local) {
    v1::AssociationType& type = *schema.add_association_types();
    type.set_name(name);
    type.set_inverse(inverse);
    type.set_local(local);
  };
  add("colleague", "colleague", true);
  add("likes", "liked_by", false);
  add("twin", "twin", false);
  add("bookmark", "", false);
  add("blocks", "", false);
  return schema;
}

const std::string& Generator::AnyUser() { return Pick(random_, Users()); }

int64_t Generator::AnyTime() {
  constexpr std::array<int64_t, 3> kExtremes = {INT64_MIN, INT64_MAX, -1};
  return random_.Chance(0.05) ? Pick(random_, kExtremes)
                              : static_cast<int64_t>(random_.Below(kUsualTimes));
}

v1::TimeRange Generator::AnyRange() {
  v1::TimeRange range;
  if (random_.Chance(0.2)) range.set_min(AnyTime());
  if (random_.Chance(0.2))
    range.set_max(std::max(AnyTime(), range.has_min() ? range.min() : INT64_MIN));
  return range;
}

v1::ObjectId Generator::AnyObject(const std::string& user) {
  // No object will ever have the first.
  std::vector<uint64_t> items = {UINT64_MAX};
  const auto& objects = model_.objects();
  for (auto row = objects.lower_bound({user, 0}); row != objects.end() && row->first.first == user;
       ++row) {
    items.push_back(row->first.second);
  }
  v1::ObjectId id;
  id.set_user(user);
  id.set_item(Pick(random_, items));
  return id;
}

Generator::Fields Generator::AnyFields() {
  const std::array<std::string, 6> values = {
      "", "41", "-7", "1x", std::string("\0\xff", 2), std::string(random_.Below(400), 'v')};
  Fields fields;
  for (const char* name : kFieldNames) {
    if (random_.Chance(0.4)) fields[name] = Pick(random_, values);
  }
  return fields;
}

Generator::Names Generator::AnyFieldNames() {
  Names names;
  for (const char* name : kFieldNames) {
    if (random_.Chance(0.15)) names.Add(name);
  }
  return names;
}

Generator::Names Generator::AnyAudience() {
  Names users;
  if (random_.Chance(0.7)) return users;
  for (const std::string& user : Users()) {
    if (random_.Chance(0.3)) *users.Add() = user;
  }
  return users;
}

Generator::Names Generator::AnyLinkTypes(double chance) {
  Names types;
  for (const char* type : kLinkTypes) {
    if (random_.Chance(chance) && std::cmp_less(types.size(), kMaxListedTypes)) types.Add(type);
  }
  return types;
}

v1::Expand Generator::AnyExpand(bool has_viewer) {
  v1::Expand expand;
  if (random_.Chance(0.6)) *expand.mutable_author()->mutable_fields() = AnyFieldNames();
  *expand.mutable_counts() = AnyLinkTypes(0.3);
  if (!expand.counts().empty() && random_.Chance(0.3)) expand.set_counts(0, "post");
  if (has_viewer) *expand.mutable_viewer_edges() = AnyLinkTypes(0.3);
  if (has_viewer) *expand.mutable_author_edges() = AnyLinkTypes(0.3);
  expand.set_ref(random_.Chance(0.6));
  return expand;
}

v1::Condition Generator::AnyCondition() {
  v1::Condition condition;
  condition.set_field(Pick(random_, kFieldNames));
  condition.set_absent(random_.Chance(0.5));
  for (const char* value : {"", "41", "-7"}) {
    if (!condition.absent() && random_.Chance(0.3)) condition.add_values(value);
  }
  return condition;
}

// No two scores are equal only by way of the half-life, where rounding would decide.
v1::Ranking Generator::AnyRanking() {
  v1::Ranking ranking;
  ranking.set_candidates(random_.Below(8));
  ranking.set_base(static_cast<double>(random_.Below(3)));
  for (const std::string& type : AnyLinkTypes(0.3)) (*ranking.mutable_count_weights())[type] = 2;
  for (const std::string& name : AnyFieldNames()) (*ranking.mutable_field_weights())[name] = 0.5;
  ranking.set_half_life_ms(random_.Chance(0.5) ? 0 : 11);
  return ranking;
}

template <typename Request>
void Generator::Look(Request& request) {
  constexpr bool kIsOwn = std::is_same_v<Request, v1::FeedRequest> ||
                          std::is_same_v<Request, v1::SuggestFriendsRequest> ||
                          std::is_same_v<Request, v1::KnownFollowersRequest>;
  if (random_.Chance(0.6)) {
    v1::Viewer& viewer = *request.mutable_viewer();
    if (!kIsOwn && random_.Chance(0.9)) viewer.set_user(AnyUser());
    if (kIsOwn || !viewer.user().empty()) *viewer.mutable_hide_edges() = AnyLinkTypes(0.1);
  }
  if constexpr (requires { request.expand(); }) {
    if (random_.Chance(0.5))
      *request.mutable_expand() = AnyExpand(kIsOwn || !request.viewer().user().empty());
  }
  if constexpr (requires { request.where(); }) {
    while (request.where_size() < 2 && random_.Chance(0.2)) *request.add_where() = AnyCondition();
  }
}

std::string Generator::AnyType(const v1::Association& link) {
  const size_t first = link.id1().item() == 0 && link.id2().item() == 0 ? 0 : kUserOnlyTypes;
  if (first == 0 && random_.Chance(0.5)) return kLinkTypes[random_.Below(2)];
  return kLinkTypes[first + random_.Below(kLinkTypes.size() - first)];
}

v1::Association Generator::AnyLink(const std::string& owner, double existing) {
  std::vector<const v1::Association*> links;
  for (const auto& [key, link] : model_.links()) {
    const bool one_way = link.type() == "bookmark" || link.type() == "blocks";
    if (owner.empty() || (link.id1().user() == owner && one_way)) links.push_back(&link);
  }
  if (!links.empty() && random_.Chance(existing)) return *Pick(random_, links);
  v1::Association link;
  *link.mutable_id1() = AnyObject(owner.empty() ? AnyUser() : owner);
  *link.mutable_id2() = AnyObject(AnyUser());
  if (owner.empty() && random_.Chance(0.2)) {
    link.set_type(kThreadType);
    return link;
  }
  if (random_.Chance(0.8)) link.mutable_id1()->set_item(0);
  if (random_.Chance(0.7)) link.mutable_id2()->set_item(0);
  link.set_type(AnyType(link));
  return link;
}

template <typename Request>
void Generator::Address(Request& request, const v1::Association& link) {
  *request.mutable_id1() = link.id1();
  request.set_type(link.type());
  if constexpr (requires { request.id2(); }) *request.mutable_id2() = link.id2();
}

template <typename Request>
void Generator::Page(Request& request) {
  if constexpr (requires { request.limit(); }) request.set_limit(random_.Below(5));
  if constexpr (requires { request.time(); }) *request.mutable_time() = AnyRange();
  if constexpr (requires { request.fields(); }) *request.mutable_fields() = AnyFieldNames();
  if constexpr (requires { request.user(); }) request.set_user(AnyUser());
  if constexpr (requires { request.oldest_first(); }) request.set_oldest_first(random_.Chance(0.3));
  if constexpr (requires { request.at_most(); }) request.set_at_most(random_.Below(4));
  request.set_critical(random_.Chance(0.3));
  if (random_.Chance(0.8)) Look(request);
}

template <typename Request>
void Generator::Aim(Request& request, const std::string& user) {
  *request.mutable_id() = AnyObject(user);
  if (random_.Chance(0.25)) request.set_if_version(1 + random_.Below(2));
}

template <typename Write>
void Generator::FillWrite(Write& write, const std::string& owner) {
  const std::string& user = owner.empty() ? AnyUser() : owner;
  const uint64_t draw = random_.Below(20);
  if (draw < 5) {
    auto& add = *write.mutable_add_object();
    add.set_user(user);
    add.set_type(Pick(random_, kObjectTypes));
    if (random_.Chance(0.9)) add.set_time(AnyTime());
    *add.mutable_fields() = AnyFields();
    *add.mutable_audience() = AnyAudience();
    if (random_.Chance(0.2)) add.set_visible_to(Pick(random_, kLinkTypes));
    if (random_.Chance(0.35))
      *add.mutable_ref() = AnyObject(Users()[random_.Below(kRepostedUsers)]);
    if (add.has_ref() && random_.Chance(0.5)) add.clear_fields();
  } else if (draw < 7) {
    auto& update = *write.mutable_update_object();
    Aim(update, user);
    *update.mutable_set_fields() = AnyFields();
    for (const std::string& name : AnyFieldNames()) {
      if (!update.set_fields().contains(name)) update.add_remove_fields(name);
    }
    if (random_.Chance(0.3)) *update.mutable_audience()->mutable_users() = AnyAudience();
    if (random_.Chance(0.3))
      update.set_visible_to(random_.Chance(0.5) ? "" : Pick(random_, kLinkTypes));
  } else if (draw < 9) {
    auto& increment = *write.mutable_increment_field();
    Aim(increment, user);
    increment.set_field(Pick(random_, kFieldNames));
    increment.set_delta(AnyTime());
  } else if (draw < 10) {
    auto& remove = *write.mutable_delete_object();
    Aim(remove, user);
    if (remove.id().item() == 0) remove.mutable_id()->set_item(UINT64_MAX);
  } else if (draw < 17) {
    auto& add = *write.mutable_add_association();
    Address(add, AnyLink(owner, 0.2));
    add.set_time(AnyTime());
    *add.mutable_fields() = AnyFields();
    add.set_if_missing(random_.Chance(0.2));
    add.set_create_missing_users(owner.empty() && random_.Chance(0.2));
  } else if (draw < 18) {
    Address(*write.mutable_delete_association(), AnyLink(owner, 0.7));
  } else {
    const v1::Association link = AnyLink(owner, 0.8);
    Address(*write.mutable_change_association_type(), link);
    write.mutable_change_association_type()->set_new_type(AnyType(link));
  }
}

void Generator::NextWrite(v1::Request& request) {
  const uint64_t draw = random_.Below(100);
  if (draw < 8) {
    auto& add = *request.mutable_add_user();
    add.set_user(AnyUser());
    *add.mutable_fields() = AnyFields();
    add.set_if_missing(random_.Chance(0.5));
  } else if (draw < 10) {
    request.mutable_delete_user()->set_user(AnyUser());
  } else if (draw < 20) {
    auto& batch = *request.mutable_write_batch();
    batch.set_user(AnyUser());
    for (uint64_t i = 1 + random_.Below(4); i > 0; --i)
      FillWrite(*batch.add_writes(), batch.user());
  } else {
    FillWrite(request, "");
  }
}

void Generator::NextRead(v1::Request& request) {
  const v1::Association link = AnyLink("", 0.8);
  switch (random_.Below(7)) {
    case 0:
      *request.mutable_get_object()->mutable_id() = AnyObject(AnyUser());
      return Page(*request.mutable_get_object());
    case 1:
      for (uint64_t i = random_.Below(8); i > 0; --i) {
        *request.mutable_get_objects()->add_ids() = AnyObject(AnyUser());
      }
      return Page(*request.mutable_get_objects());
    case 2:
      request.mutable_list_objects()->set_type(Pick(random_, kObjectTypes));
      return Page(*request.mutable_list_objects());
    case 3:
      request.mutable_count_objects()->set_type(Pick(random_, kObjectTypes));
      return Page(*request.mutable_count_objects());
    case 4:
      Address(*request.mutable_get_associations(), link);
      for (uint64_t i = random_.Below(4); i > 0; --i) {
        request.mutable_get_associations()->add_id2s()->set_user(AnyUser());
      }
      *request.mutable_get_associations()->add_id2s() = link.id2();
      return Page(*request.mutable_get_associations());
    case 5:
      Address(*request.mutable_list_associations(), link);
      if (random_.Chance(0.3)) request.mutable_list_associations()->set_position(random_.Below(4));
      return Page(*request.mutable_list_associations());
    default:
      Address(*request.mutable_count_associations(), link);
      return Page(*request.mutable_count_associations());
  }
}

void Generator::NextQuery(v1::Request& request) {
  const std::string type = random_.Chance(0.4) ? "" : Pick(random_, kLocalTypes);
  switch (random_.Below(9)) {
    case 0:
      request.mutable_list_neighbours()->set_type(random_.Chance(0.5) ? type
                                                                      : Pick(random_, kLinkTypes));
      return Page(*request.mutable_list_neighbours());
    case 1:
      request.mutable_mutual_friends()->set_other(AnyUser());
      request.mutable_mutual_friends()->set_type(type);
      return Page(*request.mutable_mutual_friends());
    case 2:
      request.mutable_suggest_friends()->set_type(type);
      return Page(*request.mutable_suggest_friends());
    case 3:
      request.mutable_known_followers()->set_other(AnyUser());
      request.mutable_known_followers()->set_type(type);
      return Page(*request.mutable_known_followers());
    case 4: {
      v1::ThreadRequest& thread = *request.mutable_thread();
      *thread.mutable_id() = AnyObject(AnyUser());
      thread.set_type(random_.Chance(0.6)
                          ? kThreadType
                          : kLinkTypes[random_.Below(kLinkTypes.size() - kOneWayTypes)]);
      if (random_.Chance(0.3)) thread.set_height(random_.Below(3));
      if (random_.Chance(0.3)) thread.set_depth(random_.Below(3));
      Page(thread);
      if (random_.Chance(0.5)) thread.clear_limit();
      return;
    }
    default:
      v1::FeedRequest& feed = *request.mutable_feed();
      while (random_.Chance(0.3)) feed.add_edge_types(Pick(random_, kLocalTypes));
      while (random_.Chance(0.3)) feed.add_object_types(Pick(random_, kObjectTypes));
      feed.set_exclude_own(random_.Chance(0.2));
      if (random_.Chance(0.2)) feed.add_repost_types("photo");
      Page(feed);
      if (random_.Chance(0.25)) *feed.mutable_ranking() = AnyRanking();
      // The model's scores have no room for ages beyond those of the few usual times.
      if (feed.ranking().half_life_ms() == 0) return;
      feed.mutable_time()->set_min(-1);
      feed.mutable_time()->set_max(kUsualTimes);
  }
}

v1::Request Generator::Next() {
  v1::Request request;
  if (random_.Chance(0.55)) {
    NextWrite(request);
  } else if (random_.Chance(0.5)) {
    NextRead(request);
  } else {
    NextQuery(request);
  }
  return request;
}

}  // namespace kith::sim
