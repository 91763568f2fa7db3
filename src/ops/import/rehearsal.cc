#include "ops/import/rehearsal.h"

#include <algorithm>
#include <optional>

#include <absl/container/flat_hash_map.h>
#include <absl/container/flat_hash_set.h>

#include "base/limits.h"
#include "graphfile/formats/json_lines.h"
#include "ops/load_job.h"
#include "ops/pipeline.h"
#include "ops/records.h"

namespace kith::ops {
namespace {

// Each reply may be an object of 1 MiB.
constexpr size_t kObjectsInFlight = 128;
constexpr size_t kCountsInFlight = 1024;

using ObjectKey = std::pair<std::string, uint64_t>;

ObjectKey KeyOf(const v1::ObjectId& id) { return {id.user(), id.item()}; }

uint64_t HashOf(v1::Object object) {
  object.set_version(std::max<uint64_t>(object.version(), 1));
  std::string line;
  AppendJsonLine(RecordOf(object), line);
  return StableHash(line);
}

// Follows the order in which the set is written.
class Rehearsal {
 public:
  Rehearsal(const Caller* cluster, ImportSet& set)
      : cluster_(cluster), set_(set), local_edges_(set.users.size()) {}

  Status Run() {
    if (cluster_ != nullptr) {
      KITH_RETURN_IF_ERROR(ReadObjects());
      KITH_RETURN_IF_ERROR(ReadLocalEdges());
    }
    KITH_RETURN_IF_ERROR(FindUsersAtRisk());
    for (const auto& [type, edges] : set_.plain_edges) {
      for (size_t i = 0; i < edges.ends.size(); ++i) {
        KITH_RETURN_IF_ERROR(AddEdge(edges.lines[i], type, edges.ends[i]));
      }
    }
    KITH_RETURN_IF_ERROR(
        set_.numbered_objects.ForEach(std::bind_front(&Rehearsal::AddNumbered, this)));
    KITH_RETURN_IF_ERROR(
        set_.other_objects.ForEach(std::bind_front(&Rehearsal::AddUnnumbered, this)));
    KITH_RETURN_IF_ERROR(
        set_.other_associations.ForEach(std::bind_front(&Rehearsal::AddAssociation, this)));
    return set_.labels.ForEach(std::bind_front(&Rehearsal::AddLabel, this));
  }

 private:
  // Notes those of the objects that the file names which the cluster has.
  Status ReadObjects() {
    Pipeline reads(*cluster_, kObjectsInFlight);
    const auto read = [&](const v1::ObjectId& id) {
      if (id.item() == kProfileItem) return OkStatus();
      v1::Request request;
      *request.mutable_get_object()->mutable_id() = id;
      return reads.Send(std::move(request), [this, key = KeyOf(id)](const auto& reply) {
        if (reply.ok()) objects_[key] = HashOf(reply->get_object().object());
        return absl::IsNotFound(reply.status()) ? OkStatus() : reply.status();
      });
    };
    KITH_RETURN_IF_ERROR(set_.numbered_objects.ForEach([&](uint64_t, const v1::Request& request) {
      return read(request.restore_object().object().id());
    }));
    KITH_RETURN_IF_ERROR(set_.other_associations.ForEach([&](uint64_t, const v1::Request& request) {
      KITH_RETURN_IF_ERROR(read(request.add_association().id1()));
      return read(request.add_association().id2());
    }));
    KITH_RETURN_IF_ERROR(set_.labels.ForEach(
        [&](uint64_t, const v1::Request& request) { return read(request.label_object().id()); }));
    return reads.Finish();
  }

  Status ReadLocalEdges() {
    Pipeline reads(*cluster_, kCountsInFlight);
    for (const AssociationType& type : set_.schema.association_types()) {
      const auto is_type = [&](const v1::AssociationType& added) {
        return added.name() == type.name;
      };
      if (!type.local) continue;
      // The cluster does not know a type that only the file defines.
      const bool may_be_unknown = std::ranges::any_of(set_.new_types.association_types(), is_type);
      for (uint32_t user = 0; user < set_.users.size(); ++user) {
        v1::Request request;
        request.mutable_count_associations()->mutable_id1()->set_user(set_.users[user]);
        request.mutable_count_associations()->set_type(type.name);
        KITH_RETURN_IF_ERROR(reads.Send(std::move(request), [=, this](const auto& reply) {
          if (reply.ok()) local_edges_[user] += reply->count_associations().count();
          const bool is_absent = absl::IsNotFound(reply.status()) ||
                                 (may_be_unknown && absl::IsInvalidArgument(reply.status()));
          return is_absent ? OkStatus() : reply.status();
        }));
      }
    }
    return reads.Finish();
  }

  // The users whose limit an edge counts against.
  std::vector<uint32_t> HoldersOf(const std::string& name, graphfile::Edge ends) const {
    const AssociationType& type = set_.schema.association_type(name);
    std::vector<uint32_t> holders;
    if (type.local) holders.push_back(ends.first);
    if (type.inverse && set_.schema.association_type(*type.inverse).local &&
        (ends.first != ends.second || !IsSymmetric(type))) {
      holders.push_back(ends.second);
    }
    return holders;
  }

  graphfile::Edge EndsOf(const v1::AddAssociationRequest& call) {
    for (uint32_t user = index_of_.size(); user < set_.users.size(); ++user) {
      index_of_.emplace(set_.users[user], user);
    }
    return {index_of_.at(call.id1().user()), index_of_.at(call.id2().user())};
  }

  // Few users come near the limit, and only their edges need be looked up.
  Status FindUsersAtRisk() {
    most_local_edges_ = local_edges_;
    const auto count = [&](const std::string& type, graphfile::Edge ends) {
      for (const uint32_t user : HoldersOf(type, ends)) {
        any_at_risk_ = ++most_local_edges_[user] > kMaxLocalEdges || any_at_risk_;
      }
    };
    for (const auto& [type, edges] : set_.plain_edges) {
      for (const graphfile::Edge& ends : edges.ends) count(type, ends);
    }
    return set_.other_associations.ForEach([&](uint64_t /*line*/, const v1::Request& request) {
      count(request.add_association().type(), EndsOf(request.add_association()));
      return OkStatus();
    });
  }

  StatusOr<bool> IsInCluster(const std::string& type, graphfile::Edge ends) const {
    if (cluster_ == nullptr) return false;
    v1::GetAssociationsRequest get;
    get.mutable_id1()->set_user(set_.users[ends.first]);
    get.set_type(type);
    get.add_id2s()->set_user(set_.users[ends.second]);
    const StatusOr<v1::GetAssociationsResponse> reply = cluster_->Call(get);
    if (absl::IsNotFound(reply.status()) || absl::IsInvalidArgument(reply.status())) return false;
    KITH_RETURN_IF_ERROR(reply);
    return !reply->associations().empty();
  }

  Status AddEdge(uint64_t line, const std::string& name, graphfile::Edge ends) {
    if (!any_at_risk_) return OkStatus();
    std::vector<uint32_t> holders = HoldersOf(name, ends);
    std::erase_if(holders,
                  [&](uint32_t user) { return most_local_edges_[user] <= kMaxLocalEdges; });
    if (holders.empty()) return OkStatus();
    KITH_ASSIGN_OR_RETURN(const bool is_present, IsInCluster(name, ends));
    if (is_present) return OkStatus();
    for (const uint32_t user : holders) {
      if (local_edges_[user] < kMaxLocalEdges) continue;
      set_.Reject(line,
                  fmt::format("user {} would have more than {} edges of local types",
                              Quote(set_.users[user]), kMaxLocalEdges),
                  &set_.counts.edges);
      return OkStatus();
    }
    for (const uint32_t user : holders) ++local_edges_[user];
    return OkStatus();
  }

  Status AddNumbered(uint64_t line, const v1::Request& request) {
    const v1::Object& object = request.restore_object().object();
    if (object.id().item() == kProfileItem) return OkStatus();
    const uint64_t hash = HashOf(object);
    if (objects_.emplace(KeyOf(object.id()), hash).first->second != hash) {
      set_.Reject(line, "another object has the id " + Name(object.id()),
                  &set_.counts.other_records);
    }
    uint64_t& last = last_items_[object.id().user()];
    last = std::max(last, object.id().item());
    return OkStatus();
  }

  // An equal object is not made twice.
  Status AddUnnumbered(uint64_t /*line*/, const v1::Request& request) {
    const v1::Object& object = request.restore_object().object();
    if (unnumbered_.insert(HashOf(object)).second) {
      objects_.emplace(ObjectKey(object.id().user(), ++last_items_[object.id().user()]), 0);
    }
    return OkStatus();
  }

  Status AddAssociation(uint64_t line, const v1::Request& request) {
    const v1::AddAssociationRequest& call = request.add_association();
    for (const v1::ObjectId* id : {&call.id1(), &call.id2()}) {
      if (id->item() == kProfileItem || objects_.contains(KeyOf(*id))) continue;
      set_.Reject(line, "no such object " + Name(*id), &set_.counts.edges);
      return OkStatus();
    }
    return AddEdge(line, call.type(), EndsOf(call));
  }

  Status AddLabel(uint64_t line, const v1::Request& request) {
    const v1::LabelObjectRequest& call = request.label_object();
    const ObjectKey object = KeyOf(call.id());
    if (object.second != kProfileItem && !objects_.contains(object)) {
      set_.Reject(line, "no such object " + Name(call.id()), &set_.counts.other_records);
      return OkStatus();
    }
    for (const std::string& name : call.add_names()) {
      const auto [owner, is_new] = owners_.emplace(name, object);
      if (is_new && cluster_ != nullptr) {
        v1::ResolveNamesRequest resolve;
        resolve.add_names(name);
        KITH_ASSIGN_OR_RETURN(const auto found, cluster_->Call(resolve));
        if (!found.named().empty()) owner->second = KeyOf(found.named(0).id());
      }
      if (owner->second == object) continue;
      set_.Reject(line, fmt::format("the name {} is taken", Quote(name)),
                  &set_.counts.other_records);
    }
    return OkStatus();
  }

  static std::string Name(const v1::ObjectId& id) {
    return Quote(FormatObjectId(id.user(), id.item()));
  }

  const Caller* const cluster_;
  ImportSet& set_;
  absl::flat_hash_map<ObjectKey, uint64_t> objects_;    // With the hash of each.
  absl::flat_hash_map<std::string, ObjectKey> owners_;  // By name.
  absl::flat_hash_map<std::string, uint64_t> last_items_;
  absl::flat_hash_set<uint64_t> unnumbered_;
  std::vector<uint64_t> local_edges_;       // By user.
  std::vector<uint64_t> most_local_edges_;  // If none of the file's is there yet.
  bool any_at_risk_ = false;
  absl::flat_hash_map<std::string_view, uint32_t> index_of_;  // Filled when first needed.
};

}  // namespace

Status Rehearse(const Caller* cluster, ImportSet& set) {
  if (cluster != nullptr) {
    KITH_ASSIGN_OR_RETURN(const bool has_users, HasUsers(*cluster));
    if (!has_users) cluster = nullptr;
  }
  return Rehearsal(cluster, set).Run();
}

}  // namespace kith::ops
