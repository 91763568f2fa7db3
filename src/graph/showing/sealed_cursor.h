// A page may end at a row that its viewer is not shown. Applications hand cursors to browsers, so
// such a one is *sealed*: encrypted under the cluster's id, which only callers of the API know.
#pragma once

#include "calls/cursor.h"

namespace kith {

// The cursor's text may have up to 4 KiB.
std::string SealCursor(const Cursor& cursor, std::string_view scope, std::string_view cluster_id);

// As DecodeCursor, for cursors that are sealed or not.
StatusOr<Cursor> OpenCursor(std::string_view encoded, std::string_view scope,
                            std::string_view cluster_id);

}  // namespace kith
