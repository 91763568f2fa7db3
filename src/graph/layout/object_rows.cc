#include "graph/layout/object_rows.h"

#include <algorithm>

#include "base/check.h"
#include "base/ids.h"
#include "base/wire_fields.h"
#include "calls/encoding.h"

namespace kith {
namespace {

// An object whose tail would be longer has a body.
constexpr size_t kMaxTailBytes = 1 * kKiB;

std::string TailKey(const v1::Object& object, TypeNumber type) {
  const uint64_t item = object.id().item();
  return item == kProfileItem ? keys::Object(item) : keys::InTimeline({type, object.time(), item});
}

std::string FlagsOf(const v1::Object& object, char more) {
  if (!object.audience().empty()) more |= ObjectTail::kHasAudience;
  if (object.has_ref()) more |= ObjectTail::kHasRef;
  if (!object.visible_to().empty()) more |= ObjectTail::kHasVisibleTo;
  if (!object.sender().empty()) more |= ObjectTail::kHasSender;
  return {more};
}

// The part of the tail that every object has.
v1::Object BareTailOf(const v1::Object& object) {
  v1::Object tail;
  if (object.id().item() == kProfileItem) {
    tail.set_type(object.type());
    tail.set_time(object.time());
  }
  tail.set_version(object.version());
  return tail;
}

// The encoded fields, and what follows them: the audience, the ref and so on.
std::string EncodeContent(const v1::Object& object) {
  std::string encoded = Encode(object);
  std::string_view content = encoded;
  for (std::string_view rest = content; const std::optional<WireField> field = TakeField(rest);) {
    if (field->number >= v1::Object::kFieldsFieldNumber) break;
    content = rest;
  }
  return encoded.erase(0, encoded.size() - content.size());
}

// The tail that makes `object` of `body`, unless it would have to remove something or be long.
std::optional<std::string> TailOver(const v1::Object& body, const v1::Object& object) {
  if (!std::ranges::equal(body.audience(), object.audience()) ||
      body.visible_to() != object.visible_to())
    return std::nullopt;
  v1::Object tail = BareTailOf(object);
  size_t kept = 0;
  for (const auto& [name, value] : object.fields()) {
    const auto before = body.fields().find(name);
    if (before != body.fields().end()) ++kept;
    if (before == body.fields().end() || before->second != value)
      (*tail.mutable_fields())[name] = value;
  }
  if (kept < body.fields().size() || tail.ByteSizeLong() > kMaxTailBytes) return std::nullopt;
  return FlagsOf(object, ObjectTail::kHasBody) + Encode(tail);
}

// Returns whether the object has a body.
bool SetTail(const v1::Object& object, TypeNumber type, RowSetter set) {
  std::string content = EncodeContent(object);
  const bool has_body = content.size() > kMaxTailBytes;
  std::string tail =
      FlagsOf(object, has_body ? ObjectTail::kHasBody : '\0') + Encode(BareTailOf(object));
  if (has_body) {
    set(keys::Body(object.id().item()), std::move(content));
  } else {
    tail.append(content);
  }
  set(TailKey(object, type), std::move(tail));
  return has_body;
}

bool HasBody(const v1::Object& object, TypeNumber type, RowGetter get) {
  return ObjectTail(get(TailKey(object, type)).value_or("")).has_body();
}

}  // namespace

std::optional<std::string> GetOfEitherSharing(const std::string& key, RowGetter get) {
  std::optional<std::string> value = get(key);
  return value ? value : get(keys::Private(key));
}

ObjectPlace ObjectPlace::Parse(uint64_t item, std::string_view object_row) {
  ObjectPlace place{.entry = {.item = item}};
  place.entry.type = TakeVarint(object_row);
  place.entry.time = static_cast<int64_t>(TakeVarint(object_row));
  place.type_name = object_row.substr(0, kMaxNameBytes);
  return place;
}

ObjectHead::ObjectHead(std::string_view user, uint64_t item, std::string_view type_name,
                       int64_t time) {
  KITH_CHECK(user.size() <= kMaxUserIdBytes && type_name.size() <= kMaxNameBytes);
  using google::protobuf::io::CodedOutputStream;
  auto* const start = reinterpret_cast<uint8_t*>(bytes_.data());
  uint8_t* out = start;
  const auto put = [&](uint32_t field, wire_format::WireType type, uint64_t number) {
    *out++ = field << wire_format::kTypeBits | type;
    out = CodedOutputStream::WriteVarint64ToArray(number, out);
  };
  const auto put_text = [&](uint32_t field, std::string_view text) {
    put(field, wire_format::kBytes, text.size());
    std::memcpy(out, text.data(), text.size());
    out += text.size();
  };
  const auto field_bytes = [](uint64_t number) {
    return 1 + CodedOutputStream::VarintSize64(number);
  };
  put(v1::Object::kIdFieldNumber, wire_format::kBytes,
      field_bytes(user.size()) + user.size() + (item != 0 ? field_bytes(item) : 0));
  put_text(v1::ObjectId::kUserFieldNumber, user);
  if (item != 0) put(v1::ObjectId::kItemFieldNumber, wire_format::kVarint, item);
  if (!type_name.empty()) put_text(v1::Object::kTypeFieldNumber, type_name);
  if (time != 0) put(v1::Object::kTimeFieldNumber, wire_format::kVarint, time);
  size_ = out - start;
}

std::string JoinObject(const ObjectHead& head, const ObjectTail& tail, uint64_t item,
                       RowGetter get) {
  std::string object(head.bytes());
  if (!tail.has_body()) return object.append(tail.fields());
  const std::string body = GetOfEitherSharing(keys::Body(item), get).value_or("");
  if (Decode<v1::Object>(tail.fields()).fields().empty())
    return object.append(tail.fields()).append(body);
  // Of two values of one field, the later is kept.
  return Encode(Decode<v1::Object>(object.append(body).append(tail.fields())));
}

std::optional<std::string> ReadObject(std::string_view user, uint64_t item, RowGetter get) {
  const std::optional<std::string> row =
      item == kProfileItem ? get(keys::Object(item)) : GetOfEitherSharing(keys::Object(item), get);
  if (!row) return std::nullopt;
  if (item == kProfileItem) return JoinObject({user, item, "", 0}, ObjectTail(*row), item, get);
  const ObjectPlace place = ObjectPlace::Parse(item, *row);
  const std::optional<std::string> tail = get(keys::InTimeline(place.entry));
  if (!tail) return std::nullopt;
  return JoinObject({user, item, place.type_name, place.entry.time}, ObjectTail(*tail), item, get);
}

void AddObjectRows(const v1::Object& object, TypeNumber type, RowSetter set) {
  SetTail(object, type, set);
  if (object.id().item() == kProfileItem) return;
  std::string place;
  AppendVarint(place, type);
  AppendVarint(place, static_cast<uint64_t>(object.time()));
  set(keys::Object(object.id().item()), std::move(place.append(object.type())));
}

void ReplaceObjectRows(const v1::Object& object, TypeNumber type, RowGetter get, RowSetter set) {
  const std::string body_key = keys::Body(object.id().item());
  const bool had_body = HasBody(object, type, get);
  if (had_body) {
    const auto body = Decode<v1::Object>(get(body_key).value_or(""));
    if (std::optional<std::string> tail = TailOver(body, object))
      return set(TailKey(object, type), std::move(tail));
  }
  if (!SetTail(object, type, set) && had_body) set(body_key, std::nullopt);
}

void EraseObjectRows(const v1::Object& object, TypeNumber type, RowGetter get, RowSetter set) {
  if (HasBody(object, type, get)) set(keys::Body(object.id().item()), std::nullopt);
  set(TailKey(object, type), std::nullopt);
  set(keys::Object(object.id().item()), std::nullopt);
}

}  // namespace kith
