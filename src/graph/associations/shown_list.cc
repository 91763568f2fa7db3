#include "graph/associations/shown_list.h"

#include "base/wire_fields.h"
#include "calls/errors.h"

namespace kith {

ShownList::ShownList(Presenter& presenter, Pager& pager, const ObjectName& id1,
                     std::string_view type)
    : presenter_(presenter),
      pager_(pager),
      id1_(id1),
      type_(presenter.standpoint().schema.association_type(type).number) {
  AppendIdField(common_, v1::Association::kId1FieldNumber, id1);
  AppendField(common_, v1::Association::kTypeFieldNumber, type);
}

StatusOr<RowRange> ShownList::RangeOf(const v1::TimeRange& time, bool oldest_first,
                                      std::string_view cursor, std::string_view scope) const {
  RowRange range(keys::AssociationList(id1_.item, type_), time, oldest_first);
  if (cursor.empty()) return range;
  KITH_ASSIGN_OR_RETURN(const Cursor last, ReadPlace(presenter_.standpoint(), cursor, scope));
  range.SkipThrough(keys::Association({id1_.item, type_, last.text, last.number}, last.time));
  return range;
}

StatusOr<bool> ShownList::Open() {
  if (!presenter_.sight().screens()) return true;
  StoredObject object;
  const Existence existence = presenter_.Find(id1_, object);
  if (existence == Existence::kNoUser) return NoSuchUser(id1_.user);
  if (existence == Existence::kUnknown) pager_.Await();
  return existence != Existence::kNoObject;
}

Status ShownList::Walk(RowRange range, size_t expected, Visitor visit) {
  KITH_ASSIGN_OR_RETURN(const bool is_shown, Open());
  if (!is_shown) return OkStatus();
  const Existence existence = presenter_.sources().Walk(
      id1_.user, std::move(range), expected, [&](std::string_view key, std::string_view value) {
        return visit(keys::ParseAssociation(key), value);
      });
  if (existence == Existence::kUnknown) pager_.Defer();
  return existence == Existence::kNoUser ? NoSuchUser(id1_.user) : OkStatus();
}

Status ShownList::FindEach(const google::protobuf::RepeatedPtrField<v1::ObjectId>& ends,
                           uint64_t& next, Visitor visit) {
  KITH_ASSIGN_OR_RETURN(bool goes_on, Open());
  while (goes_on && std::cmp_less(next, ends.size())) {
    const v1::ObjectId& end = ends[static_cast<int>(next++)];
    const Existence existence = presenter_.sources().FindAssociation(
        id1_.user, {id1_.item, type_, end.user(), end.item()},
        [&](std::string_view key, std::string_view value) {
          return goes_on = visit(keys::ParseAssociation(key), value);
        });
    if (existence == Existence::kNoUser) return NoSuchUser(id1_.user);
    if (existence == Existence::kUnknown) goes_on = pager_.Defer();
  }
  return OkStatus();
}

void ShownList::Encode(const keys::TimedHalf& row, std::string_view fields,
                       const FieldChoice& choice, std::string& out) const {
  out.append(common_);
  AppendIdField(out, v1::Association::kId2FieldNumber, FarEndOf(row));
  AppendNumberField(out, v1::Association::kTimeFieldNumber, row.time);
  choice.Append(out, fields);
}

}  // namespace kith
