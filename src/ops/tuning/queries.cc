#include "ops/tuning/queries.h"

#include <unordered_map>

#include "base/ids.h"
#include "graphfile/query_log.h"

namespace kith::ops {

StatusOr<std::vector<placement::Query>> ReadQueries(Observer& observer, const std::string& path,
                                                    std::span<const std::string> users) {
  std::unordered_map<std::string_view, placement::UserIndex> places;
  for (placement::UserIndex user = 0; user < users.size(); ++user) places[users[user]] = user;
  std::vector<placement::Query> queries;
  uint64_t unknown = 0;
  const Status status = graphfile::ReadQueryLog(path, [&](std::span<const std::string_view> ids) {
    placement::Query query;
    for (const std::string_view id : ids) {
      if (const auto place = places.find(id); place != places.end()) query.push_back(place->second);
    }
    unknown += ids.size() - query.size();
    if (!query.empty()) queries.push_back(std::move(query));
  });
  KITH_RETURN_IF_ERROR(WithContext(status, Printable(path)));
  if (unknown > 0) {
    observer.Note(fmt::format("{} ids in the log are not users, and are left out.", unknown));
  }
  return queries;
}

}  // namespace kith::ops
