#include "graph/showing/counting.h"

namespace kith {
namespace {

// It has the fields of CountAssociationsResponse too.
std::string EncodeCountOf(uint64_t count, bool is_capped) {
  v1::CountObjectsResponse response;
  response.set_count(count);
  response.set_capped(is_capped);
  return response.SerializeAsString();
}

}  // namespace

Answered CountOwnRows(const UserView& view, std::string list, const v1::TimeRange& time,
                      uint32_t at_most) {
  if (!time.has_min() && !time.has_max()) {
    const uint64_t length = view.rows().Count(list);
    const bool is_capped = at_most != 0 && length > at_most;
    return {EncodeCountOf(is_capped ? at_most : length, is_capped)};
  }
  uint64_t count = 0;
  size_t bytes = 0;
  bool is_capped = false;
  RowRange(std::move(list), time, /*oldest_first=*/false)
      .Scan(view.rows(), [&](std::string_view /*key*/, std::string_view value) {
        is_capped = count == CeilingOf(at_most) || bytes >= kMaxPageReadBytes;
        count += is_capped ? 0 : 1;
        bytes += value.size();
        return !is_capped;
      });
  return {EncodeCountOf(count, is_capped)};
}

StatusOr<Reading> FinishCount(Pager& pager) {
  pager.body() = EncodeCountOf(pager.rows(), pager.has_more());
  return pager.Finish();
}

}  // namespace kith
