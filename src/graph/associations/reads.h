#pragma once

#include <string>

#include "calls/cursor.h"
#include "graph/user_view.h"
#include "kith/v1/stream.pb.h"

namespace kith {

// Gives `visit` the rows of one page: each as an encoded v1::Association, and its place in the
// list. Returns the page's cursor. `scope` is that of the cursors taken and made.
StatusOr<std::string> ListAssociations(
    const UserView& view, const v1::ListAssociationsRequest& call, std::string_view scope,
    absl::FunctionRef<void(std::string_view association, const Cursor& place)> visit);

}  // namespace kith
