// Everything about a call that can be checked without reading data: ids, types and limits.
#pragma once

#include <string>

#include "calls/errors.h"
#include "calls/schema.h"
#include "kith/v1/stream.pb.h"

namespace kith {

// Delivered objects get random numbers from here to twice this, which JavaScript still holds
// exactly. The server's numbering goes on from a restored object's only if that is lower.
inline constexpr uint64_t kFirstDeliveredItem = uint64_t{1} << 52;
// The highest that the server's numbering may be set to.
inline constexpr uint64_t kMaxLoadedItem = uint64_t{1} << 62;

// Keeps the first fault that it is shown. Each call has a function Check, which shows it the call's
// fields; the subject and the request id have been shown already. A handler may then rely on all
// that was checked, but not on a cursor.
class Checker {
 public:
  using Fields = google::protobuf::Map<std::string, std::string>;
  using Strings = google::protobuf::RepeatedPtrField<std::string>;

  explicit Checker(const Schema& schema) : schema_(schema) {}

  // InvalidArgument, naming the cause. After UNKNOWN_TYPE, a later schema may accept the call.
  const Status& status() const { return status_; }

  // OK is ignored.
  void Note(Status fault);
  // `what` follows the count in the message: "rows in a page".
  void AtMost(uint64_t count, uint64_t limit, std::string_view what);

  void User(const std::string& user);
  void Ids(const google::protobuf::RepeatedPtrField<v1::ObjectId>& ids);
  void FieldName(const std::string& name);
  void FieldNames(const Strings& names);
  void PageLimit(uint32_t limit);

  // Any object type but the profile's.
  void ObjectType(const std::string& name);
  // And not a private one.
  void SharedObjectType(const std::string& name);
  // An unknown type is returned as one without an inverse.
  const AssociationType& EdgeType(const std::string& name);
  // An association type or, failing that, an object type.
  void ListType(const std::string& name);
  void LocalType(const std::string& name);

  void ObjectContent(const Fields& fields, const Strings& audience);
  void Ref(const v1::ObjectId& ref);
  // An association type, or empty.
  void VisibleTo(const std::string& name);
  // An association that is to be written or removed. The user of `id1` is not checked.
  void Edge(const v1::ObjectId& id1, const std::string& type_name, const v1::ObjectId& id2);
  void EdgeContent(const Fields& fields);
  void Expiry(int64_t expires);
  void Names(const Strings& names);
  void Tags(const Strings& tags);
  // A user, or one of the buckets that a load also fills.
  void UserOrBucket(const std::string& user);

  // Whole records, subjects included. An import or a restore checks its file with these before it
  // writes anything.
  void Record(const v1::AddAssociationRequest& call);
  void Record(const v1::RestoreObjectRequest& call);
  void Record(const v1::LoadRecordsRequest& call);

 private:
  // All of an object but its id and type.
  void WholeContent(const v1::Object& object);
  void PlainProfile(const v1::Object& object);
  void LoadedHalf(const v1::Association& half);
  size_t FieldBytes(const Fields& fields);

  const Schema& schema_;
  Status status_;
};

template <typename Request>
Status ValidateRecord(const Request& call, const Schema& schema) {
  Checker checker(schema);
  checker.Record(call);
  return checker.status();
}

// InvalidArgument if an object is over a limit.
Status ValidateObjectSize(const v1::Object& object);

}  // namespace kith
