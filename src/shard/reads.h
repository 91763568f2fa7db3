// The reads that one user's rows answer alone.
#pragma once

#include <string>

#include "kith/v1/stream.pb.h"
#include "shard/user_view.h"

namespace kith {

// The encoded v1::Response to GetObject, ListObjects, CountObjects, GetAssociations,
// ListAssociations, CountAssociations or ScanUser.
StatusOr<std::string> Read(const UserView& view, const v1::Request& request);

// `scope` is that of the cursors taken and made.
StatusOr<v1::ListAssociationsResponse> ListAssociations(const UserView& view,
                                                        const v1::ListAssociationsRequest& call,
                                                        std::string_view scope);
// The cursor for what follows `last` in its list.
std::string CursorAfter(const v1::Association& last, std::string_view scope);

}  // namespace kith
