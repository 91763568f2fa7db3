#include "graph/objects/removal.h"

#include "calls/checker.h"
#include "graph/labels/labelling.h"
#include "graph/objects/items.h"

namespace kith {
namespace {

constexpr uint64_t kMaxObjectsTrimmed = 4;

}  // namespace

void RemoveObject(Transaction& transaction, const v1::Object& object) {
  const uint64_t item = object.id().item();
  transaction.EraseObject(object);
  // Nobody chose a delivered object's number, and a trace of each would never merge with another.
  if (object.sender().empty() || item / kFirstDeliveredItem != 1)
    NoteDeleted(transaction, item, item);
  RemoveAllLabels(transaction, item);
  transaction.StartPurge(item);
}

Status RemoveObjectIfAny(Transaction& transaction, uint64_t item) {
  const StatusOr<v1::Object> object = transaction.GetObject(item);
  if (!object.ok() || item == kProfileItem) return OkStatus();
  if (!transaction.schema().FindObjectType(object->type()).ok()) return TypesAreUnknown();
  RemoveObject(transaction, *object);
  return OkStatus();
}

Status KeepNewestObjects(Transaction& transaction, TypeNumber type) {
  const uint64_t kept = transaction.schema().RetentionOf(type).keep_newest;
  const std::string list = keys::Timeline(type);
  const uint64_t count = kept == 0 ? 0 : transaction.Count(list);
  if (count <= kept) return OkStatus();
  for (const auto& [key, tail] : transaction.Last(keys::After(list), keys::PrefixEnd(list),
                                                  std::min(count - kept, kMaxObjectsTrimmed))) {
    KITH_RETURN_IF_ERROR(RemoveObjectIfAny(transaction, keys::ParseTimeline(key).item));
  }
  return OkStatus();
}

}  // namespace kith
