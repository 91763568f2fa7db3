// Integers and strings as bytes. The readers take from the front of a view, and are safe on any
// input. Those that cannot fail yield zeros past its end and leave it empty, so they are for bytes
// that Kith wrote or that a checksum vouches for.
#pragma once

#include <bit>
#include <cstdint>
#include <string>
#include <string_view>

namespace kith {

inline std::string_view TakeBytes(std::string_view& in, size_t count) {
  const std::string_view bytes = in.substr(0, count);
  in.remove_prefix(bytes.size());
  return bytes;
}

// The bytes are big-endian, so bytewise order is numeric order.
inline void AppendFixed(std::string& out, uint64_t value, size_t width) {
  char bytes[8];
  for (size_t i = 0; i < width; ++i) bytes[i] = static_cast<char>(value >> (8 * (width - 1 - i)));
  out.append(bytes, width);
}

inline uint64_t TakeFixed(std::string_view& in, size_t width) {
  uint64_t value = 0;
  for (const char byte : TakeBytes(in, width)) value = (value << 8) | static_cast<uint8_t>(byte);
  return value;
}

// A width and then that many bytes: short for small numbers, and still in numeric order.
inline void AppendOrdered(std::string& out, uint64_t value) {
  const size_t width = (std::bit_width(value) + 7) / 8;
  out.push_back(static_cast<char>(width));
  AppendFixed(out, value, width);
}

inline uint64_t TakeOrdered(std::string_view& in) { return TakeFixed(in, TakeFixed(in, 1)); }

// Varints are those of Protocol Buffers: seven bits to a byte, the lowest first.
inline void AppendVarint(std::string& out, uint64_t value) {
  for (; value >= 0x80; value >>= 7) out.push_back(static_cast<char>(value | 0x80));
  out.push_back(static_cast<char>(value));
}

// For untrusted input: false if the varint is cut short or has more than ten bytes.
[[gnu::always_inline]] inline bool TryTakeVarint(std::string_view& in, uint64_t& value) {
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

inline uint64_t TakeVarint(std::string_view& in) {
  uint64_t value = 0;
  TryTakeVarint(in, value);
  return value;
}

}  // namespace kith
