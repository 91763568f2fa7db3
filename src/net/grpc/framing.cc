#include "net/grpc/framing.h"

namespace kith {
namespace {

using framing::kBytes;
using framing::kTypeBits;
using framing::kVarint;

void AppendBytesHeader(std::string& out, uint32_t number, size_t length) {
  AppendVarint(out, number << kTypeBits | kBytes);
  AppendVarint(out, length);
}

}  // namespace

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
