#include "calls/checker.h"

#include "base/ids.h"
#include "base/limits.h"

namespace kith {

void Checker::Note(Status fault) {
  if (!fault.ok() && status_.ok()) status_ = std::move(fault);
}

void Checker::AtMost(uint64_t count, uint64_t limit, std::string_view what) {
  if (count <= limit) return;
  Note(Because(v1::Error::OVER_LIMIT,
               InvalidArgument("{} {}; the limit is {}", count, what, limit)));
}

void Checker::User(const std::string& user) { Note(ValidateUserId(user)); }

void Checker::Ids(const google::protobuf::RepeatedPtrField<v1::ObjectId>& ids) {
  AtMost(ids.size(), kMaxPageRows, "ids in one call");
  for (const v1::ObjectId& id : ids) User(id.user());
}

void Checker::FieldName(const std::string& name) {
  if (name.empty()) Note(InvalidArgument("a field name cannot be empty"));
  if (!IsUtf8(name)) Note(InvalidArgument("field name {} is not UTF-8", Quote(name)));
  AtMost(name.size(), kMaxFieldNameBytes, "bytes in a field name");
}

void Checker::FieldNames(const Strings& names) {
  AtMost(names.size(), kMaxFields, "fields");
  for (const std::string& name : names) FieldName(name);
}

size_t Checker::FieldBytes(const Fields& fields) {
  AtMost(fields.size(), kMaxFields, "fields");
  size_t bytes = 0;
  for (const auto& [name, value] : fields) {
    FieldName(name);
    bytes += name.size() + value.size();
  }
  return bytes;
}

void Checker::PageLimit(uint32_t limit) { AtMost(limit, kMaxPageRows, "rows in a page"); }

void Checker::ObjectType(const std::string& name) {
  if (name == kProfileType) {
    Note(InvalidArgument("type 'profile' cannot be used here: each user has exactly one"));
  }
  Note(schema_.FindObjectType(name).status());
}

const AssociationType& Checker::EdgeType(const std::string& name) {
  static const AssociationType kUnknown;
  const StatusOr<const AssociationType*> type = schema_.FindAssociationType(name);
  Note(type.status());
  return type.ok() ? **type : kUnknown;
}

void Checker::ListType(const std::string& name) {
  if (schema_.NamesAssociationType(name)) return;
  schema_.FindObjectType(name).ok() ? ObjectType(name) : void(EdgeType(name));
}

void Checker::LocalType(const std::string& name) {
  if (!EdgeType(name).local) Note(InvalidArgument("type {} is not local", Quote(name)));
}

void Checker::ObjectContent(const Fields& fields, const Strings& audience) {
  AtMost(audience.size(), kMaxAudienceUsers, "users in an audience");
  size_t bytes = FieldBytes(fields);
  for (const std::string& user : audience) {
    User(user);
    bytes += user.size();
  }
  AtMost(bytes, kMaxObjectBytes, "bytes in an object");
}

void Checker::Ref(const v1::ObjectId& ref) {
  Note(WithContext(ValidateUserId(ref.user()), "the ref"));
}

void Checker::VisibleTo(const std::string& name) {
  if (!name.empty()) EdgeType(name);
}

void Checker::WholeContent(const v1::Object& object) {
  ObjectContent(object.fields(), object.audience());
  VisibleTo(object.visible_to());
  if (object.has_ref()) Ref(object.ref());
}

void Checker::NoRefInProfile(const v1::Object& object) {
  if (object.id().item() == kProfileItem && object.has_ref())
    Note(InvalidArgument("a profile cannot refer to an object"));
}

void Checker::Edge(const v1::ObjectId& id1, const std::string& type_name, const v1::ObjectId& id2) {
  User(id2.user());
  const AssociationType& type = EdgeType(type_name);
  if (!type.inverse) return;
  if (in_batch_) {
    Note(InvalidArgument("a batch cannot write type {}, which has an inverse", Quote(type_name)));
  }
  const bool local = type.local || schema_.association_types()[*type.inverse].local;
  if (local && (id1.item() != kProfileItem || id2.item() != kProfileItem)) {
    Note(InvalidArgument("type {} joins users only, not their objects", Quote(type_name)));
  }
}

void Checker::EdgeContent(const Fields& fields) {
  AtMost(FieldBytes(fields), kMaxAssociationBytes, "bytes in an association");
}

void Checker::Record(const v1::AddAssociationRequest& call) {
  User(call.id1().user());
  Edge(call.id1(), call.type(), call.id2());
  EdgeContent(call.fields());
}

void Checker::Record(const v1::RestoreObjectRequest& call) {
  const v1::Object& object = call.object();
  User(object.id().user());
  WholeContent(object);
  if (!call.assign_item()) NoRefInProfile(object);
  if (call.assign_item() || object.id().item() != kProfileItem) ObjectType(object.type());
  if (!call.assign_item()) AtMost(object.id().item(), kMaxRestoredItem, "as an item number");
}

void Checker::Record(const v1::LoadRecordsRequest& call) {
  User(call.user());
  const auto own = [&](const v1::ObjectId& id) {
    AtMost(id.item(), kMaxLoadedItem, "as an item number");
    if (id.user() == call.user()) return;
    Note(InvalidArgument("the records of user {} cannot hold one of user {}", Quote(call.user()),
                         Quote(id.user())));
  };
  AtMost(call.next_item(), kMaxLoadedItem, "as an item number");
  AtMost(call.objects_size(), kMaxPageRows, "objects in one call");
  AtMost(call.associations_size(), kMaxPageRows, "associations in one call");
  for (const v1::Object& object : call.objects()) {
    own(object.id());
    if (object.id().item() != kProfileItem) ObjectType(object.type());
    WholeContent(object);
    NoRefInProfile(object);
  }
  for (const v1::Association& half : call.associations()) {
    own(half.id1());
    Edge(half.id1(), half.type(), half.id2());
    EdgeContent(half.fields());
  }
}

Status ValidateObjectSize(const v1::Object& object) {
  static const Schema kNoTypes;
  Checker checker(kNoTypes);
  checker.ObjectContent(object.fields(), object.audience());
  return checker.status();
}

}  // namespace kith
