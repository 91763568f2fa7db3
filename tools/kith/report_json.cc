#include <absl/strings/escaping.h>
#include <nlohmann/json.hpp>

#include "base/ids.h"
#include "tools/kith/report.h"

namespace kith::command {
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

}  // namespace kith::command
