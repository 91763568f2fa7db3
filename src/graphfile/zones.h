// Time zones by name.
#pragma once

#include <cstdint>
#include <optional>
#include <string_view>

#include <absl/time/time.h>

namespace kith::graphfile {

// Minutes east of UTC of an abbreviation such as CET. Nothing for those with several common
// meanings, such as CST and IST.
std::optional<int> OffsetOfZone(std::string_view name);

// A zone of the system's database, whose offset depends on the date.
class Place {
 public:
  // `name` is like Europe/Berlin.
  static std::optional<Place> Find(std::string_view name);

  // Takes milliseconds since 1970 on the place's clocks. Of an hour that they repeat, it takes the
  // first.
  int64_t ToUtc(int64_t local_millis) const;

 private:
  absl::TimeZone zone_;
};

}  // namespace kith::graphfile
