#include "calls/cursor.h"

#include <absl/strings/escaping.h>

#include "base/bytes.h"
#include "base/ids.h"
#include "base/limits.h"
#include "calls/errors.h"

namespace kith {
namespace {

// As the first byte, it also keeps the text from starting with a dash.
constexpr uint64_t kCursorFormat = 1;
constexpr size_t kChecksumBytes = 4;

}  // namespace

std::string EncodeCursor(const Cursor& cursor, std::string_view scope) {
  std::string bytes;
  AppendFixed(bytes, kCursorFormat, 1);
  AppendVarint(bytes, static_cast<uint64_t>(cursor.time));
  AppendVarint(bytes, cursor.number);
  AppendVarint(bytes, cursor.text.size());
  bytes += cursor.text;
  AppendFixed(bytes, StableHash(bytes, StableHash(scope)), kChecksumBytes);
  return absl::WebSafeBase64Escape(bytes);
}

StatusOr<Cursor> DecodeCursor(std::string_view encoded, std::string_view scope) {
  std::string bytes;
  if (encoded.size() <= kMaxCursorBytes && absl::WebSafeBase64Unescape(ToAbsl(encoded), &bytes)) {
    std::string_view rest = bytes;
    TakeFixed(rest, 1);
    Cursor cursor;
    cursor.time = static_cast<int64_t>(TakeVarint(rest));
    cursor.number = TakeVarint(rest);
    cursor.text = TakeBytes(rest, TakeVarint(rest));
    // This checks the format, the lengths and the checksum at once.
    if (EncodeCursor(cursor, scope) == encoded) return cursor;
  }
  return BadCursor();
}

Status BadCursor() {
  return Because(v1::Error::BAD_CURSOR,
                 InvalidArgument("the cursor is damaged, or belongs to another request"));
}

}  // namespace kith
