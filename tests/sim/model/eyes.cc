#include "sim/model/eyes.h"

#include <algorithm>

namespace kith::sim {
namespace {

template <typename Row>
Row Select(const Row& whole, const Eyes::Names& fields) {
  Row row = whole;
  for (const auto& [name, value] : whole.fields()) {
    if (!fields.empty() && !Has(fields, name)) row.mutable_fields()->erase(name);
  }
  return row;
}

}  // namespace

Status Eyes::CheckViewer() const {
  return viewer_ && !viewer_->user().empty() ? RequireUser(viewer_->user()) : OkStatus();
}

bool Eyes::HasEdge(const std::string& type, const Id& to) const {
  return model_.links().contains({{viewer_->user(), 0}, type, to});
}

bool Eyes::Hides(const std::string& user) const {
  return viewer_ && user != viewer_->user() &&
         std::ranges::any_of(viewer_->hide_edges(),
                             [&](const std::string& type) { return HasEdge(type, {user, 0}); });
}

const v1::Object* Eyes::Find(const Id& id) const {
  if (!model_.objects().contains(id) || Hides(id.first)) return nullptr;
  const v1::Object& object = model_.objects().at(id);
  if (!viewer_ || id.first == viewer_->user()) return &object;
  if (object.has_ref() && Hides(object.ref().user())) return nullptr;
  if (!object.visible_to().empty() && !HasEdge(object.visible_to(), {id.first, 0})) return nullptr;
  const bool is_addressed =
      Has(object.audience(), viewer_->user()) && !model_.HasDeparted(id, viewer_->user());
  return object.audience().empty() || is_addressed ? &object : nullptr;
}

Status Eyes::RequireUser(const std::string& user) const {
  return model_.objects().contains({user, 0}) && !Hides(user) ? OkStatus()
                                                              : NotFound("no {}", user);
}

bool Eyes::SeesEnd(const v1::ObjectId& end) const {
  return !viewer_ || (end.item() == 0 ? !Hides(end.user()) : Find(Model::IdOf(end)) != nullptr);
}

bool Eyes::IsRepost(const v1::Object& object) const {
  const auto is_empty = [](const auto& field) { return field.second.empty(); };
  return object.has_ref() &&
         (std::all_of(object.fields().begin(), object.fields().end(), is_empty) ||
          Has(repost_types_, object.type()));
}

bool Eyes::IsDeadRepost(const v1::Object& object) const {
  return IsRepost(object) && Find(Model::IdOf(object.ref())) == nullptr;
}

bool Eyes::Meets(const google::protobuf::Map<std::string, std::string>& fields) const {
  return std::ranges::all_of(where_, [&](const v1::Condition& test) {
    if (test.absent()) return !fields.contains(test.field());
    return fields.contains(test.field()) &&
           (test.values().empty() || Has(test.values(), fields.at(test.field())));
  });
}

v1::Association Eyes::Show(const v1::Association& link) const { return Select(link, fields_); }

v1::Object Eyes::Trim(const v1::Object& object, const Names& fields) const {
  v1::Object shown = Select(object, fields);
  if (viewer_ && !shows_audiences_ && object.id().user() != viewer_->user()) shown.clear_audience();
  return shown;
}

uint64_t Eyes::Count(const Id& id, const std::string& type) const {
  if (model_.InverseOf(type)) return model_.List(id, type).size();
  return std::ranges::count_if(model_.objects(), [&](const auto& row) {
    return id == Id{row.first.first, 0} && row.second.type() == type;
  });
}

v1::Object Eyes::Show(const v1::Object& object, bool is_referred) {
  const Id id = Model::IdOf(object.id());
  const Id owner = {id.first, 0};
  v1::Object shown = Trim(object, fields_);
  if (expand_.has_author() && Find(owner) != nullptr)
    authors_[id.first] = Trim(*Find(owner), expand_.author().fields());
  for (const std::string& type : expand_.counts())
    (*shown.mutable_counts())[type] = Count(id, type);
  for (const std::string& type : expand_.viewer_edges()) {
    if (HasEdge(type, id)) shown.add_viewer_edges(type);
  }
  for (const std::string& type : expand_.author_edges()) {
    if (HasEdge(type, owner)) shown.add_author_edges(type);
  }
  if (!object.has_ref()) return shown;
  const v1::Object* target = Find(Model::IdOf(object.ref()));
  if (target == nullptr && viewer_) shown.mutable_ref()->Clear();
  if (target != nullptr && expand_.ref() && !is_referred)
    *shown.mutable_referred() = Show(*target, true);
  return shown;
}

Eyes::Objects Eyes::authors() const {
  Objects profiles;
  for (const auto& [user, profile] : authors_) *profiles.Add() = profile;
  return profiles;
}

}  // namespace kith::sim
