#pragma once

#include <functional>
#include <string>

#include "ops/caller.h"

namespace kith::ops {

// Reads something of every user, page by page, with many users in flight.
struct UserWalk {
  // Makes the call for one page: a ScanUser or a ListAssociations.
  std::function<v1::Request(const std::string& user, const std::string& cursor)> request;
  // Given the users in order, and each one's pages together. Of a user that is deleted meanwhile,
  // it gets all the pages or none.
  std::function<Status(const std::string& user, const v1::Response& page, bool is_last)> visit;
  // Given each user that is deleted during the walk, even if it is made again, and each whose
  // deletion was under way. It may be null.
  std::function<void(const std::string& user)> on_gone;
};

Status WalkUsers(const Caller& caller, const UserWalk& walk);
// The same for one user.
Status WalkUser(const Caller& caller, const UserWalk& walk, const std::string& user);

}  // namespace kith::ops
