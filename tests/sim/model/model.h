// The data API as graph.proto describes it, in the plainest possible form.
#pragma once

#include <map>
#include <set>
#include <string>
#include <tuple>
#include <utility>
#include <vector>

#include <optional>
#include "base/status.h"
#include "kith/v1/stream.pb.h"

namespace kith::sim {

// It knows nothing of limits or malformed requests, and returns every list whole.
class Model {
 public:
  using Id = std::pair<std::string, uint64_t>;

  // `schema` lists both directions of a pair of inverses.
  explicit Model(const v1::Schema& schema);

  // What the server should answer. Item numbers and missing times are the server's to choose, and
  // are taken from `actual`. Profiles have time 0, and errors are meant to match by code only.
  StatusOr<v1::Response> Apply(const v1::Request& request, const v1::Response& actual);

  const std::map<Id, v1::Object>& objects() const { return objects_; }
  using LinkKey = std::tuple<Id, std::string, Id>;
  const std::map<LinkKey, v1::Association>& links() const { return links_; }

  static Id IdOf(const v1::ObjectId& id) { return {id.user(), id.item()}; }
  // Newest first.
  std::vector<v1::Association> List(const Id& id, const std::string& type) const;
  // Empty for a type without one, and nothing for a name that is no association type.
  std::optional<std::string> InverseOf(const std::string& type) const;
  // Whether that user has been deleted since the object's audience was set.
  bool HasDeparted(const Id& id, const std::string& user) const;

 private:
  Status Require(const Id& id) const;
  StatusOr<v1::Object*> Editable(const v1::ObjectId& id, bool has_version, uint64_t version);
  bool MakeUser(const std::string& user);
  void PutLink(v1::Association link);
  bool EraseLink(const LinkKey& key);
  void EraseObject(const Id& id);

  // A write's response arrives holding the server's.
  Status Do(const v1::AddUserRequest& request, v1::AddUserResponse& response);
  Status Do(const v1::DeleteUserRequest& request, v1::DeleteUserResponse& response);
  Status Do(const v1::AddObjectRequest& request, v1::AddObjectResponse& response);
  Status Do(const v1::UpdateObjectRequest& request, v1::UpdateObjectResponse& response);
  Status Do(const v1::IncrementFieldRequest& request, v1::IncrementFieldResponse& response);
  Status Do(const v1::DeleteObjectRequest& request, v1::DeleteObjectResponse& response);
  Status Do(const v1::AddAssociationRequest& request, v1::AddAssociationResponse& response);
  Status Do(const v1::DeleteAssociationRequest& request, v1::DeleteAssociationResponse& response);
  Status Do(const v1::ChangeAssociationTypeRequest& request,
            v1::ChangeAssociationTypeResponse& response);
  Status Do(const v1::WriteBatchRequest& request, v1::WriteBatchResponse& response);
  Status Do(const v1::WriteBatchRequest::Write& write, v1::WriteBatchResponse::Result& result);

  std::map<std::string, std::string> inverses_;
  std::map<Id, v1::Object> objects_;
  std::map<LinkKey, v1::Association> links_;
  std::set<Id> ever_given_;
  // Set during a batch. Their associations go after it.
  std::optional<std::vector<Id>> deleted_in_batch_;
  // The users deleted since each object's audience was set.
  std::map<Id, std::set<std::string>> departed_;
};

}  // namespace kith::sim
