#include "cluster/meta/change.h"

#include <set>
#include <string_view>

namespace kith {

Status ValidateChange(const MetaChange& change) {
  const size_t operations = change.puts.size() + change.erase_ranges.size();
  if (operations > kMaxMetaChangeOperations) {
    return InvalidArgument("a metadata change has {} operations; the limit is {}", operations,
                           kMaxMetaChangeOperations);
  }
  size_t bytes = 0;
  std::set<std::string_view> keys;
  for (const auto& [key, value] : change.puts) {
    bytes += key.size() + value.size();
    if (!keys.insert(key).second) {
      return InvalidArgument("a metadata change puts {} twice", Quote(key));
    }
  }
  for (const auto& [from, to] : change.erase_ranges) {
    bytes += from.size() + to.size();
    if (const auto key = keys.lower_bound(from); key != keys.end() && *key < to) {
      return InvalidArgument("a metadata change both puts and erases {}", Quote(*key));
    }
  }
  if (bytes > kMaxMetaChangeBytes) {
    return InvalidArgument("a metadata change has {} bytes; the limit is {}", bytes,
                           kMaxMetaChangeBytes);
  }
  return OkStatus();
}

}  // namespace kith
