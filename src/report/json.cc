#include "report/json.h"

#include <absl/strings/escaping.h>
#include <nlohmann/json.hpp>

#include "base/ids.h"

namespace kith::report {
namespace {

using Json = nlohmann::ordered_json;

struct JsonOf {
  template <typename Scalar>
  Json operator()(Scalar scalar) const {
    return scalar;
  }
  Json operator()(Time time) const { return time.millis; }
  Json operator()(const std::string& text) const {
    if (IsUtf8(text)) return text;
    return Json::object({{"base64", absl::Base64Escape(text)}});
  }
  Json operator()(const List& list) const {
    Json json = Json::array();
    for (const Value& value : list) json.push_back(std::visit(*this, value.data));
    return json;
  }
  Json operator()(const Record& record) const {
    Json json = Json::object();
    for (const auto& [key, value] : record) json[key] = std::visit(*this, value.data);
    return json;
  }
};

}  // namespace

std::string ToJson(const Record& record) {
  return JsonOf{}(record).dump(-1, ' ', false, Json::error_handler_t::replace);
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

}  // namespace kith::report
