#include "graphfile/zones.h"

#include <filesystem>
#include <string>
#include <utility>

#include "graphfile/text.h"

namespace kith::graphfile {

std::optional<int> OffsetOfZone(std::string_view name) {
  constexpr std::pair<std::string_view, int> kHours[] = {
      {"z", 0},    {"utc", 0},   {"gmt", 0},   {"wet", 0},   {"west", 1},  {"bst", 1},  {"cet", 1},
      {"cest", 2}, {"eet", 2},   {"eest", 3},  {"msk", 3},   {"hkt", 8},   {"sgt", 8},  {"jst", 9},
      {"kst", 9},  {"aest", 10}, {"aedt", 11}, {"nzst", 12}, {"nzdt", 13}, {"edt", -4}, {"est", -5},
      {"cdt", -5}, {"mdt", -6},  {"mst", -7},  {"pdt", -7},  {"pst", -8},  {"hst", -10}};
  const std::string lower = Lower(name);
  for (const auto& [zone, hours] : kHours) {
    if (zone == lower) return hours * 60;
  }
  return std::nullopt;
}

std::optional<Place> Place::Find(std::string_view name) {
  if (!Contains(name, "/") && name != "UTC") return std::nullopt;
  if (Contains(name, ".") || Contains(name, "//") || name.starts_with('/')) return std::nullopt;
  // Abseil remembers every name that it is asked for, and a file could have millions.
  const std::string path = "/usr/share/zoneinfo/" + std::string(name);
  Place place;
  if (std::error_code error; !std::filesystem::is_regular_file(path, error) ||
                             !absl::LoadTimeZone(std::string(name), &place.zone_)) {
    return std::nullopt;
  }
  return place;
}

int64_t Place::ToUtc(int64_t local_millis) const {
  const auto shown = absl::UTCTimeZone().At(absl::FromUnixMillis(local_millis));
  return absl::ToUnixMillis(zone_.At(shown.cs).pre + shown.subsecond);
}

}  // namespace kith::graphfile
