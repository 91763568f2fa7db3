#include "graph/showing/stored_object.h"

#include "base/wire_fields.h"

namespace kith {

std::string_view StoredObject::type() const {
  for (std::string_view part : {head, rest}) {
    while (const std::optional<WireField> field = TakeField(part)) {
      if (field->number == v1::Object::kTypeFieldNumber) return field->bytes;
    }
  }
  return {};
}

TimelineObject::TimelineObject(const LocalUsers& users, const Copy& copy,
                               const keys::TimelineEntry& entry, ObjectTail tail)
    : head_(copy.id(), entry.item, users.schema().object_type_name(entry.type), entry.time),
      object_{copy.id(),     entry.item,      entry.time, head_.bytes(),
              tail.fields(), tail.is_plain(), &copy} {
  if (!tail.has_body()) return;
  const SlotRows rows = users.copies().RowsOf(copy, Caching::kFill);
  whole_ =
      JoinObject(head_, tail, entry.item, [&](const std::string& key) { return rows.Get(key); });
  object_.head = {};
  object_.rest = whole_;
}

bool PassesAudience(const LocalUsers* users, const StoredObject& object, const Marks& marks,
                    uint64_t audience_floor) {
  if (!marks.has_audience || !marks.lists_reader) return !marks.has_audience;
  const auto date = [&] {
    return object.copy != nullptr ? users->View(*object.copy).AudienceDate(object.item)
                                  : object.audience_date;
  };
  return audience_floor == 0 || date() >= audience_floor;
}

}  // namespace kith
