#include "graph/associations/ends.h"

#include <algorithm>

#include "calls/calls.h"

namespace kith {
namespace {

template <typename Call>
const std::string* OrderingUser(const Call& call, bool has_inverse) {
  return has_inverse ? &std::min(call.id1().user(), call.id2().user()) : &call.id1().user();
}

template <typename Call>
void AskAbout(wire::Gather& gather, const Call& call, const std::string& owner) {
  const v1::ObjectId& far = call.id1().user() == owner ? call.id2() : call.id1();
  if (far.user() == owner) return;
  gather.add_users(far.user());
  gather.add_items(far.item());
}

}  // namespace

const std::string* OwnerOf(const v1::Request& request, const Schema& schema) {
  const auto has_inverse = [&](const std::string& type) {
    return schema.association_type(type).inverse.has_value();
  };
  if (request.has_add_association()) {
    return OrderingUser(request.add_association(), has_inverse(request.add_association().type()));
  }
  if (request.has_delete_association()) {
    const auto& call = request.delete_association();
    return OrderingUser(call, has_inverse(call.type()));
  }
  if (request.has_change_association_type()) {
    const auto& call = request.change_association_type();
    return OrderingUser(call, has_inverse(call.type()) || has_inverse(call.new_type()));
  }
  return SubjectOf(request);
}

const std::string* SecondUserOf(const v1::Request& request) {
  if (request.has_add_association()) return &request.add_association().id2().user();
  if (request.has_delete_association()) return &request.delete_association().id2().user();
  if (!request.has_change_association_type()) return nullptr;
  return &request.change_association_type().id2().user();
}

wire::Gather FarEndsOf(const v1::Request& request, const std::string& owner, const Schema& schema) {
  wire::Gather gather;
  if (request.has_add_association()) {
    AskAbout(gather, request.add_association(), owner);
  } else if (request.has_delete_association()) {
    const auto& call = request.delete_association();
    if (schema.association_type(call.type()).inverse) AskAbout(gather, call, owner);
  } else if (request.has_change_association_type()) {
    const auto& call = request.change_association_type();
    AskAbout(gather, call, owner);
    const AssociationType& type = schema.association_type(call.type());
    if (!type.inverse && call.id1().user() != owner) {
      gather.mutable_ends()->set_type(type.number);
      *gather.mutable_ends()->mutable_other() = call.id2();
    }
  }
  for (const auto& write : request.write_batch().writes()) {
    if (write.has_add_association()) AskAbout(gather, write.add_association(), owner);
    if (write.has_change_association_type()) {
      AskAbout(gather, write.change_association_type(), owner);
    }
  }
  if (!gather.users().empty()) gather.mutable_ends();
  return gather;
}

}  // namespace kith
