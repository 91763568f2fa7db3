#include "rpc/grpc/framing.h"

namespace kith {
namespace {

enum WireType { kVarint = 0, kFixed64 = 1, kBytes = 2, kFixed32 = 5 };
constexpr int kTypeBits = 3;
constexpr uint64_t kMaxFieldNumber = (1 << 29) - 1;

bool TakeVarint(std::string_view& in, uint64_t& value) {
  value = 0;
  for (int shift = 0; shift < 64 && !in.empty(); shift += 7) {
    const auto byte = static_cast<uint8_t>(in.front());
    in.remove_prefix(1);
    value |= uint64_t{byte & 0x7FU} << shift;
    if (byte < 0x80) return true;
  }
  return false;
}

void AppendBytesHeader(std::string& out, uint32_t number, size_t length) {
  AppendVarint(out, number << kTypeBits | kBytes);
  AppendVarint(out, length);
}

}  // namespace

std::optional<WireField> TakeField(std::string_view& message) {
  std::string_view in = message;
  uint64_t tag = 0;
  if (!TakeVarint(in, tag)) return std::nullopt;
  const uint64_t number = tag >> kTypeBits;
  if (number == 0 || number > kMaxFieldNumber) return std::nullopt;

  WireField field{.number = static_cast<uint32_t>(number)};
  uint64_t length = 0;
  switch (tag & ((1 << kTypeBits) - 1)) {
    case kVarint:
      if (!TakeVarint(in, field.value)) return std::nullopt;
      break;
    case kBytes:
      if (!TakeVarint(in, length)) return std::nullopt;
      field.is_bytes = true;
      field.bytes = in.substr(0, length);
      break;
    case kFixed64:
      length = 8;
      break;
    case kFixed32:
      length = 4;
      break;
    default:
      return std::nullopt;
  }
  if (length > in.size()) return std::nullopt;
  message = in.substr(length);
  return field;
}

void AppendVarintField(std::string& out, uint32_t number, uint64_t value) {
  AppendVarint(out, number << kTypeBits | kVarint);
  AppendVarint(out, value);
}

void AppendWrapped(std::string& out, uint32_t number, std::string_view head, uint32_t body_number,
                   std::string_view body) {
  std::string body_header;
  AppendBytesHeader(body_header, body_number, body.size());
  AppendBytesHeader(out, number, head.size() + body_header.size() + body.size());
  out.append(head).append(body_header).append(body);
}

}  // namespace kith
