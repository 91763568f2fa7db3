#include "graph/showing/encoded_rows.h"

#include <algorithm>

#include "base/wire_fields.h"

namespace kith {
namespace {

constexpr uint32_t kFieldsNumber = v1::Object::kFieldsFieldNumber;
static_assert(kFieldsNumber == v1::Association::kFieldsFieldNumber);

struct NamedValue {
  std::string_view name;
  std::string_view value;
};

NamedValue ReadMapEntry(std::string_view entry) {
  NamedValue field;
  while (const std::optional<WireField> part = TakeField(entry))
    (part->number == kMapKeyNumber ? field.name : field.value) = part->bytes;
  return field;
}

ObjectName ReadObjectName(std::string_view id) {
  ObjectName name;
  while (const std::optional<WireField> part = TakeField(id)) {
    if (part->number == v1::ObjectId::kUserFieldNumber) name.user = part->bytes;
    if (part->number == v1::ObjectId::kItemFieldNumber) name.item = part->value;
  }
  return name;
}

}  // namespace

Marks MarksOf(std::string_view row, std::string_view reader) {
  Marks marks;
  while (const std::optional<WireField> field = TakeField(row)) {
    switch (field->number) {
      case kFieldsNumber:
        marks.has_content = marks.has_content || !ReadMapEntry(field->bytes).value.empty();
        break;
      case v1::Object::kAudienceFieldNumber:
        marks.has_audience = true;
        marks.lists_reader = marks.lists_reader || field->bytes == reader;
        break;
      case v1::Object::kRefFieldNumber:
        marks.ref = ReadObjectName(field->bytes);
        break;
      case v1::Object::kVisibleToFieldNumber:
        marks.visible_to = field->bytes;
        break;
      case v1::Object::kSenderFieldNumber:
        marks.sender = field->bytes;
        break;
      default:
        break;
    }
  }
  return marks;
}

std::optional<std::string_view> FieldOf(std::string_view row, std::string_view name) {
  while (const std::optional<WireField> field = TakeField(row)) {
    if (field->number != kFieldsNumber) continue;
    if (const NamedValue entry = ReadMapEntry(field->bytes); entry.name == name) return entry.value;
  }
  return std::nullopt;
}

int64_t ExpiryIn(std::string_view row) {
  static_assert(int{v1::Object::kExpiresFieldNumber} == int{v1::Association::kExpiresFieldNumber});
  while (const std::optional<WireField> field = TakeField(row)) {
    if (field->number == v1::Object::kExpiresFieldNumber) return static_cast<int64_t>(field->value);
  }
  return 0;
}

bool Meets(std::string_view row, const Conditions& conditions) {
  return std::ranges::all_of(conditions, [&](const v1::Condition& condition) {
    const std::optional<std::string_view> value = FieldOf(row, condition.field());
    if (!value || condition.absent()) return !value && condition.absent();
    const auto& values = condition.values();
    return values.empty() || std::find(values.begin(), values.end(), *value) != values.end();
  });
}

void AppendIdField(std::string& out, uint32_t number, const ObjectName& id) {
  using google::protobuf::io::CodedOutputStream;
  const size_t user_bytes = 1 + CodedOutputStream::VarintSize64(id.user.size()) + id.user.size();
  const size_t item_bytes = id.item == 0 ? 0 : 1 + CodedOutputStream::VarintSize64(id.item);
  wire_format::AppendBytesHeader(out, number, user_bytes + item_bytes);
  AppendField(out, v1::ObjectId::kUserFieldNumber, id.user);
  AppendNumberField(out, v1::ObjectId::kItemFieldNumber, id.item);
}

FieldChoice::FieldChoice(const FieldNames& names) : names_(names.begin(), names.end()) {
  std::ranges::sort(names_);
}

void FieldChoice::Append(std::string& out, std::string_view row, Omissions omitted) const {
  if (is_all() && !omitted.audience && !omitted.ref) return void(out.append(row));
  const auto is_kept = [&](const WireField& field) {
    if (field.number == v1::Object::kAudienceFieldNumber) return !omitted.audience;
    if (field.number == v1::Object::kRefFieldNumber) return !omitted.ref;
    return field.number != kFieldsNumber || is_all() ||
           std::ranges::binary_search(names_, ReadMapEntry(field.bytes).name);
  };
  // Neighbouring fields that are kept are copied together.
  const char* kept = row.data();
  for (std::string_view rest = row; const std::optional<WireField> field = TakeField(rest);
       row = rest) {
    if (is_kept(*field)) continue;
    out.append(kept, row.data() - kept);
    kept = rest.data();
  }
  out.append(kept, row.data() - kept);
}

void FieldChoice::AppendAsField(std::string& out, uint32_t number, std::string_view row,
                                Omissions omitted) const {
  if (is_all() && !omitted.audience && !omitted.ref) return AppendField(out, number, row);
  const size_t start = BeginField(out, number);
  Append(out, row, omitted);
  EndField(out, start);
}

}  // namespace kith
