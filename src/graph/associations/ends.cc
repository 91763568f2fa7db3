#include "graph/associations/ends.h"

#include <algorithm>

#include "calls/calls.h"
#include "calls/table.h"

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

template <typename Call>
void AskAboutFarEnd(wire::Gather& gather, const Call& call, const std::string& owner,
                    const Schema& schema) {
  if constexpr (WritesAssociation<Call>) {
    const v1::ObjectId& far = call.id1().user() == owner ? call.id2() : call.id1();
    if (far.user() == owner) return;
    const AssociationType& type = schema.association_type(call.type());
    // An edge without an inverse is removed whether or not its far end exists.
    if (std::is_same_v<Call, v1::DeleteAssociationRequest> && !type.inverse) return;
    gather.add_users(far.user());
    gather.add_items(far.item());
    wire::Gather::EndRead& read = *gather.mutable_ends();
    // The owner changes the type of an edge that only the other user holds, and so needs its value.
    if (!type.inverse && call.id1().user() != owner) {
      read.set_type(type.number);
      *read.mutable_other() = call.id2();
    }
  }
}

}  // namespace

const std::string* OwnerOf(const v1::Request& request, const Schema& schema) {
  return VisitCall(request, [&]<typename Call>(const Call& call) -> const std::string* {
    if constexpr (WritesAssociation<Call>) {
      if (TouchesInverse(call, schema)) return &std::min(call.id1().user(), call.id2().user());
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
  wire::Gather gather;
  const auto ask = [&](const auto& call) { AskAboutFarEnd(gather, call, owner, schema); };
  VisitCall(request, ask);
  for (const auto& write : request.write_batch().writes()) VisitWrite(write, ask);
  return gather;
}

}  // namespace kith
