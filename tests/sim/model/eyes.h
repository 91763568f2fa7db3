// What one read's viewer sees of a model, and how each object is shown.
#pragma once

#include <map>
#include <optional>
#include <string>

#include "sim/model/model.h"

namespace kith::sim {

class Eyes {
 public:
  using Id = Model::Id;
  using Names = google::protobuf::RepeatedPtrField<std::string>;
  using Objects = google::protobuf::RepeatedPtrField<v1::Object>;

  // `own` is the user that is the viewer unless the request names another.
  template <typename Request>
  Eyes(const Model& model, const Request& request, const std::string& own) : model_(model) {
    if (request.has_viewer() || !own.empty()) viewer_ = request.viewer();
    if (viewer_ && viewer_->user().empty()) viewer_->set_user(own);
    if constexpr (requires { request.expand(); }) expand_ = request.expand();
    if constexpr (requires { request.where(); }) where_ = request.where();
    if constexpr (requires { request.fields(); }) fields_ = request.fields();
    if constexpr (std::is_same_v<Request, v1::FeedRequest>) {
      repost_types_ = request.repost_types();
      shows_audiences_ = !request.has_viewer() && !request.has_expand();
    }
  }

  bool has_viewer() const { return viewer_.has_value(); }
  bool has_conditions() const { return !where_.empty(); }
  bool expands_refs() const { return expand_.ref(); }
  // NotFound if the viewer does not exist.
  Status CheckViewer() const;

  bool Hides(const std::string& user) const;
  // Null if the object does not exist, or is hidden.
  const v1::Object* Find(const Id& id) const;
  // NotFound unless the user exists, and is not hidden.
  Status RequireUser(const std::string& user) const;
  bool SeesEnd(const v1::ObjectId& end) const;
  bool IsRepost(const v1::Object& object) const;
  bool IsDeadRepost(const v1::Object& object) const;
  bool Meets(const google::protobuf::Map<std::string, std::string>& fields) const;

  v1::Association Show(const v1::Association& link) const;
  v1::Object Show(const v1::Object& object, bool is_referred = false);
  // Those of the objects shown so far, by user.
  Objects authors() const;

 private:
  bool HasEdge(const std::string& type, const Id& to) const;
  v1::Object Trim(const v1::Object& object, const Names& fields) const;
  uint64_t Count(const Id& id, const std::string& type) const;

  const Model& model_;
  std::optional<v1::Viewer> viewer_;
  v1::Expand expand_;
  google::protobuf::RepeatedPtrField<v1::Condition> where_;
  Names fields_;
  Names repost_types_;
  bool shows_audiences_ = false;
  std::map<std::string, v1::Object> authors_;
};

inline bool Has(const Eyes::Names& names, const std::string& name) {
  return std::find(names.begin(), names.end(), name) != names.end();
}

}  // namespace kith::sim
