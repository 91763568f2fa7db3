// Ranked feeds. Scores change between pages, so a cursor cannot be a place in their order. It lists
// the candidates that are left instead, and each page ranks those afresh.
#pragma once

#include "graph/showing/presenter.h"

namespace kith {

StatusOr<Reading> ReadRanked(const Query& query, const v1::FeedRequest& call, Presenter& presenter);

}  // namespace kith
