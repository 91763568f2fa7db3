#include "sim/model/model.h"

#include <algorithm>
#include <charconv>

#include "calls/calls.h"
#include "sim/model/reads.h"

namespace kith::sim {

Model::Model(const v1::Schema& schema) {
  for (const auto& type : schema.association_types()) inverses_[type.name()] = type.inverse();
}

StatusOr<v1::Response> Model::Apply(const v1::Request& request, const v1::Response& actual) {
  if (!RulesOf(request).writes) return ReadModel(*this, request);
  v1::Response response = actual;
  const auto run = [&](const auto& call, auto* reply) -> StatusOr<v1::Response> {
    KITH_RETURN_IF_ERROR(Do(call, *reply));
    return response;
  };
#define KITH_MODEL_CALL(field) \
  if (request.has_##field()) return run(request.field(), response.mutable_##field())
  KITH_MODEL_CALL(add_user);
  KITH_MODEL_CALL(delete_user);
  KITH_MODEL_CALL(add_object);
  KITH_MODEL_CALL(update_object);
  KITH_MODEL_CALL(increment_field);
  KITH_MODEL_CALL(delete_object);
  KITH_MODEL_CALL(add_association);
  KITH_MODEL_CALL(delete_association);
  KITH_MODEL_CALL(change_association_type);
  KITH_MODEL_CALL(write_batch);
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
  if (deleted_in_batch_) return deleted_in_batch_->push_back(id);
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

std::optional<std::string> Model::InverseOf(const std::string& type) const {
  return inverses_.contains(type) ? std::optional(inverses_.at(type)) : std::nullopt;
}

bool Model::HasDeparted(const Id& id, const std::string& user) const {
  return departed_.contains(id) && departed_.at(id).contains(user);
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
  if (request.has_ref()) *object.mutable_ref() = request.ref();
  object.set_visible_to(request.visible_to());
  return OkStatus();
}

Status Model::Do(const v1::UpdateObjectRequest& request, v1::UpdateObjectResponse& response) {
  KITH_ASSIGN_OR_RETURN(v1::Object * object,
                        Editable(request.id(), request.has_if_version(), request.if_version()));
  for (const std::string& name : request.remove_fields()) object->mutable_fields()->erase(name);
  for (const auto& [name, value] : request.set_fields()) (*object->mutable_fields())[name] = value;
  if (request.has_visible_to()) object->set_visible_to(request.visible_to());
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
  KITH_RETURN_IF_ERROR(Require(IdOf(request.id1())));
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
  trial.deleted_in_batch_.emplace();
  while (response.results_size() < request.writes_size()) response.add_results();
  for (int i = 0; i < request.writes_size(); ++i) {
    KITH_RETURN_IF_ERROR(trial.Do(request.writes(i), *response.mutable_results(i)));
  }
  *this = std::move(trial);
  const std::vector<Id> deleted = *std::exchange(deleted_in_batch_, std::nullopt);
  for (const Id& id : deleted) EraseObject(id);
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

}  // namespace kith::sim
