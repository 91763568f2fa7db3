// The opaque strings by which a caller asks for the next page.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "base/status.h"

namespace kith {

// Where a page ended. Each kind of call uses the parts that it needs.
struct Cursor {
  int64_t time = 0;
  uint64_t number = 0;
  std::string text;  // Any bytes, at most 256.

  bool operator==(const Cursor&) const = default;
};

// `scope` names the list being paged. The result is safe in URLs and on command lines.
std::string EncodeCursor(const Cursor& cursor, std::string_view scope);

// InvalidArgument if `encoded` is damaged or was made for another scope. A caller can forge a
// cursor, so its parts are still untrusted.
StatusOr<Cursor> DecodeCursor(std::string_view encoded, std::string_view scope);

Status BadCursor();

// As DecodeCursor, but an empty text is the cursor of the first page.
inline StatusOr<Cursor> DecodeCursorOrStart(std::string_view text, std::string_view scope) {
  if (text.empty()) return Cursor();
  return DecodeCursor(text, scope);
}

}  // namespace kith
