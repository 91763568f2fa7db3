// Protobuf fields, read and written directly, so that an encoded message can be put into another or
// taken out of it without being parsed.
#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "base/bytes.h"

namespace kith {

// The most that a field's number and its length or numeric value take.
inline constexpr size_t kMaxFieldHeaderBytes = 16;

struct WireField {
  uint32_t number = 0;
  bool is_bytes = false;
  uint64_t value = 0;      // Of a varint field.
  std::string_view bytes;  // Of a length-delimited one.
};

// Removes the first field from `message`. Empty, with `message` unchanged, if there is no whole
// field there: so a message is well framed if it is empty once this has failed.
std::optional<WireField> TakeField(std::string_view& message);

void AppendVarintField(std::string& out, uint32_t number, uint64_t value);

// Appends a message field: the encoded fields of `head`, then `body` as its field `body_number`.
void AppendWrapped(std::string& out, uint32_t number, std::string_view head, uint32_t body_number,
                   std::string_view body);

}  // namespace kith
