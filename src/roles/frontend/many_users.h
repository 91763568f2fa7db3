// The front end's calls that have no one master to go to. A `call` lasts until `done` has run.
#pragma once

#include "cluster/router.h"

namespace kith {

void GetObjects(Router& router, const v1::GetObjectsRequest& call, Instant deadline,
                Callback<const StatusOr<v1::GetObjectsResponse>&> done);

void ListUsers(Router& router, const v1::ListUsersRequest& call, Instant deadline,
               Callback<const StatusOr<v1::ListUsersResponse>&> done);

void RouteUsers(Router& router, const v1::RouteUsersRequest& call, Instant deadline,
                Callback<const StatusOr<v1::RouteUsersResponse>&> done);

// Makes those of an AddAssociation's two users that do not exist. A repeat of the request does not
// bring back one that it made, and that has been deleted since.
void MakeMissingEnds(Router& router, const v1::Request& request, Instant deadline,
                     Callback<Status> done);

}  // namespace kith
