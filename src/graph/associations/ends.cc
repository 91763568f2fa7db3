#include "graph/associations/ends.h"

#include <absl/container/btree_set.h>

#include "base/ids.h"
#include "calls/buckets.h"
#include "calls/calls.h"
#include "calls/table.h"
#include "graph/batch.h"

namespace kith {
namespace {

// A new call with these fields is treated as such a write without being named here.
template <typename Call>
concept WritesAssociation = kRulesOf<Call>.writes && requires(const Call& call) {
  call.id1();
  call.type();
  call.id2();
};

template <WritesAssociation Call>
bool TouchesInverse(const Call& call, const Schema& schema) {
  if constexpr (requires { call.new_type(); }) {
    if (schema.association_type(call.new_type()).inverse) return true;
  }
  return schema.association_type(call.type()).inverse.has_value();
}

// Collects what one write must ask, each thing once.
class FarEndList {
 public:
  FarEndList(const std::string& owner, const Schema& schema) : owner_(owner), schema_(schema) {}

  template <typename Call>
  void Add(const Call& call) {
    if constexpr (WritesAssociation<Call>) AddEdge(call);
    if constexpr (requires { call.object().user(); }) AddEnd(call.object().user(), kProfileItem);
    if constexpr (requires { call.goes_with(); }) {
      if (call.has_goes_with()) AddEnd(call.goes_with().user(), call.goes_with().item());
    }
    if constexpr (requires { call.names(); }) AddBuckets(call.names());
    if constexpr (requires { call.tags(); }) AddBuckets(call.tags());
    if constexpr (requires { call.add_names(); }) AddBuckets(call.add_names());
    if constexpr (requires { call.add_tags(); }) AddBuckets(call.add_tags());
  }

  wire::Gather Take() && { return std::move(gather_); }

 private:
  void AddEnd(const std::string& user, uint64_t item) {
    if (user == owner_ || !listed_.emplace(user, item).second) return;
    gather_.add_users(user);
    gather_.add_items(item);
    gather_.mutable_ends();
  }

  void AddBuckets(const google::protobuf::RepeatedPtrField<std::string>& labels) {
    for (const std::string& label : labels) AddEnd(BucketOf(label), kProfileItem);
  }

  template <typename Call>
  void AddEdge(const Call& call) {
    const v1::ObjectId& far = call.id1().user() == owner_ ? call.id2() : call.id1();
    const AssociationType& type = schema_.association_type(call.type());
    // An edge without an inverse is removed whether or not its far end exists.
    if (std::is_same_v<Call, v1::DeleteAssociationRequest> && !type.inverse) return;
    AddEnd(far.user(), far.item());
    // The owner changes the type of an edge that only the other user holds, and so needs its value.
    if (!type.inverse && call.id1().user() != owner_) {
      gather_.mutable_ends()->set_type(type.number);
      *gather_.mutable_ends()->mutable_other() = call.id2();
    }
  }

  const std::string& owner_;
  const Schema& schema_;
  absl::btree_set<std::pair<std::string, uint64_t>> listed_;
  wire::Gather gather_;
};

}  // namespace

const std::string* OwnerOf(const v1::Request& request, const Schema& schema) {
  return VisitCall(request, [&]<typename Call>(const Call& call) -> const std::string* {
    if constexpr (WritesAssociation<Call>) {
      if (TouchesInverse(call, schema) && !OrdersPair(call.id1().user(), call.id2().user()))
        return &call.id2().user();
    }
    return SubjectOf(request);
  });
}

const std::string* SecondUserOf(const v1::Request& request) {
  return VisitCall(request, []<typename Call>(const Call& call) -> const std::string* {
    if constexpr (WritesAssociation<Call>) return &call.id2().user();
    return nullptr;
  });
}

wire::Gather FarEndsOf(const v1::Request& request, const std::string& owner, const Schema& schema) {
  FarEndList list(owner, schema);
  const auto add = [&](const auto& call) { list.Add(call); };
  VisitCall(request, add);
  for (int i = 0; i < request.write_batch().writes_size(); ++i) {
    VisitResolved(
        request.write_batch(), i, [](int /*earlier*/) { return kSomeNewItem; },
        [&](const v1::WriteBatchRequest::Write& write) { VisitWrite(write, add); });
  }
  return std::move(list).Take();
}

}  // namespace kith
