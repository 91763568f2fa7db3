// The writes to objects.
#include "graph/objects/writes.h"

#include <charconv>

#include "calls/checker.h"
#include "calls/encoding.h"
#include "calls/handlers.h"
#include "graph/associations/pair_editor.h"
#include "graph/labels/labelling.h"
#include "graph/objects/items.h"
#include "graph/objects/removal.h"

namespace kith {
namespace {

constexpr size_t kMaxObjectsCompared = 16;

std::string Name(const v1::Object& object) {
  return Quote(FormatObjectId(object.id().user(), object.id().item()));
}

template <typename Call>
StatusOr<v1::Object> GetForChange(const Transaction& transaction, const Call& call) {
  KITH_ASSIGN_OR_RETURN(v1::Object object, transaction.GetObject(call.id().item()));
  if (!transaction.schema().FindObjectType(object.type()).ok()) return TypesAreUnknown();
  if (call.has_if_version() && call.if_version() != object.version()) {
    return Because(v1::Error::VERSION_MISMATCH,
                   Aborted("object {} has version {}, not {}", Name(object), object.version(),
                           call.if_version()));
  }
  return object;
}

// All of an object but its id and version.
std::string ContentOf(v1::Object object) {
  object.clear_id();
  object.clear_version();
  return Encode(object);
}

// Finds every equal object that was restored without an id, and the last few of that time that were
// not.
bool HasEqual(const Transaction& transaction, const v1::Object& object,
              const std::string& content) {
  const auto is_equal = [&](uint64_t item) {
    StatusOr<v1::Object> other = transaction.GetObject(item);
    return other.ok() && ContentOf(*std::move(other)) == content;
  };
  const std::optional<std::string> known = transaction.Get(keys::Content(StableHash(content)));
  bool found = known && is_equal(DecodeCount(*known));
  size_t compared = 0;
  const std::string list = keys::Timeline(transaction.schema().object_type(object.type()));
  transaction.view().rows().ScanPrefix(keys::AtTime(list, object.time()),
                                       [&](std::string_view key, std::string_view /*value*/) {
                                         found = found || is_equal(keys::ParseTimeline(key).item);
                                         return !found && ++compared < kMaxObjectsCompared;
                                       });
  return found;
}

// Only the message's own. Message::DiscardUnknownFields would walk every map by reflection.
void DropUnknownFields(google::protobuf::Message& message) {
  const google::protobuf::Reflection& reflection = *message.GetReflection();
  if (!reflection.GetUnknownFields(message).empty())
    reflection.MutableUnknownFields(&message)->Clear();
}

Status Tie(const Mutation& write, const v1::Object& object, const v1::ObjectId& carrier) {
  PairEditor pair(write, object.id(), carrier);
  KITH_RETURN_IF_ERROR(pair.CheckEndsExist());
  KITH_RETURN_IF_ERROR(pair.Add(write.transaction.schema().association_type(kGoesWithType),
                                {object.time()}, /*if_missing=*/false));
  return pair.Finish(/*is_final=*/true);
}

}  // namespace

Status SaveNextVersion(Transaction& transaction, v1::Object& object) {
  KITH_RETURN_IF_ERROR(ValidateObjectSize(object));
  object.set_version(object.version() + 1);
  transaction.ReplaceObject(object);
  return OkStatus();
}

void KeepStoredParts(v1::Object& object) {
  DropUnknownFields(object);
  object.clear_counts();
  object.clear_viewer_edges();
  object.clear_author_edges();
  object.clear_referred();
  for (v1::ObjectId* id :
       {object.mutable_id(), object.has_ref() ? object.mutable_ref() : nullptr}) {
    if (id == nullptr) continue;
    id->clear_from_write();
    DropUnknownFields(*id);
  }
}

bool IsUntouchedProfile(const v1::Object& profile) {
  return profile.version() == 1 && profile.fields().empty() && profile.audience().empty() &&
         profile.visible_to().empty();
}

v1::Object ObjectOf(const v1::AddObjectRequest& call, int64_t now_millis) {
  v1::Object object;
  object.mutable_id()->set_user(call.user());
  object.mutable_id()->set_item(call.item());
  object.set_type(call.type());
  object.set_time(call.has_time() ? call.time() : now_millis);
  object.set_version(1);
  *object.mutable_fields() = call.fields();
  *object.mutable_audience() = call.audience();
  if (call.has_ref()) *object.mutable_ref() = call.ref();
  object.set_visible_to(call.visible_to());
  object.set_expires(call.expires());
  KeepStoredParts(object);
  return object;
}

void Check(Checker& check, const v1::AddObjectRequest& call) {
  check.ObjectType(call.type());
  check.ObjectContent(call.fields(), call.audience());
  check.VisibleTo(call.visible_to());
  if (call.has_ref()) check.Ref(call.ref());
  check.Expiry(call.expires());
  check.Names(call.names());
  check.Tags(call.tags());
  if (call.has_goes_with())
    check.Note(WithContext(ValidateUserId(call.goes_with().user()), "what it goes with"));
}

StatusOr<v1::AddObjectResponse> Serve(const Mutation& write, const v1::AddObjectRequest& call) {
  Transaction& transaction = write.transaction;
  v1::Object object = ObjectOf(call, transaction.now_millis());
  if (call.item() == 0) {
    object.mutable_id()->set_item(NewItem(transaction));
  } else if (IsOrWasInUse(transaction, call.item())) {
    return Because(v1::Error::OBJECT_EXISTS,
                   AlreadyExists("the id {} is in use, or has been", Name(object)));
  } else {
    NoteOwnItem(transaction, call.item());
  }
  transaction.AddObject(object);
  if (call.has_goes_with()) KITH_RETURN_IF_ERROR(Tie(write, object, call.goes_with()));
  KITH_RETURN_IF_ERROR(AddLabels(write, object, call.names(), call.tags()));
  KITH_RETURN_IF_ERROR(
      KeepNewestObjects(transaction, transaction.schema().object_type(call.type())));

  v1::AddObjectResponse response;
  *response.mutable_id() = object.id();
  response.set_time(object.time());
  return response;
}

void Check(Checker& check, const v1::UpdateObjectRequest& call) {
  check.ObjectContent(call.set_fields(), call.audience().users());
  check.FieldNames(call.remove_fields());
  check.VisibleTo(call.visible_to());
}

StatusOr<v1::UpdateObjectResponse> Serve(const Mutation& write,
                                         const v1::UpdateObjectRequest& call) {
  Transaction& transaction = write.transaction;
  KITH_ASSIGN_OR_RETURN(v1::Object object, GetForChange(transaction, call));
  for (const auto& [name, value] : call.set_fields()) (*object.mutable_fields())[name] = value;
  for (const std::string& name : call.remove_fields()) object.mutable_fields()->erase(name);
  if (call.has_visible_to()) object.set_visible_to(call.visible_to());
  if (call.has_audience()) {
    *object.mutable_audience() = call.audience().users();
    transaction.DateAudience(object);
  }
  KITH_RETURN_IF_ERROR(SaveNextVersion(transaction, object));
  v1::UpdateObjectResponse response;
  response.set_version(object.version());
  return response;
}

void Check(Checker& check, const v1::IncrementFieldRequest& call) { check.FieldName(call.field()); }

StatusOr<v1::IncrementFieldResponse> Serve(const Mutation& write,
                                           const v1::IncrementFieldRequest& call) {
  Transaction& transaction = write.transaction;
  KITH_ASSIGN_OR_RETURN(v1::Object object, GetForChange(transaction, call));
  std::string& text = object.mutable_fields()->insert({call.field(), "0"}).first->second;
  int64_t value = 0;
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), value);
  if (error != std::errc() || end != text.data() + text.size()) {
    return Because(v1::Error::NOT_AN_INTEGER,
                   FailedPrecondition("field {} of object {} is not a 64-bit decimal integer",
                                      Quote(call.field()), Name(object)));
  }
  if (__builtin_add_overflow(value, call.delta(), &value)) {
    return Because(v1::Error::INTEGER_OVERFLOW,
                   FailedPrecondition("field {} of object {} would overflow 64 bits",
                                      Quote(call.field()), Name(object)));
  }
  text = std::to_string(value);
  KITH_RETURN_IF_ERROR(SaveNextVersion(transaction, object));
  v1::IncrementFieldResponse response;
  response.set_value(value);
  response.set_version(object.version());
  return response;
}

void Check(Checker& check, const v1::DeleteObjectRequest& call) {
  if (call.id().item() == kProfileItem)
    check.Note(InvalidArgument("a profile cannot be deleted by itself: delete the user"));
}

StatusOr<v1::DeleteObjectResponse> Serve(const Mutation& write,
                                         const v1::DeleteObjectRequest& call) {
  Transaction& transaction = write.transaction;
  KITH_ASSIGN_OR_RETURN(const v1::Object object, GetForChange(transaction, call));
  RemoveObject(transaction, object);
  return v1::DeleteObjectResponse();
}

void Check(Checker& check, const v1::RestoreObjectRequest& call) { check.Record(call); }

StatusOr<v1::RestoreObjectResponse> Serve(const Mutation& write,
                                          const v1::RestoreObjectRequest& call) {
  Transaction& transaction = write.transaction;
  v1::Object object = call.object();
  KeepStoredParts(object);
  object.set_version(std::max<uint64_t>(object.version(), 1));
  v1::RestoreObjectResponse response;
  if (call.assign_item()) {
    const std::string content = ContentOf(object);
    if (HasEqual(transaction, object, content)) return response;
    object.mutable_id()->set_item(NewItem(transaction));
    transaction.Put(keys::Content(StableHash(content)), EncodeCount(object.id().item()));
  }
  const uint64_t item = object.id().item();
  if (item == kProfileItem) object.set_type(std::string(kProfileType));
  const StatusOr<v1::Object> existing = transaction.GetObject(item);
  if (existing.ok() && Encode(*existing) == Encode(object)) return response;

  if (item == kProfileItem) {
    if (!IsUntouchedProfile(*existing)) return response;
    transaction.ReplaceObject(object);
    if (!object.audience().empty()) transaction.DateAudience(object);
  } else if (existing.ok()) {
    return Because(v1::Error::OBJECT_EXISTS,
                   AlreadyExists("another object has the id {}", Name(object)));
  } else if (transaction.Get(keys::Retired(item))) {
    return FailedPrecondition("object {} was deleted with its associations; add it under a new id",
                              Name(object));
  } else {
    call.own_item() ? NoteOwnItem(transaction, item) : NoteRestoredItem(transaction, item);
    transaction.AddObject(object);
    KITH_RETURN_IF_ERROR(
        KeepNewestObjects(transaction, transaction.schema().object_type(object.type())));
  }
  response.set_created(true);
  return response;
}

}  // namespace kith
