// The reads of one user's associations.
#include "graph/associations/reads.h"

#include "base/wire_fields.h"
#include "calls/checker.h"
#include "calls/cursor.h"
#include "calls/encoding.h"
#include "calls/handlers.h"
#include "graph/query.h"

namespace kith {
namespace {

bool Within(const v1::TimeRange& range, int64_t time) {
  return (!range.has_min() || time >= range.min()) && (!range.has_max() || time <= range.max());
}

template <typename Call>
std::string ScopeOfList(std::string_view kind, const Call& call) {
  return fmt::format("{}\n{}\n{}\n{}", kind, call.id1().user(), call.id1().item(), call.type());
}

// Writes the rows of one list as UserView::ToAssociation would make them, with no message between.
class AssociationEncoder {
 public:
  AssociationEncoder(const UserView& view, const v1::ListAssociationsRequest& call)
      : wanted_(call.fields()) {
    AppendId(v1::Association::kId1FieldNumber, view.user(), call.id1().item());
    AppendField(encoded_, v1::Association::kTypeFieldNumber, call.type());
    common_bytes_ = encoded_.size();
  }

  // `value` is the row's: an association with only its fields. The result lasts until the next
  // call.
  std::string_view EncodeRow(const keys::TimedHalf& row, std::string_view value) {
    encoded_.resize(common_bytes_);
    AppendId(v1::Association::kId2FieldNumber, row.half.other, row.half.other_item);
    AppendNumberField(encoded_, v1::Association::kTimeFieldNumber, row.time);
    if (wanted_.empty()) return encoded_.append(value);
    auto fields = Decode<v1::Association>(value);
    KeepFields(*fields.mutable_fields(), wanted_);
    return encoded_.append(Encode(fields));
  }

 private:
  void AppendId(uint32_t field, std::string_view user, uint64_t item) {
    id_.clear();
    AppendField(id_, v1::ObjectId::kUserFieldNumber, user);
    AppendNumberField(id_, v1::ObjectId::kItemFieldNumber, item);
    AppendField(encoded_, field, id_);
  }

  const FieldNames& wanted_;
  std::string id_;
  std::string encoded_;
  size_t common_bytes_ = 0;
};

}  // namespace

StatusOr<std::string> ListAssociations(
    const UserView& view, const v1::ListAssociationsRequest& call, std::string_view scope,
    absl::FunctionRef<void(std::string_view association, const Cursor& place)> visit) {
  const uint64_t item = call.id1().item();
  const TypeNumber type = view.schema().association_type(call.type()).number;
  const std::string list = keys::AssociationList(item, type);
  const v1::TimeRange& range = call.time();
  std::string from = range.has_max() ? keys::AtTime(list, range.max()) : keys::After(list);
  const std::string to = keys::PrefixEnd(range.has_min() ? keys::AtTime(list, range.min()) : list);
  uint64_t to_skip = call.position();
  if (!call.cursor().empty()) {
    KITH_ASSIGN_OR_RETURN(const Cursor last, DecodeCursor(call.cursor(), scope));
    from = std::max(
        from, keys::After(keys::Association({item, type, last.text, last.number}, last.time)));
    to_skip = 0;
  }

  AssociationEncoder encoder(view, call);
  Cursor place;
  std::string cursor;
  PageBudget budget(call.limit());
  size_t skipped_bytes = 0;
  view.rows().Scan(from, to, [&](std::string_view key, std::string_view value) {
    if (to_skip > 0) {
      --to_skip;
      return (skipped_bytes += value.size()) <= kMaxPageReadBytes;
    }
    const keys::TimedHalf row = keys::ParseAssociation(key);
    const std::string_view association = encoder.EncodeRow(row, value);
    if (!budget.Admit(association.size())) {
      cursor = EncodeCursor(place, scope);
      return false;
    }
    budget.NoteRead(value.size());
    place.time = row.time;
    place.number = row.half.other_item;
    place.text = row.half.other;
    visit(association, place);
    return true;
  });
  if (skipped_bytes <= kMaxPageReadBytes) return cursor;
  return FailedPrecondition("the rows to skip hold over {} MiB; page with a cursor instead",
                            kMaxPageReadBytes / kMiB);
}

void Check(Checker& check, const v1::GetAssociationsRequest& call) {
  check.EdgeType(call.type());
  check.Ids(call.id2s());
  check.FieldNames(call.fields());
}

StatusOr<Reading> Serve(const Query& query, const v1::GetAssociationsRequest& call) {
  const UserView& view = query.view;
  const std::string scope = ScopeOfList("get", call);
  KITH_ASSIGN_OR_RETURN(Cursor next, DecodeCursorOrStart(call.cursor(), scope));
  const TypeNumber type = view.schema().association_type(call.type()).number;
  v1::GetAssociationsResponse response;
  PageBudget budget(kMaxPageRows);
  for (; std::cmp_less(next.number, call.id2s_size()); ++next.number) {
    const v1::ObjectId& id2 = call.id2s(static_cast<int>(next.number));
    auto association = view.FindAssociation({call.id1().item(), type, id2.user(), id2.item()});
    if (!association) continue;
    const size_t stored_bytes = association->ByteSizeLong();
    const bool wanted = Within(call.time(), association->time());
    KeepFields(*association->mutable_fields(), call.fields());
    if (wanted ? !budget.Admit(association->ByteSizeLong()) : budget.full()) {
      response.set_cursor(EncodeCursor(next, scope));
      break;
    }
    budget.NoteRead(stored_bytes);
    if (wanted) *response.add_associations() = *std::move(association);
  }
  return Answered{Encode(response)};
}

void Check(Checker& check, const v1::ListAssociationsRequest& call) {
  check.EdgeType(call.type());
  check.AtMost(call.position(), kMaxPagePosition, "rows to skip (a cursor goes further)");
  check.PageLimit(call.limit());
  check.FieldNames(call.fields());
}

StatusOr<Reading> Serve(const Query& query, const v1::ListAssociationsRequest& call) {
  const UserView& view = query.view;
  using Response = v1::ListAssociationsResponse;
  std::string body;
  KITH_ASSIGN_OR_RETURN(
      const std::string cursor,
      ListAssociations(view, call, ScopeOfList("list", call),
                       [&](std::string_view association, const Cursor& /*place*/) {
                         AppendField(body, Response::kAssociationsFieldNumber, association);
                       }));
  if (!cursor.empty()) AppendField(body, Response::kCursorFieldNumber, cursor);
  return Answered{std::move(body)};
}

void Check(Checker& check, const v1::CountAssociationsRequest& call) {
  check.EdgeType(call.type());
}

StatusOr<Reading> Serve(const Query& query, const v1::CountAssociationsRequest& call) {
  const UserView& view = query.view;
  const std::string list =
      keys::AssociationList(call.id1().item(), view.schema().association_type(call.type()).number);
  v1::CountAssociationsResponse response;
  response.set_count(view.rows().Count(list));
  return Answered{response.SerializeAsString()};
}

}  // namespace kith
