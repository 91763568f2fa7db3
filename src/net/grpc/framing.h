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
inline std::optional<WireField> TakeField(std::string_view& message);

void AppendVarintField(std::string& out, uint32_t number, uint64_t value);

// Appends a message field: the encoded fields of `head`, then `body` as its field `body_number`.
void AppendWrapped(std::string& out, uint32_t number, std::string_view head, uint32_t body_number,
                   std::string_view body);

// ---- Inline, since a client does little else with a feed. ----

namespace framing {

enum WireType { kVarint = 0, kFixed64 = 1, kBytes = 2, kFixed32 = 5 };
inline constexpr int kTypeBits = 3;
inline constexpr uint64_t kMaxFieldNumber = (1 << 29) - 1;

inline bool TakeVarint(std::string_view& in, uint64_t& value) {
  if (!in.empty() && static_cast<uint8_t>(in.front()) < 0x80) [[likely]] {
    value = static_cast<uint8_t>(in.front());
    in.remove_prefix(1);
    return true;
  }
  value = 0;
  for (int shift = 0; shift < 64 && !in.empty(); shift += 7) {
    const auto byte = static_cast<uint8_t>(in.front());
    in.remove_prefix(1);
    value |= uint64_t{byte & 0x7FU} << shift;
    if (byte < 0x80) return true;
  }
  return false;
}

}  // namespace framing

[[gnu::always_inline]] inline std::optional<WireField> TakeField(std::string_view& message) {
  std::string_view in = message;
  uint64_t tag = 0;
  if (!framing::TakeVarint(in, tag)) return std::nullopt;
  const uint64_t number = tag >> framing::kTypeBits;
  if (number == 0 || number > framing::kMaxFieldNumber) return std::nullopt;

  WireField field{.number = static_cast<uint32_t>(number)};
  uint64_t length = 0;
  switch (tag & ((1 << framing::kTypeBits) - 1)) {
    case framing::kVarint:
      if (!framing::TakeVarint(in, field.value)) return std::nullopt;
      break;
    case framing::kBytes:
      if (!framing::TakeVarint(in, length)) return std::nullopt;
      field.is_bytes = true;
      field.bytes = in.substr(0, length);
      break;
    case framing::kFixed64:
      length = 8;
      break;
    case framing::kFixed32:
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
