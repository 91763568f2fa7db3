#include "tools/kith/user_walk.h"

#include <algorithm>
#include "base/ids.h"
#include "base/limits.h"

namespace kith::command {
namespace {

// Each reply may be 3 MiB.
constexpr size_t kUsersInFlight = 128;

Status WalkPages(const Pipeline& pipeline, const UserWalk& walk, const std::string& user,
                 const StatusOr<v1::Response>& first) {
  StatusOr<v1::Response> later;
  for (const StatusOr<v1::Response>* page = &first;; page = &later) {
    if (absl::IsNotFound(page->status())) {
      if (walk.on_gone) walk.on_gone(user);
      return OkStatus();
    }
    KITH_RETURN_IF_ERROR(WithContext(page->status(), "user " + Quote(user)));
    const v1::Response& response = **page;
    const std::string& cursor = response.has_scan_user() ? response.scan_user().cursor()
                                                         : response.list_associations().cursor();
    KITH_RETURN_IF_ERROR(walk.visit(user, response, cursor.empty()));
    if (cursor.empty()) return OkStatus();
    later = pipeline.CallNow(walk.request(user, cursor));
  }
}

}  // namespace

Status WalkUsers(const Connection& connection, const UserWalk& walk) {
  Pipeline pipeline(connection, kUsersInFlight);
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

}  // namespace kith::command
