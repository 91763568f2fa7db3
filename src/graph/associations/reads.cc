// The reads of one user's associations.
#include "calls/checker.h"
#include "calls/handlers.h"
#include "graph/associations/shown_list.h"
#include "graph/showing/counting.h"
#include "graph/showing/sealed_cursor.h"

namespace kith {
namespace {

bool Within(const v1::TimeRange& range, int64_t time) {
  return (!range.has_min() || time >= range.min()) && (!range.has_max() || time <= range.max());
}

template <typename Call>
std::string ScopeOfList(std::string_view kind, const Call& call) {
  return fmt::format("{}\n{}\n{}\n{}", kind, call.id1().user(), call.id1().item(), call.type());
}

// What the three reads have in common.
struct AssociationPage {
  template <typename Call>
  AssociationPage(const Query& query, const Call& call, uint32_t limit)
      : presenter(query, call),
        pager(presenter, limit),
        list(presenter, pager, {call.id1().user(), call.id1().item()}, call.type()) {}

  Verdict Judge(const keys::TimedHalf& row, std::string_view fields) {
    return Meets(fields, *presenter.terms().where) ? presenter.JudgeFarEnd(FarEndOf(row))
                                                   : Verdict::kSkipped;
  }

  bool Offer(const Place& place, const keys::TimedHalf& row, std::string_view fields,
             bool is_wanted = true) {
    static_assert(int{v1::ListAssociationsResponse::kAssociationsFieldNumber} ==
                  int{v1::GetAssociationsResponse::kAssociationsFieldNumber});
    return pager.Offer(
        v1::ListAssociationsResponse::kAssociationsFieldNumber, place, fields.size(),
        [&] { return is_wanted ? Judge(row, fields) : Verdict::kSkipped; },
        [&](std::string& out) {
          list.Encode(row, fields, presenter.fields(), out);
          return true;
        });
  }

  Presenter presenter;
  Pager pager;
  ShownList list;
};

}  // namespace

void Check(Checker& check, const v1::GetAssociationsRequest& call) {
  check.EdgeType(call.type());
  check.Ids(call.id2s());
  CheckTerms(check, call);
}

StatusOr<Reading> Serve(const Query& query, const v1::GetAssociationsRequest& call) {
  const std::string scope = ScopeOfList("get", call);
  Cursor next;
  if (!call.cursor().empty()) {
    KITH_ASSIGN_OR_RETURN(next, OpenCursor(call.cursor(), scope, query.users.cluster().id()));
  }
  AssociationPage page(query, call, kMaxPageRows);
  KITH_RETURN_IF_ERROR(page.list.FindEach(
      call.id2s(), next.number, [&](const keys::TimedHalf& row, std::string_view fields) {
        return page.Offer({.number = next.number}, row, fields, Within(call.time(), row.time));
      }));
  return page.pager.Finish(scope);
}

void Check(Checker& check, const v1::ListAssociationsRequest& call) {
  check.EdgeType(call.type());
  check.AtMost(call.position(), kMaxPagePosition, "rows to skip (a cursor goes further)");
  check.PageLimit(call.limit());
  CheckTerms(check, call);
}

StatusOr<Reading> Serve(const Query& query, const v1::ListAssociationsRequest& call) {
  const std::string scope = ScopeOfList("list", call).append(OrderInScope(call.oldest_first()));
  AssociationPage page(query, call, call.limit());
  KITH_ASSIGN_OR_RETURN(RowRange range,
                        page.list.RangeOf(call.time(), call.oldest_first(), call.cursor(), scope));
  uint64_t to_skip = call.cursor().empty() ? call.position() : 0;
  size_t passed = 0;
  size_t passed_bytes = 0;
  bool is_too_far = false;
  const auto visit = [&](const keys::TimedHalf& row, std::string_view fields) {
    if (to_skip == 0) return page.Offer(PlaceOf(row), row, fields);
    const Verdict verdict = page.Judge(row, fields);
    if (verdict == Verdict::kUnknown) page.pager.Await();
    if (verdict != Verdict::kSkipped) --to_skip;
    passed_bytes += fields.size();
    is_too_far = passed_bytes > kMaxPageReadBytes ||
                 ++passed > kMaxPagePosition + kMaxSkippedRows || page.presenter.has_read_enough();
    return !is_too_far && page.presenter.sources().may_ask_more();
  };
  KITH_RETURN_IF_ERROR(
      page.list.Walk(std::move(range), to_skip + page.pager.expected_rows(), visit));
  const bool waits_to_skip = page.pager.is_waiting() && page.pager.rows() == 0 && passed > 0;
  is_too_far = is_too_far || (waits_to_skip && page.presenter.sources().has_fetched_enough());
  if (!is_too_far) return page.pager.Finish(scope);
  return FailedPrecondition("the rows to skip are too much to read; page with a cursor instead");
}

void Check(Checker& check, const v1::CountAssociationsRequest& call) {
  check.EdgeType(call.type());
  check.AtMost(call.at_most(), kMaxCountedRows, "as a count's ceiling");
  CheckTerms(check, call);
}

StatusOr<Reading> Serve(const Query& query, const v1::CountAssociationsRequest& call) {
  const std::string list = keys::AssociationList(
      call.id1().item(), query.view.schema().association_type(call.type()).number);
  if (TermsOf(call).is_bare()) return CountOwnRows(query.view, list, call.time(), call.at_most());
  AssociationPage page(query, call, CeilingOf(call.at_most()));
  KITH_RETURN_IF_ERROR(
      page.list.Walk({list, call.time(), /*oldest_first=*/false}, page.pager.expected_rows(),
                     [&](const keys::TimedHalf& row, std::string_view fields) {
                       return page.pager.Count(PlaceOf(row), fields.size(),
                                               [&] { return page.Judge(row, fields); });
                     }));
  return FinishCount(page.pager);
}

}  // namespace kith
