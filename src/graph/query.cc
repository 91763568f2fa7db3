#include "graph/query.h"

#include "calls/handlers.h"

namespace kith {

StatusOr<Reading> ServeRead(const Query& query, const v1::Request& request) {
  if (query.view.copy().is_deleting()) return NoSuchUser(query.view.user());
  return VisitCall(request, [&]<typename Call>(const Call& call) -> StatusOr<Reading> {
    if constexpr (kRulesOf<Call>.at_master && !kRulesOf<Call>.writes) return Serve(query, call);
    return InvalidArgument("a shard cannot run this kind of read");
  });
}

}  // namespace kith
