#include "graphfile/formats/json_value.h"

#include <cstdint>
#include <utility>

#include <nlohmann/json.hpp>

#include "base/ids.h"
#include "base/limits.h"

namespace kith::graphfile {
namespace {

constexpr size_t kMaxDepth = 8;
// A line may hold twice as many values as the largest object needs.
constexpr size_t kMaxValues = 2 * (2 * kMaxFields + kMaxAudienceUsers);

class TreeBuilder final : public nlohmann::json::json_sax_t {
 public:
  using Type = JsonValue::Type;

  StatusOr<JsonValue> Finish() && {
    if (!status_.ok()) return status_;
    return std::move(root_);
  }

  bool null() override { return Add(Type::kNull, {}); }
  bool boolean(bool value) override { return Add(Type::kBoolean, value ? "true" : "false"); }
  bool number_integer(int64_t value) override { return Add(Type::kNumber, std::to_string(value)); }
  bool number_unsigned(uint64_t value) override {
    return Add(Type::kNumber, std::to_string(value));
  }
  bool number_float(double /*value*/, const std::string& text) override {
    return Add(Type::kNumber, text);
  }
  bool string(std::string& text) override { return Add(Type::kString, std::move(text)); }
  bool binary(binary_t& /*value*/) override { return false; }
  bool key(std::string& text) override {
    key_ = std::move(text);
    return true;
  }
  bool start_object(size_t /*size*/) override { return Add(Type::kObject, {}); }
  bool start_array(size_t /*size*/) override { return Add(Type::kArray, {}); }
  bool end_object() override { return Close(); }
  bool end_array() override { return Close(); }

  bool parse_error(size_t position, const std::string& token,
                   const nlohmann::json::exception& /*error*/) override {
    status_ = InvalidArgument("not valid JSON at byte {}, near {}", position, Quote(token));
    return false;
  }

 private:
  bool Add(Type type, std::string text) {
    if (++values_ > kMaxValues || open_.size() > kMaxDepth) {
      status_ = InvalidArgument("the JSON has more values or levels than any record");
      return false;
    }
    JsonValue& value = open_.empty() ? root_ : open_.back()->children.emplace_back();
    value = {type, std::exchange(key_, {}), std::move(text)};
    if (type == Type::kObject || type == Type::kArray) open_.push_back(&value);
    return true;
  }

  bool Close() {
    open_.pop_back();
    return true;
  }

  JsonValue root_;
  std::vector<JsonValue*> open_;
  std::string key_;
  size_t values_ = 0;
  Status status_;
};

}  // namespace

StatusOr<JsonValue> ParseJson(std::string_view text) {
  // The parser would take a NUL for the end, and ignore what follows.
  if (const size_t nul = text.find('\0'); nul != std::string_view::npos) {
    return InvalidArgument("not valid JSON at byte {}, which is NUL", nul + 1);
  }
  TreeBuilder builder;
  nlohmann::json::sax_parse(text, &builder);
  return std::move(builder).Finish();
}

}  // namespace kith::graphfile
