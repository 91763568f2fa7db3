#include "graph/reads.h"

#include "base/bytes.h"
#include "calls/cursor.h"
#include "calls/encoding.h"
#include "graph/feed/merge.h"

namespace kith {
namespace {

bool Within(const v1::TimeRange& range, int64_t time) {
  return (!range.has_min() || time >= range.min()) && (!range.has_max() || time <= range.max());
}

template <typename Call>
std::string ScopeOfList(std::string_view kind, const Call& call) {
  return fmt::format("{}\n{}\n{}\n{}", kind, call.id1().user(), call.id1().item(), call.type());
}

StatusOr<std::string> GetObject(const UserView& view, const v1::GetObjectRequest& call) {
  const std::optional<std::string> object = view.EncodedObject(call.id().item());
  if (!object) return NoSuchObject(view.user(), call.id().item());
  std::string body;
  std::string scratch;
  AppendField(body, v1::GetObjectResponse::kObjectFieldNumber,
              WithFields(*object, call.fields(), scratch));
  return body;
}

// A feed of one author, read by that author.
StatusOr<std::string> ListObjects(const UserView& view, const v1::ListObjectsRequest& call) {
  const std::string scope = fmt::format("objects\n{}\n{}", call.user(), call.type());
  KITH_ASSIGN_OR_RETURN(wire::FeedRead read, MakeFeedRead(call, scope));
  read.add_object_types(view.schema().object_type(call.type()));
  FeedMerge merge(read);
  merge.Add(view);
  std::string body;
  const std::optional<wire::FeedPosition> frontier =
      merge.Run([&](const FeedKey& /*key*/, std::string_view object) {
        AppendField(body, v1::ListObjectsResponse::kObjectsFieldNumber, object);
      });
  if (frontier) {
    AppendField(body, v1::ListObjectsResponse::kCursorFieldNumber,
                CursorAfter(KeyOf(*frontier), scope));
  }
  return body;
}

StatusOr<std::string> GetAssociations(const UserView& view,
                                      const v1::GetAssociationsRequest& call) {
  const std::string scope = ScopeOfList("get", call);
  Cursor next;
  if (!call.cursor().empty()) {
    KITH_ASSIGN_OR_RETURN(next, DecodeCursor(call.cursor(), scope));
  }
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
  return Encode(response);
}

StatusOr<std::string> AssociationsPage(const UserView& view,
                                       const v1::ListAssociationsRequest& call) {
  using Response = v1::ListAssociationsResponse;
  std::string body;
  KITH_ASSIGN_OR_RETURN(
      const std::string cursor,
      ListAssociations(view, call, ScopeOfList("list", call),
                       [&](std::string_view association, const Cursor& /*place*/) {
                         AppendField(body, Response::kAssociationsFieldNumber, association);
                       }));
  if (!cursor.empty()) AppendField(body, Response::kCursorFieldNumber, cursor);
  return body;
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

template <typename Response>
std::string Count(const UserView& view, const std::string& list) {
  Response response;
  response.set_count(view.cache().Count(view.slot(), list));
  return response.SerializeAsString();
}

// The cursor holds the key of the next row.
StatusOr<std::string> ScanUser(const UserView& view, const v1::ScanUserRequest& call) {
  const std::string scope = (call.by_ends() ? "scan by ends\n" : "scan\n") + call.user();
  v1::ScanUserResponse response;
  const auto counters = Decode<wire::UserRow>(view.rows().Get(keys::kUser).value_or(""));
  response.set_next_item(std::max(counters.next_item(), view.entry().first_item()));
  response.set_incarnation(view.entry().created());
  PageBudget budget(call.limit());
  std::string from;
  if (call.cursor().empty()) {
    const std::string profile = *view.EncodedObject(kProfileItem);
    budget.Admit(profile.size());
    DecodeInto(*response.add_objects(), profile);
    from = keys::After(keys::Object(kProfileItem));
  } else {
    KITH_ASSIGN_OR_RETURN(Cursor cursor, DecodeCursor(call.cursor(), scope));
    from = std::move(cursor.text);
  }
  const auto admit = [&](std::string_view key, size_t bytes) {
    if (budget.Admit(bytes)) return true;
    response.set_cursor(EncodeCursor({.text = std::string(key)}, scope));
    return false;
  };
  const std::string associations =
      keys::Kind(call.by_ends() ? keys::kLinkRow : keys::kAssociationRow);
  if (from.starts_with(keys::kObjectRow)) {
    view.rows().Scan(from, keys::PrefixEnd(keys::Kind(keys::kObjectRow)),
                     [&](std::string_view key, std::string_view value) {
                       if (!admit(key, value.size())) return false;
                       DecodeInto(*response.add_objects(), value);
                       return true;
                     });
    from = associations;
  }
  bool types_known = true;
  if (response.cursor().empty() && from.starts_with(associations)) {
    view.rows().Scan(
        from, keys::PrefixEnd(associations), [&](std::string_view key, std::string_view value) {
          if (!call.by_ends() && keys::ListOf(key) == key) return true;
          const keys::Half half =
              call.by_ends() ? keys::ParseLink(key) : keys::ParseAssociation(key).half;
          types_known = view.schema().HasAssociationType(half.type);
          if (!types_known) return false;
          v1::Association association =
              call.by_ends() ? *view.FindAssociation(half) : view.ToAssociation(key, value);
          if (!admit(key, association.ByteSizeLong())) return false;
          *response.add_associations() = std::move(association);
          return true;
        });
  }
  if (!types_known) return Unavailable("the shard has not heard of the latest types");
  return Encode(response);
}

StatusOr<std::string> ReadBody(const UserView& view, const v1::Request& request) {
  const Schema& schema = view.schema();
  switch (request.call_case()) {
    case v1::Request::kGetObject:
      return GetObject(view, request.get_object());
    case v1::Request::kListObjects:
      return ListObjects(view, request.list_objects());
    case v1::Request::kCountObjects:
      return Count<v1::CountObjectsResponse>(
          view, keys::Timeline(schema.object_type(request.count_objects().type())));
    case v1::Request::kGetAssociations:
      return GetAssociations(view, request.get_associations());
    case v1::Request::kListAssociations:
      return AssociationsPage(view, request.list_associations());
    case v1::Request::kCountAssociations: {
      const auto& call = request.count_associations();
      return Count<v1::CountAssociationsResponse>(
          view,
          keys::AssociationList(call.id1().item(), schema.association_type(call.type()).number));
    }
    case v1::Request::kScanUser:
      return ScanUser(view, request.scan_user());
    default:
      return InvalidArgument("a shard cannot run this kind of read");
  }
}

}  // namespace

StatusOr<std::string> Read(const UserView& view, const v1::Request& request) {
  KITH_ASSIGN_OR_RETURN(const std::string body, ReadBody(view, request));
  return EncodeResponse(request, body);
}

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
  view.cache().ScanList(view.slot(), list, from, to,
                        [&](std::string_view key, std::string_view value) {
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

}  // namespace kith
