#pragma once

#include <functional>
#include <string>

#include "tools/kith/connection.h"

namespace kith::command {

// Reads something of every user, page by page, with many users in flight.
struct UserWalk {
  // A ScanUser or a ListAssociations.
  std::function<v1::Request(const std::string& user, const std::string& cursor)> request;
  // Given the users in order, and each one's pages together. Of a user that is deleted meanwhile,
  // it gets all the pages or none.
  std::function<Status(const std::string& user, const v1::Response& page, bool is_last)> visit;
  // Given those that are deleted meanwhile, even if they are made again, or were being. It may be
  // null.
  std::function<void(const std::string& user)> on_gone;
};

Status WalkUsers(const Connection& connection, const UserWalk& walk);

}  // namespace kith::command
