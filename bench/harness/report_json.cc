#include <cmath>

#include <nlohmann/json.hpp>

#include "base/ids.h"
#include "bench/harness/report.h"

namespace kith::bench {
namespace {

using Json = nlohmann::ordered_json;

Json JsonObject(const Figures& figures) {
  constexpr double kRounding = 1e6;
  Json object = Json::object();
  for (const auto& [key, figure] : figures) {
    Json& value = object[key];
    std::visit([&value](const auto& held) { value = held; }, figure);
    if (value.is_number_float()) value = std::round(value.get<double>() * kRounding) / kRounding;
  }
  return object;
}

}  // namespace

std::string ToJson(const Report& report) {
  Json object = JsonObject(report.figures);
  for (const Table& table : report.tables) {
    Json& rows = object[table.name] = Json::array();
    for (const Figures& row : table.rows) rows.push_back(JsonObject(row));
  }
  return object.dump(-1, ' ', false, Json::error_handler_t::replace) + '\n';
}

StatusOr<std::map<std::string, std::string>> FlattenJson(const std::string& text) {
  const Json parsed = Json::parse(text, nullptr, /*allow_exceptions=*/false);
  if (!parsed.is_object()) return Internal("{} is not a JSON object", Quote(text));
  const Json flat = parsed.flatten();
  std::map<std::string, std::string> values;
  for (const auto& entry : flat.items()) {
    const Json& value = entry.value();
    values[entry.key()] = value.is_string() ? value.get<std::string>() : value.dump();
  }
  return values;
}

}  // namespace kith::bench
