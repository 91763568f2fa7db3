#include "sim/model/model.h"

#include <algorithm>
#include <charconv>

#include "calls/calls.h"

namespace kith::sim {
namespace {

using Names = google::protobuf::RepeatedPtrField<std::string>;

constexpr uint32_t kDefaultSuggestions = 20;

bool Has(const Names& names, const std::string& name) {
  return std::ranges::find(names, name) != names.end();
}

bool Within(const v1::TimeRange& range, int64_t time) {
  return (!range.has_min() || time >= range.min()) && (!range.has_max() || time <= range.max());
}

template <typename Row>
Row Select(const Row& whole, const Names& fields) {
  Row row = whole;
  for (const auto& [name, value] : whole.fields()) {
    if (!fields.empty() && !Has(fields, name)) row.mutable_fields()->erase(name);
  }
  return row;
}

void SortNewestFirst(google::protobuf::RepeatedPtrField<v1::Object>& objects) {
  std::sort(objects.begin(), objects.end(), [](const v1::Object& a, const v1::Object& b) {
    return std::tuple(b.time(), a.id().user(), b.id().item()) <
           std::tuple(a.time(), b.id().user(), a.id().item());
  });
}

std::string OrFriend(const std::string& type) { return type.empty() ? "friend" : type; }

}  // namespace

Model::Model(const v1::Schema& schema) {
  for (const auto& type : schema.association_types()) inverses_[type.name()] = type.inverse();
}

StatusOr<v1::Response> Model::Apply(const v1::Request& request, const v1::Response& actual) {
  v1::Request copy = request;
  v1::Response response = MutableRequestId(copy) != nullptr ? actual : v1::Response();
  const auto run = [&](const auto& call, auto* reply) -> StatusOr<v1::Response> {
    KITH_RETURN_IF_ERROR(Do(call, *reply));
    return response;
  };
#define KITH_MODEL_CALL(field) \
  if (request.has_##field()) return run(request.field(), response.mutable_##field())
  KITH_MODEL_CALL(add_user);
  KITH_MODEL_CALL(delete_user);
  KITH_MODEL_CALL(add_object);
  KITH_MODEL_CALL(get_object);
  KITH_MODEL_CALL(get_objects);
  KITH_MODEL_CALL(update_object);
  KITH_MODEL_CALL(increment_field);
  KITH_MODEL_CALL(delete_object);
  KITH_MODEL_CALL(list_objects);
  KITH_MODEL_CALL(count_objects);
  KITH_MODEL_CALL(add_association);
  KITH_MODEL_CALL(delete_association);
  KITH_MODEL_CALL(change_association_type);
  KITH_MODEL_CALL(get_associations);
  KITH_MODEL_CALL(list_associations);
  KITH_MODEL_CALL(count_associations);
  KITH_MODEL_CALL(write_batch);
  KITH_MODEL_CALL(feed);
  KITH_MODEL_CALL(list_neighbours);
  KITH_MODEL_CALL(mutual_friends);
  KITH_MODEL_CALL(suggest_friends);
#undef KITH_MODEL_CALL
  return Internal("not a call of graph.proto");
}

Status Model::Require(const Id& id) const {
  return objects_.contains(id) ? OkStatus() : NotFound("no {}/{}", id.first, id.second);
}

StatusOr<v1::Object*> Model::Editable(const v1::ObjectId& id, bool has_version, uint64_t version) {
  KITH_RETURN_IF_ERROR(Require(IdOf(id)));
  v1::Object& object = objects_.at(IdOf(id));
  if (has_version && object.version() != version) return Aborted("another version");
  return &object;
}

bool Model::MakeUser(const std::string& user) {
  v1::Object profile;
  profile.mutable_id()->set_user(user);
  profile.set_type("profile");
  profile.set_version(1);
  return objects_.emplace(Id{user, 0}, profile).second;
}

void Model::PutLink(v1::Association link) {
  links_[{IdOf(link.id1()), link.type(), IdOf(link.id2())}] = link;
  link.set_type(inverses_.at(link.type()));
  if (link.type().empty()) return;
  link.mutable_id1()->Swap(link.mutable_id2());
  links_[{IdOf(link.id1()), link.type(), IdOf(link.id2())}] = link;
}

bool Model::EraseLink(const LinkKey& key) {
  const auto& [from, type, to] = key;
  const bool existed = links_.erase(key) > 0;
  links_.erase({to, inverses_.at(type), from});
  return existed;
}

void Model::EraseObject(const Id& id) {
  objects_.erase(id);
  for (const auto& [key, link] : std::map(links_)) {
    if (std::get<0>(key) == id) EraseLink(key);
  }
}

std::vector<v1::Association> Model::List(const Id& id, const std::string& type) const {
  std::vector<v1::Association> list;
  for (const auto& [key, link] : links_) {
    if (std::get<0>(key) == id && link.type() == type) list.push_back(link);
  }
  std::ranges::stable_sort(list, std::greater(), &v1::Association::time);
  return list;
}

std::set<std::string> Model::Neighbours(const std::string& user, const std::string& type) const {
  std::set<std::string> users;
  for (const v1::Association& link : List({user, 0}, type)) users.insert(link.id2().user());
  return users;
}

Status Model::Do(const v1::AddUserRequest& request, v1::AddUserResponse& response) {
  response.set_created(MakeUser(request.user()));
  if (response.created()) *objects_.at({request.user(), 0}).mutable_fields() = request.fields();
  return response.created() || request.if_missing() ? OkStatus() : AlreadyExists("the user");
}

Status Model::Do(const v1::DeleteUserRequest& request, v1::DeleteUserResponse& /*response*/) {
  KITH_RETURN_IF_ERROR(Require({request.user(), 0}));
  for (const auto& [id, object] : std::map(objects_)) {
    if (id.first == request.user()) EraseObject(id);
  }
  for (const auto& [id, object] : objects_) departed_[id].insert(request.user());
  return OkStatus();
}

Status Model::Do(const v1::AddObjectRequest& request, v1::AddObjectResponse& response) {
  KITH_RETURN_IF_ERROR(Require({request.user(), 0}));
  // Without an item, the server has failed. The model goes on to see whether it should have.
  if (response.id().item() == 0) return OkStatus();
  response.mutable_id()->set_user(request.user());
  if (!ever_given_.insert(IdOf(response.id())).second) return Internal("an item number is reused");
  if (request.has_time()) response.set_time(request.time());
  v1::Object& object = objects_[IdOf(response.id())];
  *object.mutable_id() = response.id();
  object.set_type(request.type());
  object.set_time(response.time());
  object.set_version(1);
  *object.mutable_fields() = request.fields();
  *object.mutable_audience() = request.audience();
  return OkStatus();
}

Status Model::Do(const v1::UpdateObjectRequest& request, v1::UpdateObjectResponse& response) {
  KITH_ASSIGN_OR_RETURN(v1::Object * object,
                        Editable(request.id(), request.has_if_version(), request.if_version()));
  for (const std::string& name : request.remove_fields()) object->mutable_fields()->erase(name);
  for (const auto& [name, value] : request.set_fields()) (*object->mutable_fields())[name] = value;
  if (request.has_audience()) {
    *object->mutable_audience() = request.audience().users();
    departed_.erase(IdOf(request.id()));
  }
  object->set_version(object->version() + 1);
  response.set_version(object->version());
  return OkStatus();
}

Status Model::Do(const v1::IncrementFieldRequest& request, v1::IncrementFieldResponse& response) {
  KITH_ASSIGN_OR_RETURN(v1::Object * object,
                        Editable(request.id(), request.has_if_version(), request.if_version()));
  int64_t value = 0;
  if (object->fields().contains(request.field())) {
    const std::string_view text = object->fields().at(request.field());
    const auto [end, error] = std::from_chars(text.begin(), text.end(), value);
    if (error != std::errc() || end != text.end()) return FailedPrecondition("not a number");
  }
  if (__builtin_add_overflow(value, request.delta(), &value)) return FailedPrecondition("too big");
  (*object->mutable_fields())[request.field()] = std::to_string(value);
  object->set_version(object->version() + 1);
  response.set_value(value);
  response.set_version(object->version());
  return OkStatus();
}

Status Model::Do(const v1::DeleteObjectRequest& request, v1::DeleteObjectResponse& /*response*/) {
  if (request.id().item() == 0) return InvalidArgument("a profile");
  KITH_RETURN_IF_ERROR(Editable(request.id(), request.has_if_version(), request.if_version()));
  EraseObject(IdOf(request.id()));
  return OkStatus();
}

Status Model::Do(const v1::AddAssociationRequest& request, v1::AddAssociationResponse& response) {
  if (request.create_missing_users()) {
    MakeUser(request.id1().user());
    MakeUser(request.id2().user());
  }
  KITH_RETURN_IF_ERROR(Require(IdOf(request.id1())));
  KITH_RETURN_IF_ERROR(Require(IdOf(request.id2())));
  response.set_created(
      !links_.contains({IdOf(request.id1()), request.type(), IdOf(request.id2())}));
  if (!response.created() && request.if_missing()) return OkStatus();
  v1::Association link;
  *link.mutable_id1() = request.id1();
  link.set_type(request.type());
  *link.mutable_id2() = request.id2();
  link.set_time(request.time());
  *link.mutable_fields() = request.fields();
  PutLink(link);
  return OkStatus();
}

Status Model::Do(const v1::DeleteAssociationRequest& request,
                 v1::DeleteAssociationResponse& response) {
  KITH_RETURN_IF_ERROR(Require({request.id1().user(), 0}));
  if (!inverses_.at(request.type()).empty()) {
    KITH_RETURN_IF_ERROR(Require({request.id2().user(), 0}));
  }
  response.set_deleted(EraseLink({IdOf(request.id1()), request.type(), IdOf(request.id2())}));
  return OkStatus();
}

Status Model::Do(const v1::ChangeAssociationTypeRequest& request,
                 v1::ChangeAssociationTypeResponse& /*response*/) {
  const LinkKey key{IdOf(request.id1()), request.type(), IdOf(request.id2())};
  if (!links_.contains(key)) return NotFound("no such association");
  KITH_RETURN_IF_ERROR(Require(IdOf(request.id2())));
  v1::Association link = links_.at(key);
  EraseLink(key);
  link.set_type(request.new_type());
  PutLink(link);
  return OkStatus();
}

Status Model::Do(const v1::WriteBatchRequest& request, v1::WriteBatchResponse& response) {
  KITH_RETURN_IF_ERROR(Require({request.user(), 0}));
  Model trial = *this;
  while (response.results_size() < request.writes_size()) response.add_results();
  for (int i = 0; i < request.writes_size(); ++i) {
    KITH_RETURN_IF_ERROR(trial.Do(request.writes(i), *response.mutable_results(i)));
  }
  *this = std::move(trial);
  return OkStatus();
}

Status Model::Do(const v1::WriteBatchRequest::Write& write,
                 v1::WriteBatchResponse::Result& result) {
#define KITH_MODEL_WRITE(field) \
  if (write.has_##field()) return Do(write.field(), *result.mutable_##field())
  KITH_MODEL_WRITE(add_object);
  KITH_MODEL_WRITE(update_object);
  KITH_MODEL_WRITE(increment_field);
  KITH_MODEL_WRITE(delete_object);
  KITH_MODEL_WRITE(add_association);
  KITH_MODEL_WRITE(delete_association);
  KITH_MODEL_WRITE(change_association_type);
#undef KITH_MODEL_WRITE
  return InvalidArgument("an empty write");
}

Status Model::Do(const v1::GetObjectRequest& request, v1::GetObjectResponse& response) const {
  KITH_RETURN_IF_ERROR(Require(IdOf(request.id())));
  *response.mutable_object() = Select(objects_.at(IdOf(request.id())), request.fields());
  return OkStatus();
}

Status Model::Do(const v1::GetObjectsRequest& request, v1::GetObjectsResponse& response) const {
  for (const v1::ObjectId& id : request.ids()) {
    if (!objects_.contains(IdOf(id))) continue;
    *response.add_objects() = Select(objects_.at(IdOf(id)), request.fields());
  }
  return OkStatus();
}

Status Model::Do(const v1::ListObjectsRequest& request, v1::ListObjectsResponse& response) const {
  KITH_RETURN_IF_ERROR(Require({request.user(), 0}));
  for (const auto& [id, object] : objects_) {
    if (id.first == request.user() && object.type() == request.type() &&
        Within(request.time(), object.time())) {
      *response.add_objects() = Select(object, request.fields());
    }
  }
  SortNewestFirst(*response.mutable_objects());
  return OkStatus();
}

Status Model::Do(const v1::CountObjectsRequest& request, v1::CountObjectsResponse& response) const {
  response.set_count(std::ranges::count_if(objects_, [&](const auto& row) {
    return row.first.first == request.user() && row.second.type() == request.type();
  }));
  return Require({request.user(), 0});
}

Status Model::Do(const v1::GetAssociationsRequest& request,
                 v1::GetAssociationsResponse& response) const {
  for (const v1::ObjectId& other : request.id2s()) {
    const auto link = links_.find({IdOf(request.id1()), request.type(), IdOf(other)});
    if (link == links_.end() || !Within(request.time(), link->second.time())) continue;
    *response.add_associations() = Select(link->second, request.fields());
  }
  return Require({request.id1().user(), 0});
}

Status Model::Do(const v1::ListAssociationsRequest& request,
                 v1::ListAssociationsResponse& response) const {
  uint64_t position = 0;
  for (const v1::Association& link : List(IdOf(request.id1()), request.type())) {
    if (!Within(request.time(), link.time()) || position++ < request.position()) continue;
    *response.add_associations() = Select(link, request.fields());
  }
  return Require({request.id1().user(), 0});
}

Status Model::Do(const v1::CountAssociationsRequest& request,
                 v1::CountAssociationsResponse& response) const {
  response.set_count(List(IdOf(request.id1()), request.type()).size());
  return Require({request.id1().user(), 0});
}

Status Model::Do(const v1::FeedRequest& request, v1::FeedResponse& response) const {
  const std::string& reader = request.user();
  std::set<std::string> authors = {reader};
  for (const auto& [type, inverse] : inverses_) {
    const bool usual = type == "friend" || type == "follows";
    if (request.edge_types().empty() ? usual : Has(request.edge_types(), type)) {
      authors.merge(Neighbours(reader, type));
    }
  }
  if (request.exclude_own()) authors.erase(reader);
  for (const auto& [id, object] : objects_) {
    const bool wanted = request.object_types().empty() ? object.type() == "post"
                                                       : Has(request.object_types(), object.type());
    const bool has_left = departed_.contains(id) && departed_.at(id).contains(reader);
    const bool visible = id.first == reader || object.audience().empty() ||
                         (Has(object.audience(), reader) && !has_left);
    if (authors.contains(id.first) && wanted && visible && Within(request.time(), object.time())) {
      *response.add_items() = Select(object, request.fields());
    }
  }
  SortNewestFirst(*response.mutable_items());
  return Require({reader, 0});
}

Status Model::Do(const v1::ListNeighboursRequest& request,
                 v1::ListNeighboursResponse& response) const {
  for (const v1::Association& link : List({request.user(), 0}, OrFriend(request.type()))) {
    auto& neighbour = *response.add_neighbours();
    *neighbour.mutable_association() = link;
    const auto profile = objects_.find({link.id2().user(), 0});
    if (profile == objects_.end()) continue;
    *neighbour.mutable_profile() = Select(profile->second, request.fields());
  }
  return Require({request.user(), 0});
}

Status Model::Do(const v1::MutualFriendsRequest& request,
                 v1::MutualFriendsResponse& response) const {
  KITH_RETURN_IF_ERROR(Require({request.other(), 0}));
  const std::set<std::string> others = Neighbours(request.other(), OrFriend(request.type()));
  for (const std::string& user : Neighbours(request.user(), OrFriend(request.type()))) {
    if (others.contains(user)) response.add_users(user);
  }
  response.set_count(response.users_size());
  return Require({request.user(), 0});
}

Status Model::Do(const v1::SuggestFriendsRequest& request,
                 v1::SuggestFriendsResponse& response) const {
  const std::string type = OrFriend(request.type());
  const std::set<std::string> friends = Neighbours(request.user(), type);
  std::map<std::string, uint32_t> counts;
  for (const std::string& between : friends) {
    for (const std::string& user : Neighbours(between, type)) {
      if (user != request.user() && !friends.contains(user)) ++counts[user];
    }
  }
  std::vector<std::pair<std::string, uint32_t>> ranked(counts.begin(), counts.end());
  std::ranges::stable_sort(ranked, std::greater(), [](const auto& row) { return row.second; });
  ranked.resize(
      std::min<size_t>(ranked.size(), request.limit() > 0 ? request.limit() : kDefaultSuggestions));
  for (const auto& [user, count] : ranked) {
    auto& suggestion = *response.add_suggestions();
    suggestion.set_user(user);
    suggestion.set_mutual_friends(count);
  }
  return Require({request.user(), 0});
}

}  // namespace kith::sim
