#include "sim/model/reads.h"

#include <algorithm>
#include <cmath>
#include <deque>

#include <absl/strings/numbers.h>

#include "base/limits.h"
#include "sim/model/eyes.h"

namespace kith::sim {
namespace {

using Id = Model::Id;
using ObjectList = std::vector<const v1::Object*>;

bool Within(const v1::TimeRange& range, int64_t time) {
  return (!range.has_min() || time >= range.min()) && (!range.has_max() || time <= range.max());
}

std::string Or(const std::string& type, const char* usual) { return type.empty() ? usual : type; }
uint32_t Or(uint32_t number, uint32_t usual) { return number == 0 ? usual : number; }

template <typename Request>
std::string OwnViewerOf(const Request& request) {
  if constexpr (std::is_same_v<Request, v1::FeedRequest> ||
                std::is_same_v<Request, v1::SuggestFriendsRequest> ||
                std::is_same_v<Request, v1::KnownFollowersRequest>) {
    return request.user();
  }
  return "";
}

class Reads {
 public:
  template <typename Request, typename Response>
  static Status Run(const Model& model, const Request& request, Response& response) {
    Reads reads(model, {model, request, OwnViewerOf(request)});
    KITH_RETURN_IF_ERROR(reads.eyes_.CheckViewer());
    KITH_RETURN_IF_ERROR(reads.Do(request, response));
    if constexpr (requires { response.authors(); })
      *response.mutable_authors() = reads.eyes_.authors();
    return OkStatus();
  }

 private:
  Reads(const Model& model, Eyes eyes) : model_(model), eyes_(std::move(eyes)) {}

  // ---- Objects. ----

  // Newest first.
  ObjectList ShownObjects(const std::set<std::string>& owners, const std::set<std::string>& types,
                          const v1::TimeRange& time) const {
    ObjectList list;
    for (const auto& [id, object] : model_.objects()) {
      if (!owners.contains(id.first) || !types.contains(object.type()) ||
          !Within(time, object.time()))
        continue;
      const bool is_dropped =
          (eyes_.has_viewer() || eyes_.expands_refs()) && eyes_.IsDeadRepost(object);
      if (eyes_.Find(id) != nullptr && eyes_.Meets(object.fields()) && !is_dropped)
        list.push_back(&object);
    }
    std::ranges::sort(list, [](const v1::Object* a, const v1::Object* b) {
      return std::tuple(b->time(), a->id().user(), b->id().item()) <
             std::tuple(a->time(), b->id().user(), a->id().item());
    });
    return list;
  }

  template <typename Response>
  static void SetCount(size_t rows, uint32_t at_most, Response& response) {
    response.set_capped(at_most != 0 && rows > at_most);
    response.set_count(response.capped() ? at_most : rows);
  }

  Status Do(const v1::GetObjectRequest& request, v1::GetObjectResponse& response) {
    const v1::Object* object = eyes_.Find(Model::IdOf(request.id()));
    if (object == nullptr) return NotFound("no such object");
    *response.mutable_object() = eyes_.Show(*object);
    return OkStatus();
  }

  Status Do(const v1::GetObjectsRequest& request, v1::GetObjectsResponse& response) {
    for (const v1::ObjectId& id : request.ids()) {
      const v1::Object* object = eyes_.Find(Model::IdOf(id));
      if (object != nullptr && eyes_.Meets(object->fields()))
        *response.add_objects() = eyes_.Show(*object);
    }
    return OkStatus();
  }

  Status Do(const v1::ListObjectsRequest& request, v1::ListObjectsResponse& response) {
    ObjectList list = ShownObjects({request.user()}, {request.type()}, request.time());
    if (request.oldest_first()) std::ranges::reverse(list);
    for (const v1::Object* object : list) *response.add_objects() = eyes_.Show(*object);
    return eyes_.RequireUser(request.user());
  }

  Status Do(const v1::CountObjectsRequest& request, v1::CountObjectsResponse& response) {
    SetCount(ShownObjects({request.user()}, {request.type()}, request.time()).size(),
             request.at_most(), response);
    return eyes_.RequireUser(request.user());
  }

  // ---- Associations. ----

  StatusOr<std::vector<v1::Association>> ShownLinks(const Id& from, const std::string& type,
                                                    bool oldest_first) const {
    KITH_RETURN_IF_ERROR(eyes_.RequireUser(from.first));
    std::vector<v1::Association> list = model_.List(from, type);
    if (eyes_.has_viewer() && eyes_.Find(from) == nullptr) {
      if (from.second == 0) return NotFound("the profile is hidden");
      list.clear();
    }
    std::erase_if(list, [&](const v1::Association& link) { return !eyes_.SeesEnd(link.id2()); });
    if (oldest_first) std::ranges::reverse(list);
    return list;
  }

  template <typename Request>
  StatusOr<std::vector<v1::Association>> WantedLinks(const Request& request,
                                                     bool oldest_first) const {
    KITH_ASSIGN_OR_RETURN(auto list,
                          ShownLinks(Model::IdOf(request.id1()), request.type(), oldest_first));
    std::erase_if(list, [&](const v1::Association& link) {
      return !Within(request.time(), link.time()) || !eyes_.Meets(link.fields());
    });
    return list;
  }

  Status Do(const v1::GetAssociationsRequest& request, v1::GetAssociationsResponse& response) {
    KITH_ASSIGN_OR_RETURN(const auto list, WantedLinks(request, false));
    for (const v1::ObjectId& other : request.id2s()) {
      for (const v1::Association& link : list) {
        if (Model::IdOf(link.id2()) == Model::IdOf(other))
          *response.add_associations() = eyes_.Show(link);
      }
    }
    return OkStatus();
  }

  Status Do(const v1::ListAssociationsRequest& request, v1::ListAssociationsResponse& response) {
    KITH_ASSIGN_OR_RETURN(const auto list, WantedLinks(request, request.oldest_first()));
    for (size_t i = request.position(); i < list.size(); ++i)
      *response.add_associations() = eyes_.Show(list[i]);
    return OkStatus();
  }

  Status Do(const v1::CountAssociationsRequest& request, v1::CountAssociationsResponse& response) {
    KITH_ASSIGN_OR_RETURN(const auto list, WantedLinks(request, false));
    SetCount(list.size(), request.at_most(), response);
    return OkStatus();
  }

  // ---- Feeds. ----

  std::set<std::string> Neighbours(const std::string& user, const std::string& type) const {
    std::set<std::string> users;
    for (const v1::Association& link : model_.List({user, 0}, type)) {
      if (!eyes_.Hides(link.id2().user())) users.insert(link.id2().user());
    }
    return users;
  }

  // Keeps the first of the reposts of one object among each `rows`.
  ObjectList WithRepostsOnce(const ObjectList& posts, size_t rows) const {
    ObjectList kept;
    std::set<Id> reposted;
    for (const v1::Object* post : posts) {
      if (eyes_.IsRepost(*post) && !reposted.insert(Model::IdOf(post->ref())).second) continue;
      kept.push_back(post);
      if (kept.size() % rows == 0) reposted.clear();
    }
    return kept;
  }

  long double SumOf(const v1::Object& post, const v1::Ranking& ranking) const {
    long double sum = ranking.base();
    for (const auto& [type, weight] : ranking.count_weights())
      sum += weight * static_cast<long double>(model_.List(Model::IdOf(post.id()), type).size());
    for (const auto& [name, weight] : ranking.field_weights()) {
      if (double number = 0;
          post.fields().contains(name) && absl::SimpleAtod(post.fields().at(name), &number))
        sum += weight * static_cast<long double>(number);
    }
    return sum;
  }

  void Rank(const v1::Ranking& ranking, ObjectList& posts) const {
    const uint32_t candidates = Or(ranking.candidates(), kDefaultRankedRows);
    posts = WithRepostsOnce(posts, candidates);
    if (posts.size() > candidates) posts.resize(candidates);
    const auto score = [&](const v1::Object* post) {
      const long double halvings =
          ranking.half_life_ms() == 0
              ? 0
              : static_cast<long double>(post->time()) / ranking.half_life_ms();
      return SumOf(*post, ranking) * std::exp2(halvings);
    };
    std::ranges::stable_sort(posts, std::greater(), score);
  }

  Status Do(const v1::FeedRequest& request, v1::FeedResponse& response) {
    std::set<std::string> edge_types(request.edge_types().begin(), request.edge_types().end());
    if (edge_types.empty()) edge_types = {"friend", "follows"};
    std::set<std::string> types(request.object_types().begin(), request.object_types().end());
    if (types.empty()) types = {"post"};
    std::set<std::string> authors = {request.user()};
    for (const std::string& type : edge_types) authors.merge(Neighbours(request.user(), type));
    if (request.exclude_own()) authors.erase(request.user());
    ObjectList posts = ShownObjects(authors, types, request.time());
    if (request.has_ranking()) {
      Rank(request.ranking(), posts);
    } else {
      posts = WithRepostsOnce(posts, Or(request.limit(), kDefaultPageRows));
    }
    for (const v1::Object* post : posts) *response.add_items() = eyes_.Show(*post);
    return OkStatus();
  }

  // ---- Friends. ----

  Status Do(const v1::ListNeighboursRequest& request, v1::ListNeighboursResponse& response) {
    KITH_ASSIGN_OR_RETURN(
        const auto list,
        ShownLinks({request.user(), 0}, Or(request.type(), "friend"), request.oldest_first()));
    for (const v1::Association& link : list) {
      const v1::Object* profile = eyes_.Find({link.id2().user(), 0});
      if (eyes_.has_conditions() && (profile == nullptr || !eyes_.Meets(profile->fields())))
        continue;
      auto& neighbour = *response.add_neighbours();
      *neighbour.mutable_association() = link;
      if (profile != nullptr) *neighbour.mutable_profile() = eyes_.Show(*profile);
    }
    return OkStatus();
  }

  Status Do(const v1::MutualFriendsRequest& request, v1::MutualFriendsResponse& response) {
    if (eyes_.Find({request.user(), 0}) == nullptr || eyes_.Find({request.other(), 0}) == nullptr)
      return NotFound("no such user");
    const std::string type = Or(request.type(), "friend");
    const std::set<std::string> others = Neighbours(request.other(), type);
    for (const std::string& user : Neighbours(request.user(), type)) {
      if (others.contains(user)) response.add_users(user);
    }
    response.set_count(response.users_size());
    return OkStatus();
  }

  Status Do(const v1::KnownFollowersRequest& request, v1::KnownFollowersResponse& response) {
    const std::string type = Or(request.type(), "follows");
    for (const std::string& user : Neighbours(request.user(), type)) {
      if (!Neighbours(user, type).contains(request.other())) continue;
      v1::Object& follower = *response.add_followers();
      follower.mutable_id()->set_user(user);
      if (const v1::Object* profile = eyes_.Find({user, 0})) follower = eyes_.Show(*profile);
    }
    response.set_count(response.followers_size());
    return OkStatus();
  }

  Status Do(const v1::SuggestFriendsRequest& request, v1::SuggestFriendsResponse& response) {
    const std::string type = Or(request.type(), "friend");
    const std::set<std::string> friends = Neighbours(request.user(), type);
    std::map<std::string, uint32_t> counts;
    for (const std::string& between : friends) {
      for (const std::string& user : Neighbours(between, type)) {
        if (user != request.user() && !friends.contains(user)) ++counts[user];
      }
    }
    std::vector<std::pair<std::string, uint32_t>> ranked(counts.begin(), counts.end());
    std::ranges::stable_sort(ranked, std::greater(), [](const auto& row) { return row.second; });
    ranked.resize(std::min<size_t>(ranked.size(), Or(request.limit(), kDefaultPageRows)));
    for (const auto& [user, count] : ranked) {
      auto& suggestion = *response.add_suggestions();
      suggestion.set_user(user);
      suggestion.set_mutual_friends(count);
    }
    return OkStatus();
  }

  // ---- Threads. ----

  // Those next to `from` that have not been seen.
  ObjectList Beside(const Id& from, const std::string& type, const std::set<Id>& seen) const {
    ObjectList objects;
    for (const v1::Association& link : model_.List(from, type)) {
      const Id id = Model::IdOf(link.id2());
      if (!seen.contains(id) && eyes_.Find(id) != nullptr) objects.push_back(eyes_.Find(id));
    }
    return objects;
  }

  Status Do(const v1::ThreadRequest& request, v1::ThreadResponse& response) {
    const Id root = Model::IdOf(request.id());
    if (eyes_.Find(root) == nullptr) return NotFound("no such object");
    *response.mutable_object() = eyes_.Show(*eyes_.Find(root));
    std::set<Id> seen = {root};
    const auto admit = [&](const v1::Object& object, uint32_t level, uint32_t most) {
      const bool fits = level <= most && seen.size() <= Or(request.limit(), kDefaultThreadRows);
      fits ? void(seen.insert(Model::IdOf(object.id()))) : response.set_truncated(true);
      return fits;
    };
    const uint32_t height = request.has_height() ? request.height() : kMaxThreadLevels;
    const uint32_t depth = request.has_depth() ? request.depth() : kMaxThreadLevels;
    for (ObjectList parents = Beside(root, request.type(), seen);
         !parents.empty() && admit(*parents[0], response.ancestors_size() + 1, height);
         parents = Beside(Model::IdOf(parents[0]->id()), request.type(), seen)) {
      *response.add_ancestors() = eyes_.Show(*parents[0]);
    }
    for (std::deque<std::pair<Id, uint32_t>> open = {{root, 0}}; !open.empty(); open.pop_front()) {
      const auto& [parent, level] = open.front();
      ObjectList replies = Beside(parent, *model_.InverseOf(request.type()), seen);
      if (request.oldest_first()) std::ranges::reverse(replies);
      for (const v1::Object* object : replies) {
        if (!eyes_.Meets(object->fields()) || !admit(*object, level + 1, depth)) continue;
        v1::ThreadResponse::Reply& reply = *response.add_replies();
        *reply.mutable_object() = eyes_.Show(*object);
        reply.mutable_parent()->set_user(parent.first);
        reply.mutable_parent()->set_item(parent.second);
        reply.set_depth(level + 1);
        open.emplace_back(Model::IdOf(object->id()), level + 1);
      }
    }
    return OkStatus();
  }

  const Model& model_;
  Eyes eyes_;
};

}  // namespace

StatusOr<v1::Response> ReadModel(const Model& model, const v1::Request& request) {
  v1::Response response;
  const auto run = [&](const auto& call, auto* reply) -> StatusOr<v1::Response> {
    KITH_RETURN_IF_ERROR(Reads::Run(model, call, *reply));
    return response;
  };
#define KITH_MODEL_READ(field) \
  if (request.has_##field()) return run(request.field(), response.mutable_##field())
  KITH_MODEL_READ(get_object);
  KITH_MODEL_READ(get_objects);
  KITH_MODEL_READ(list_objects);
  KITH_MODEL_READ(count_objects);
  KITH_MODEL_READ(get_associations);
  KITH_MODEL_READ(list_associations);
  KITH_MODEL_READ(count_associations);
  KITH_MODEL_READ(feed);
  KITH_MODEL_READ(list_neighbours);
  KITH_MODEL_READ(mutual_friends);
  KITH_MODEL_READ(known_followers);
  KITH_MODEL_READ(suggest_friends);
  KITH_MODEL_READ(thread);
#undef KITH_MODEL_READ
  return Internal("not a read of graph.proto");
}

}  // namespace kith::sim
