// ListNeighbours: a user's list with the other ends' profiles.
#include "base/wire_fields.h"
#include "calls/checker.h"
#include "calls/handlers.h"
#include "graph/associations/shown_list.h"
#include "graph/friends/lists.h"

namespace kith {
namespace {

// A page of a list, before the profiles are known.
struct NeighbourPage {
  struct Row {
    Cursor place;
    size_t end = 0;  // Where the row's encoded association ends in `associations`.
  };

  std::string associations;
  std::vector<Row> rows;
  std::string cursor;
};

// Stored profiles go into the response without being parsed.
std::string CombineNeighbours(const NeighbourPage& page, const Gathered& gathered,
                              std::string_view scope) {
  using Response = v1::ListNeighboursResponse;
  Response tail;
  tail.set_cursor(page.cursor);
  tail.set_remote_reads(gathered.tally.remote_reads);
  const auto profiles = gathered.Rows(page.rows.size());
  PageBudget budget(kMaxPageRows);
  size_t bytes = page.associations.size() + tail.ByteSizeLong();
  for (const auto* profile : profiles)
    bytes += kMaxFieldHeaderBytes + (profile != nullptr ? profile->value().size() : 0);
  std::string body;
  body.reserve(std::min(bytes, kMaxPageBytes));
  for (size_t i = 0, start = 0; i < page.rows.size(); start = page.rows[i++].end) {
    const auto association =
        std::string_view(page.associations).substr(start, page.rows[i].end - start);
    const auto& profile =
        profiles[i] != nullptr ? *profiles[i] : wire::GatherReply::Row::default_instance();
    if (profile.cut() || !budget.Admit(association.size() + profile.value().size())) {
      tail.set_cursor(EncodeCursor(page.rows[i - 1].place, scope));
      break;
    }
    const size_t neighbour = BeginField(body, Response::kNeighboursFieldNumber);
    AppendField(body, Response::Neighbour::kAssociationFieldNumber, association);
    if (profile.found())
      AppendField(body, Response::Neighbour::kProfileFieldNumber, profile.value());
    EndField(body, neighbour);
  }
  tail.AppendToString(&body);
  return body;
}

// Says when the profiles read so far end the page.
auto WatchPageOfProfiles() {
  return [bytes = size_t{0}](Gathered& gathered) mutable {
    for (const auto& row : gathered.parts.back().rows()) {
      bytes += row.value().size();
      if (row.cut() || bytes > kMaxPageBytes) gathered.is_enough = true;
    }
  };
}

// With nothing to skip, the page's rows are known before its profiles. Those are then gathered, so
// a page of thousands can be a long read.
NeedsUsers NeedProfiles(const Query& query, const v1::ListNeighboursRequest& call,
                        const ShownList& list, const RowRange& range, std::string scope) {
  const FieldChoice all_fields({});
  NeighbourPage page;
  wire::Gather gather;
  *gather.mutable_objects()->mutable_fields() = call.fields();
  PageBudget budget(call.limit());
  range.Scan(query.view.rows(), [&](std::string_view key, std::string_view fields) {
    const keys::TimedHalf row = keys::ParseAssociation(key);
    const size_t start = page.associations.size();
    list.Encode(row, fields, all_fields, page.associations);
    if (!budget.Admit(page.associations.size() - start)) {
      page.cursor = EncodeCursor(page.rows.back().place, scope);
      return false;
    }
    page.rows.push_back(
        {{row.time, row.half.other_item, std::string(row.half.other)}, page.associations.size()});
    gather.add_users(page.rows.back().place.text);
    gather.add_items(kProfileItem);
    return true;
  });
  return {std::move(gather),
          [page = std::move(page), scope = std::move(scope)](const Gathered& gathered) {
            return Combined(CombineNeighbours(page, gathered, scope));
          },
          {},
          WatchPageOfProfiles()};
}

bool OfferNeighbour(Presenter& presenter, Pager& pager, const ShownList& list,
                    const keys::TimedHalf& row, std::string_view fields) {
  using Response = v1::ListNeighboursResponse;
  StoredObject profile;
  Verdict of_profile = Verdict::kUnknown;
  const auto judge = [&] {
    const Verdict of_end = presenter.JudgeFarEnd(FarEndOf(row));
    const bool has_conditions = !presenter.terms().where->empty();
    if (of_end != Verdict::kShown || (pager.is_full() && !has_conditions)) return of_end;
    of_profile = presenter.JudgeById({row.half.other, kProfileItem}, profile);
    return of_profile == Verdict::kSkipped && !has_conditions ? Verdict::kShown : of_profile;
  };
  const auto encode = [&](std::string& out) {
    std::string part;
    list.Encode(row, fields, FieldChoice({}), part);
    AppendField(out, Response::Neighbour::kAssociationFieldNumber, part);
    if (of_profile != Verdict::kShown) return true;
    part.clear();
    const bool is_known = presenter.Encode(profile, part);
    AppendField(out, Response::Neighbour::kProfileFieldNumber, part);
    return is_known;
  };
  return pager.Offer(Response::kNeighboursFieldNumber, PlaceOf(row), fields.size(), judge, encode);
}

}  // namespace

void Check(Checker& check, const v1::ListNeighboursRequest& call) {
  if (!call.type().empty()) check.EdgeType(call.type());
  check.PageLimit(call.limit());
  CheckTerms(check, call);
}

StatusOr<Reading> Serve(const Query& query, const v1::ListNeighboursRequest& call) {
  std::string scope = fmt::format("neighbours\n{}\n{}{}", call.user(), TypeOrFriend(call),
                                  OrderInScope(call.oldest_first()));
  Presenter presenter(query, call);
  Pager pager(presenter, call.limit());
  ShownList list(presenter, pager, {call.user(), kProfileItem}, TypeOrFriend(call));
  KITH_ASSIGN_OR_RETURN(RowRange range,
                        list.RangeOf({}, call.oldest_first(), call.cursor(), scope));
  if (presenter.terms().is_bare()) return NeedProfiles(query, call, list, range, std::move(scope));
  KITH_RETURN_IF_ERROR(list.Walk(std::move(range), pager.expected_rows(),
                                 [&](const keys::TimedHalf& row, std::string_view fields) {
                                   return OfferNeighbour(presenter, pager, list, row, fields);
                                 }));
  return pager.Finish(scope);
}

}  // namespace kith
