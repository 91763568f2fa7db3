// The reads of one user's objects.
#include "base/wire_fields.h"
#include "calls/checker.h"
#include "calls/handlers.h"
#include "graph/showing/counting.h"

namespace kith {
namespace {

constexpr size_t kUsualExpansionBytes = 128;

// With no viewer a list has all its objects, unless it is asked for their refs.
Presenter::Reposts RepostsInList(const ReadTerms& terms) {
  return terms.has_viewer || terms.expand->ref() ? Presenter::Reposts::kIfTargetIsShown
                                                 : Presenter::Reposts::kAsOthers;
}

// NotFound if there is no such user.
Status WalkTimeline(Presenter& presenter, Pager& pager, const std::string& user,
                    const RowRange& range, Sources::ObjectVisitor offer) {
  const Existence existence =
      presenter.sight().Hides(user)
          ? Existence::kNoUser
          : presenter.sources().WalkObjects(user, range, pager.expected_rows(), offer);
  if (existence == Existence::kUnknown) pager.Defer();
  return existence == Existence::kNoUser ? NoSuchUser(user) : OkStatus();
}

}  // namespace

void Check(Checker& check, const v1::GetObjectRequest& call) { CheckTerms(check, call); }

StatusOr<Reading> Serve(const Query& query, const v1::GetObjectRequest& call) {
  Presenter presenter(query, call);
  const ObjectName id{call.id().user(), call.id().item()};
  StoredObject object;
  const Existence existence = presenter.Find(id, object);
  if (VerdictOf(existence) == Verdict::kSkipped) return AbsenceOf(id, existence);
  std::string body;
  body.reserve(object.size() + kUsualExpansionBytes);
  const size_t start = BeginField(body, v1::GetObjectResponse::kObjectFieldNumber);
  if (existence == Existence::kUnknown || !presenter.Encode(object, body))
    return presenter.sources().Ask();
  EndField(body, start);
  return presenter.Answer(std::move(body));
}

void Check(Checker& check, const v1::ListObjectsRequest& call) {
  check.ObjectType(call.type());
  check.PageLimit(call.limit());
  CheckTerms(check, call);
}

StatusOr<Reading> Serve(const Query& query, const v1::ListObjectsRequest& call) {
  Presenter presenter(query, call);
  const std::string scope =
      fmt::format("objects\n{}\n{}{}", call.user(), call.type(), OrderInScope(call.oldest_first()));
  const TypeNumber type = query.view.schema().object_type(call.type());
  RowRange range(keys::Timeline(type), call.time(), call.oldest_first());
  if (!call.cursor().empty()) {
    KITH_ASSIGN_OR_RETURN(const Cursor last,
                          ReadPlace(presenter.standpoint(), call.cursor(), scope));
    range.SkipThrough(keys::InTimeline({type, last.time, last.number}));
  }
  Pager pager(presenter, call.limit());
  const Presenter::Reposts reposts = RepostsInList(presenter.terms());
  KITH_RETURN_IF_ERROR(
      WalkTimeline(presenter, pager, call.user(), range, [&](const StoredObject& object) {
        return pager.OfferObject(v1::ListObjectsResponse::kObjectsFieldNumber, object, reposts);
      }));
  return pager.Finish(scope);
}

void Check(Checker& check, const v1::CountObjectsRequest& call) {
  check.ObjectType(call.type());
  check.AtMost(call.at_most(), kMaxCountedRows, "as a count's ceiling");
  CheckTerms(check, call);
}

StatusOr<Reading> Serve(const Query& query, const v1::CountObjectsRequest& call) {
  const std::string list = keys::Timeline(query.view.schema().object_type(call.type()));
  if (TermsOf(call).is_bare()) return CountOwnRows(query.view, list, call.time(), call.at_most());
  Presenter presenter(query, call);
  Pager pager(presenter, CeilingOf(call.at_most()));
  const Presenter::Reposts reposts = RepostsInList(presenter.terms());
  const RowRange range(list, call.time(), /*oldest_first=*/false);
  KITH_RETURN_IF_ERROR(
      WalkTimeline(presenter, pager, call.user(), range, [&](const StoredObject& object) {
        return pager.Count(PlaceOf(object), object.size(),
                           [&] { return presenter.Judge(object, reposts); });
      }));
  return FinishCount(pager);
}

}  // namespace kith
