#include <algorithm>
#include <array>
#include <cstring>
#include <string>

#include <absl/strings/escaping.h>

#include "base/check.h"
#include "base/limits.h"
#include "calls/cursor.h"
#include "fuzz/targets.h"

namespace kith::fuzz {
namespace {

constexpr std::string_view kScope = "feed/alice";
constexpr size_t kMaxTextBytes = 256;

// Only the one spelling of a cursor is accepted.
void CheckDecoding(std::string_view encoded) {
  const StatusOr<Cursor> cursor = DecodeCursor(encoded, kScope);
  KITH_CHECK(cursor.ok() ? EncodeCursor(*cursor, kScope) == encoded
                         : cursor.status().code() == StatusCode::kInvalidArgument);
}

Cursor CursorFrom(std::string_view input) {
  std::array<char, 2 * sizeof(uint64_t)> numbers = {};
  input.remove_prefix(input.copy(numbers.data(), numbers.size()));
  Cursor cursor{.text = std::string(input.substr(0, kMaxTextBytes))};
  std::memcpy(&cursor.time, numbers.data(), sizeof(uint64_t));
  std::memcpy(&cursor.number, numbers.data() + sizeof(uint64_t), sizeof(uint64_t));
  return cursor;
}

}  // namespace

void FuzzCursor(std::string_view input) {
  CheckDecoding(input);
  CheckDecoding(absl::WebSafeBase64Escape(ToAbsl(input)));  // Gets past the first check.

  const Cursor cursor = CursorFrom(input);
  const std::string encoded = EncodeCursor(cursor, kScope);
  KITH_CHECK(encoded.size() <= kMaxCursorBytes && !encoded.starts_with('-'));
  KITH_CHECK(std::ranges::all_of(encoded, [](char c) {
    return (c >= '0' && c <= '9') || ((c | 0x20) >= 'a' && (c | 0x20) <= 'z') || c == '-' ||
           c == '_';
  }));
  const StatusOr<Cursor> decoded = DecodeCursor(encoded, kScope);
  KITH_CHECK(decoded.ok() && *decoded == cursor);
  KITH_CHECK(
      !DecodeCursor(std::string_view(encoded).substr(0, cursor.number % encoded.size()), kScope)
           .ok());
}

}  // namespace kith::fuzz
