#include "ops/export/user_walk.h"

#include <algorithm>

#include "base/ids.h"
#include "base/limits.h"
#include "ops/export/page_spool.h"
#include "ops/pipeline.h"

namespace kith::ops {
namespace {

// Each reply may be 3 MiB.
constexpr size_t kUsersInFlight = 128;

const std::string& CursorOf(const v1::Response& page) {
  return page.has_scan_user() ? page.scan_user().cursor() : page.list_associations().cursor();
}

StatusOr<v1::Response> ScanProfile(const Pipeline& pipeline, const std::string& user) {
  v1::Request request;
  request.mutable_scan_user()->set_user(user);
  request.mutable_scan_user()->set_limit(1);
  return pipeline.CallNow(request);
}

Status CheckSameUser(const v1::Response& earlier, const v1::Response& later) {
  if (earlier.scan_user().incarnation() == later.scan_user().incarnation()) return OkStatus();
  return NotFound("it has been deleted and made again");
}

// NotFound unless the pages are all of one incarnation of the user.
Status ReadAllPages(const Pipeline& pipeline, const UserWalk& walk, const std::string& user,
                    v1::Response page, PageSpool& spool) {
  // The pages of a list name no incarnation, so they are read between two that do.
  const bool is_list = !page.has_scan_user();
  v1::Response before;
  if (is_list) {
    KITH_ASSIGN_OR_RETURN(before, ScanProfile(pipeline, user));
    KITH_ASSIGN_OR_RETURN(page, pipeline.CallNow(walk.request(user, "")));
  }
  while (true) {
    KITH_RETURN_IF_ERROR(spool.Add(page));
    if (CursorOf(page).empty()) break;
    KITH_ASSIGN_OR_RETURN(v1::Response next, pipeline.CallNow(walk.request(user, CursorOf(page))));
    KITH_RETURN_IF_ERROR(CheckSameUser(page, next));
    page = std::move(next);
  }
  if (!is_list) return OkStatus();
  KITH_ASSIGN_OR_RETURN(const v1::Response after, ScanProfile(pipeline, user));
  return CheckSameUser(before, after);
}

Status WalkPages(const Pipeline& pipeline, const UserWalk& walk, const std::string& user,
                 const StatusOr<v1::Response>& first) {
  if (first.ok() && CursorOf(*first).empty()) return walk.visit(user, *first, /*is_last=*/true);
  PageSpool spool;
  const Status read =
      first.ok() ? ReadAllPages(pipeline, walk, user, *first, spool) : first.status();
  if (absl::IsNotFound(read)) {
    if (walk.on_gone) walk.on_gone(user);
    return OkStatus();
  }
  KITH_RETURN_IF_ERROR(WithContext(read, "user " + Quote(user)));
  return spool.ForEach(
      [&](const v1::Response& page) { return walk.visit(user, page, CursorOf(page).empty()); });
}

}  // namespace

Status WalkUser(const Caller& caller, const UserWalk& walk, const std::string& user) {
  const Pipeline pipeline(caller, 1);
  return WalkPages(pipeline, walk, user, pipeline.CallNow(walk.request(user, "")));
}

Status WalkUsers(const Caller& caller, const UserWalk& walk) {
  Pipeline pipeline(caller, kUsersInFlight);
  v1::Request list;
  list.mutable_list_users()->set_limit(kMaxPageRows);
  do {
    KITH_ASSIGN_OR_RETURN(const v1::Response page, pipeline.CallNow(list));
    if (walk.on_gone) std::ranges::for_each(page.list_users().deleting(), walk.on_gone);
    for (const std::string& user : page.list_users().users()) {
      KITH_RETURN_IF_ERROR(pipeline.Send(walk.request(user, ""), [&, user](const auto& first) {
        return WalkPages(pipeline, walk, user, first);
      }));
    }
    list.mutable_list_users()->set_cursor(page.list_users().cursor());
  } while (!list.list_users().cursor().empty());
  return pipeline.Finish();
}

}  // namespace kith::ops
