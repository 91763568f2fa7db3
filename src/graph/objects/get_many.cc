// GetObjects, which has no one master: the front end asks each that has some of the objects.
#include "calls/checker.h"
#include "calls/cursor.h"
#include "calls/handlers.h"
#include "cluster/front_end_call.h"

namespace kith {
namespace {

constexpr std::string_view kObjectsScope = "get objects";

using ObjectRow = wire::GatherReply::Row;

v1::GetObjectsResponse MakePage(const std::vector<ObjectRow>& rows, uint64_t first) {
  v1::GetObjectsResponse response;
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

}  // namespace

void Check(Checker& check, const v1::GetObjectsRequest& call) {
  check.Ids(call.ids());
  check.FieldNames(call.fields());
}

void Serve(FrontEndCall& front, const v1::GetObjectsRequest& call) {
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
