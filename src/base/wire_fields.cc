#include "base/wire_fields.h"

#include <cstring>

namespace kith {

void EndField(std::string& out, size_t start) {
  using wire_format::kUsualLengthBytes;
  std::string length;
  AppendVarint(length, out.size() - start);
  if (length.size() != kUsualLengthBytes)
    return void(out.replace(start - kUsualLengthBytes, kUsualLengthBytes, length));
  std::memcpy(&out[start - kUsualLengthBytes], length.data(), kUsualLengthBytes);
}

void AppendWrapped(std::string& out, uint32_t number, std::string_view head, uint32_t body_number,
                   std::string_view body) {
  std::string body_header;
  wire_format::AppendBytesHeader(body_header, body_number, body.size());
  wire_format::AppendBytesHeader(out, number, head.size() + body_header.size() + body.size());
  out.append(head).append(body_header).append(body);
}

}  // namespace kith
