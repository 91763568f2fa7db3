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

namespace wire_format {

enum WireType { kVarint = 0, kFixed64 = 1, kBytes = 2, kFixed32 = 5 };
inline constexpr int kTypeBits = 3;
inline constexpr uint64_t kMaxFieldNumber = (1 << 29) - 1;

inline void AppendBytesHeader(std::string& out, uint32_t number, size_t length) {
  AppendVarint(out, number << kTypeBits | kBytes);
  AppendVarint(out, length);
}

}  // namespace wire_format

// Appends an integer field, even if it is 0: a field that has presence needs that.
inline void AppendVarintField(std::string& out, uint32_t number, uint64_t value) {
  AppendVarint(out, number << wire_format::kTypeBits | wire_format::kVarint);
  AppendVarint(out, value);
}

// Appends an integer field unless it is 0, as protobuf does for a field without presence.
inline void AppendNumberField(std::string& out, uint32_t number, uint64_t value) {
  if (value != 0) AppendVarintField(out, number, value);
}

// Appends a string, or an encoded message, as a field.
inline void AppendField(std::string& out, uint32_t number, std::string_view bytes) {
  wire_format::AppendBytesHeader(out, number, bytes.size());
  out.append(bytes);
}

// Appends a message field: the encoded fields of `head`, then `body` as its field `body_number`.
void AppendWrapped(std::string& out, uint32_t number, std::string_view head, uint32_t body_number,
                   std::string_view body);

// Removes the first field from `message`, which may be untrusted. Empty, with `message` unchanged,
// if there is no whole field there: so a message is well formed if it is empty once this has
// failed. It is inline because a client does little else with a feed.
[[gnu::always_inline]] inline std::optional<WireField> TakeField(std::string_view& message) {
  std::string_view in = message;
  uint64_t tag = 0;
  if (!TryTakeVarint(in, tag)) return std::nullopt;
  const uint64_t number = tag >> wire_format::kTypeBits;
  if (number == 0 || number > wire_format::kMaxFieldNumber) return std::nullopt;

  WireField field{.number = static_cast<uint32_t>(number)};
  uint64_t length = 0;
  switch (tag & ((1 << wire_format::kTypeBits) - 1)) {
    case wire_format::kVarint:
      if (!TryTakeVarint(in, field.value)) return std::nullopt;
      break;
    case wire_format::kBytes:
      if (!TryTakeVarint(in, length)) return std::nullopt;
      field.is_bytes = true;
      field.bytes = in.substr(0, length);
      break;
    case wire_format::kFixed64:
      length = 8;
      break;
    case wire_format::kFixed32:
      length = 4;
      break;
    default:
      return std::nullopt;
  }
  if (length > in.size()) return std::nullopt;
  message = in.substr(length);
  return field;
}

}  // namespace kith
