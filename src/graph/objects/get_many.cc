// GetObjects. Its viewer's master serves it. Without one it has no one master, and the front end
// asks each that has some of the objects.
#include "calls/checker.h"
#include "calls/cursor.h"
#include "calls/handlers.h"
#include "cluster/front_end_call.h"
#include "graph/showing/from_front_end.h"
#include "graph/showing/pager.h"
#include "graph/showing/sealed_cursor.h"

namespace kith {
namespace {

constexpr std::string_view kObjectsScope = "get objects";

using ObjectRow = wire::GatherReply::Row;

v1::GetObjectsResponse MakePage(const std::vector<ObjectRow>& rows, uint64_t first) {
  v1::GetObjectsResponse response;
  response.set_remote_reads(std::ranges::count_if(rows, &ObjectRow::found));
  PageBudget budget(kMaxPageRows);
  for (size_t i = 0; i < rows.size(); ++i) {
    if (rows[i].cut() || (rows[i].found() && !budget.Admit(rows[i].value().size()))) {
      response.set_cursor(EncodeCursor({.number = first + i}, kObjectsScope));
      break;
    }
    if (rows[i].found()) DecodeInto(*response.add_objects(), rows[i].value());
  }
  return response;
}

StatusOr<Reading> ShowObjects(const Standpoint& at, const v1::GetObjectsRequest& call) {
  Cursor next;
  if (!call.cursor().empty()) {
    KITH_ASSIGN_OR_RETURN(next, OpenCursor(call.cursor(), kObjectsScope, at.cluster_id));
  }
  Presenter presenter(at, TermsOf(call));
  Pager pager(presenter, kMaxPageRows);
  for (uint64_t i = next.number; std::cmp_less(i, call.ids_size()); ++i) {
    const v1::ObjectId& id = call.ids(static_cast<int>(i));
    StoredObject object;
    const auto judge = [&] { return presenter.JudgeById({id.user(), id.item()}, object); };
    const auto encode = [&](std::string& row) { return presenter.Encode(object, row); };
    if (!pager.Offer(v1::GetObjectsResponse::kObjectsFieldNumber, {.number = i + 1}, 0, judge,
                     encode))
      break;
  }
  return pager.Finish(kObjectsScope);
}

}  // namespace

void Check(Checker& check, const v1::GetObjectsRequest& call) {
  check.Ids(call.ids());
  CheckTerms(check, call);
}

StatusOr<Reading> Serve(const Query& query, const v1::GetObjectsRequest& call) {
  return ShowObjects(Standpoint::Of(query), call);
}

void Serve(FrontEndCall& front, const v1::GetObjectsRequest& call) {
  if (!call.viewer().user().empty()) return front.PassToMaster();
  if (!TermsOf(call).is_bare()) {
    return ShowFromFrontEnd(
        front, call.critical(), [&call](const Standpoint& at) { return ShowObjects(at, call); },
        [&front](StatusOr<std::string> body) {
          if (!body.ok()) return front.Fail(body.status());
          front.Finish({.response = EncodeResponse(front.request(), *std::move(body))});
        });
  }
  Router& router = front.router();
  const StatusOr<Cursor> cursor = DecodeCursorOrStart(call.cursor(), kObjectsScope);
  if (!cursor.ok()) return front.Fail(cursor.status());
  wire::Gather gather;
  gather.set_critical(call.critical());
  *gather.mutable_objects()->mutable_fields() = call.fields();
  for (uint64_t i = cursor->number; std::cmp_less(i, call.ids_size()); ++i) {
    gather.add_users(call.ids(static_cast<int>(i)).user());
    gather.add_items(call.ids(static_cast<int>(i)).item());
  }
  const auto rows = std::make_shared<std::vector<ObjectRow>>(gather.users_size());
  router.Scatter(
      std::move(gather), front.deadline(),
      [rows](ShardId /*shard*/, const wire::GatherReply& part, std::span<const uint32_t> indexes) {
        for (const ObjectRow& row : part.rows()) (*rows)[indexes[row.index()]] = row;
      },
      [rows, first = cursor->number, &front](const Status& status) {
        status.ok() ? front.Succeed(MakePage(*rows, first)) : front.Fail(status);
      },
      {.flow = front.flow()});
}

}  // namespace kith
