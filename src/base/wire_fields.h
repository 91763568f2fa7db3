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
inline constexpr size_t kMaxVarintBytes = 10;

// The fields of a map's entry.
inline constexpr uint32_t kMapKeyNumber = 1;
inline constexpr uint32_t kMapValueNumber = 2;

struct WireField {
  uint32_t number = 0;
  bool is_bytes = false;
  uint64_t value = 0;      // Of a varint field.
  std::string_view bytes;  // Of a length-delimited one.
};

namespace wire_format {

enum WireType { kVarint = 0, kFixed64 = 1, kBytes = 2, kFixed32 = 5 };
inline constexpr int kTypeBits = 3;
inline constexpr size_t kUsualLengthBytes = 2;
inline constexpr uint64_t kMaxFieldNumber = (1 << 29) - 1;

constexpr uint32_t Tag(uint32_t number, WireType type) { return number << kTypeBits | type; }

inline void AppendBytesHeader(std::string& out, uint32_t number, size_t length) {
  AppendVarint(out, Tag(number, kBytes));
  AppendVarint(out, length);
}

}  // namespace wire_format

// Appends an integer field, even if it is 0: a field that has presence needs that.
inline void AppendVarintField(std::string& out, uint32_t number, uint64_t value) {
  AppendVarint(out, wire_format::Tag(number, wire_format::kVarint));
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

// These let a message be written straight into `out` as a field, before its length is known.
// BeginField returns where the message starts, for EndField.
inline size_t BeginField(std::string& out, uint32_t number) {
  AppendVarint(out, wire_format::Tag(number, wire_format::kBytes));
  for (size_t i = 0; i < wire_format::kUsualLengthBytes; ++i) out.push_back('\0');
  return out.size();
}
void EndField(std::string& out, size_t start);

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

  const uint64_t type = tag & ((1 << wire_format::kTypeBits) - 1);
  uint64_t value = 0;
  uint64_t length = 0;
  if (type == wire_format::kBytes) {
    if (!TryTakeVarint(in, length)) return std::nullopt;
  } else if (type == wire_format::kVarint) {
    if (!TryTakeVarint(in, value)) return std::nullopt;
  } else if (type == wire_format::kFixed64 || type == wire_format::kFixed32) {
    length = type == wire_format::kFixed64 ? sizeof(uint64_t) : sizeof(uint32_t);
  } else {
    return std::nullopt;
  }
  if (length > in.size()) return std::nullopt;
  message = {in.data() + length, in.size() - length};
  // It is made in place: copying one that was just filled in stalls the processor.
  const bool is_bytes = type == wire_format::kBytes;
  return std::optional<WireField>(std::in_place, static_cast<uint32_t>(number), is_bytes, value,
                                  in.substr(0, is_bytes ? length : 0));
}

}  // namespace kith
