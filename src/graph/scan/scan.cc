// ScanUser: everything that one user owns, for exports and backups.
#include "calls/checker.h"
#include "calls/cursor.h"
#include "calls/encoding.h"
#include "calls/handlers.h"
#include "graph/objects/items.h"
#include "graph/query.h"
#include "graph/scan/audiences.h"

namespace kith {
namespace {

// They do not count towards its limit.
constexpr int kMaxRangesInPage = 4096;

// The cursor holds the key of the next row.
StatusOr<v1::ScanUserResponse> ScanPage(const UserView& view, const v1::ScanUserRequest& call) {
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
                     [&](std::string_view key, std::string_view /*value*/) {
                       const std::optional<std::string> object =
                           view.EncodedObject(keys::ParseNumber(key));
                       if (!object) return true;
                       if (!admit(key, object->size())) return false;
                       DecodeInto(*response.add_objects(), *object);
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
          std::optional<v1::Association> association =
              call.by_ends() ? view.FindAssociation(half) : view.ToAssociation(key, value);
          if (!association || !admit(key, association->ByteSizeLong())) return false;
          *response.add_associations() = *std::move(association);
          return true;
        });
  }
  if (!types_known) return TypesAreUnknown();
  if (!response.cursor().empty()) return response;
  const std::string deleted = keys::Kind(keys::kDeletedRow);
  if (!from.starts_with(deleted)) {
    from = deleted;
    const v1::ItemRange untraced = UntracedItems(counters, view.entry());
    if (untraced.first() <= untraced.last()) *response.add_deleted() = untraced;
  }
  view.rows().Scan(from, keys::PrefixEnd(deleted),
                   [&](std::string_view key, std::string_view value) {
                     if (response.deleted_size() == kMaxRangesInPage) {
                       response.set_cursor(EncodeCursor({.text = std::string(key)}, scope));
                       return false;
                     }
                     *response.add_deleted() = RangeInRow(key, value);
                     return true;
                   });
  return response;
}

}  // namespace

void Check(Checker& check, const v1::ScanUserRequest& call) { check.PageLimit(call.limit()); }

StatusOr<Reading> Serve(const Query& query, const v1::ScanUserRequest& call) {
  KITH_ASSIGN_OR_RETURN(v1::ScanUserResponse rows, ScanPage(query.view, call));
  ScannedAudiences page(query.view, std::move(rows));
  if (page.empty()) return Answered{Encode(page.rows())};
  return NeedsManager{
      [page = std::move(page)](RemoteCalls& remote, const Replier& replier) mutable {
        std::move(page).Respond(remote, replier);
      }};
}

}  // namespace kith
