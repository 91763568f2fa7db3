#include "calls/checker.h"

#include "base/ids.h"
#include "base/limits.h"
#include "calls/buckets.h"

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

void Checker::SharedObjectType(const std::string& name) {
  ObjectType(name);
  const StatusOr<uint32_t> type = schema_.FindObjectType(name);
  if (type.ok() && schema_.RetentionOf(*type).is_private)
    Note(InvalidArgument("type {} is private, so no feed can read it", Quote(name)));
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
  Expiry(object.expires());
  if (!object.sender().empty()) Note(WithContext(ValidateUserId(object.sender()), "the sender"));
}

void Checker::Expiry(int64_t expires) {
  if (expires < 0) Note(InvalidArgument("the time of expiry, {}, is before 1970", expires));
}

void Checker::Names(const Strings& names) {
  AtMost(names.size(), kMaxObjectNames, "names");
  for (const std::string& name : names) Note(ValidateLabel("name", name));
}

void Checker::Tags(const Strings& tags) {
  AtMost(tags.size(), kMaxObjectTags, "tags");
  for (const std::string& tag : tags) Note(ValidateLabel("tag", tag));
}

void Checker::UserOrBucket(const std::string& user) {
  for (size_t i = 0; IsBucket(user) && i < kBuckets; ++i) {
    if (user == BucketAt(i)) return;
  }
  User(user);
}

void Checker::PlainProfile(const v1::Object& object) {
  if (object.id().item() != kProfileItem) return;
  if (object.has_ref()) Note(InvalidArgument("a profile cannot refer to an object"));
  if (object.expires() != 0 || !object.sender().empty())
    Note(InvalidArgument("a profile cannot expire, or have a sender"));
}

void Checker::Edge(const v1::ObjectId& id1, const std::string& type_name, const v1::ObjectId& id2) {
  User(id2.user());
  const AssociationType& type = EdgeType(type_name);
  if (!type.inverse) return;
  const bool local = type.local || schema_.association_type(*type.inverse).local;
  if (local && (id1.item() != kProfileItem || id2.item() != kProfileItem)) {
    Note(InvalidArgument("type {} joins users only, not their objects", Quote(type_name)));
  }
}

void Checker::EdgeContent(const Fields& fields) {
  AtMost(FieldBytes(fields), kMaxAssociationBytes, "bytes in an association");
}

void Checker::Record(const v1::AddAssociationRequest& call) {
  User(call.id1().user());
  // An import ties objects again to what they go with.
  const bool ties_object = call.type() == schema_.association_type(kCarriesType).name &&
                           call.id2().item() != kProfileItem;
  ties_object ? User(call.id2().user()) : Edge(call.id1(), call.type(), call.id2());
  EdgeContent(call.fields());
  Expiry(call.expires());
}

void Checker::Record(const v1::RestoreObjectRequest& call) {
  const v1::Object& object = call.object();
  User(object.id().user());
  WholeContent(object);
  if (!call.assign_item()) PlainProfile(object);
  if (call.assign_item() || object.id().item() != kProfileItem) ObjectType(object.type());
}

void Checker::LoadedHalf(const v1::Association& half) {
  const StatusOr<const AssociationType*> type = schema_.FindStoredType(half.type());
  const bool is_own = type.ok() && (*type)->number >= kNameType && (*type)->inverse;
  is_own ? UserOrBucket(half.id2().user()) : Edge(half.id1(), half.type(), half.id2());
  EdgeContent(half.fields());
  Expiry(half.expires());
}

void Checker::Record(const v1::LoadRecordsRequest& call) {
  UserOrBucket(call.user());
  const auto own = [&](const v1::ObjectId& id) {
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
    PlainProfile(object);
  }
  for (const v1::Association& half : call.associations()) {
    own(half.id1());
    LoadedHalf(half);
  }
  AtMost(call.deleted_size(), kMaxPageRows, "ranges of deleted items in one call");
  for (const v1::ItemRange& range : call.deleted()) {
    if (range.first() == kProfileItem || range.first() > range.last() ||
        range.last() - range.first() > kMaxLoadedItem / 2)
      Note(InvalidArgument("{} to {} is no range of items", range.first(), range.last()));
  }
}

Status ValidateObjectSize(const v1::Object& object) {
  static const Schema kNoTypes;
  Checker checker(kNoTypes);
  checker.ObjectContent(object.fields(), object.audience());
  return checker.status();
}

}  // namespace kith
