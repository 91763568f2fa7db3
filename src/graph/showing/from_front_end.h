#pragma once

#include "cluster/front_end_call.h"
#include "graph/showing/sources.h"

namespace kith {

using PageHandler = std::function<StatusOr<Reading>(const Standpoint&)>;

// Runs a page's handler with no copies at hand, for as many rounds as it takes. `done` gets the
// body of its response, perhaps inside the call.
void ShowFromFrontEnd(FrontEndCall& front, bool critical, PageHandler handler,
                      Callback<StatusOr<std::string>> done,
                      std::shared_ptr<const Fetched> fetched = nullptr);

}  // namespace kith
