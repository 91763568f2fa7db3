// The front end's calls that have no one master to go to. A `call` lasts until `done` has run.
#pragma once

#include <string>
#include <vector>

#include "directory/router.h"

namespace kith {

void GetObjects(Router& router, const v1::GetObjectsRequest& call, Instant deadline,
                Callback<const StatusOr<v1::GetObjectsResponse>&> done);

void ListUsers(Router& router, const v1::ListUsersRequest& call, Instant deadline,
               Callback<const StatusOr<v1::ListUsersResponse>&> done);

void RouteUsers(Router& router, const v1::RouteUsersRequest& call, Instant deadline,
                Callback<const StatusOr<v1::RouteUsersResponse>&> done);

// Makes those of `users` that do not exist.
void MakeMissingUsers(Router& router, std::vector<std::string> users, std::string request_id,
                      Instant deadline, Callback<Status> done);

}  // namespace kith
