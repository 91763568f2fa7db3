#include "base/ids.h"

#include <algorithm>
#include <charconv>

#include <xxhash.h>

#include <absl/strings/ascii.h>

#include "base/limits.h"

namespace kith {
namespace {

struct CodePoint {
  char32_t value = 0;
  size_t bytes = 0;  // 0: not valid UTF-8.
};

CodePoint FirstCodePoint(std::string_view text) {
  const auto lead = static_cast<uint8_t>(text[0]);
  if (lead < 0x80) return {lead, 1};
  if (lead < 0xC2 || lead > 0xF4) return {};
  const size_t bytes = lead < 0xE0 ? 2 : (lead < 0xF0 ? 3 : 4);
  if (text.size() < bytes) return {};
  char32_t value = lead & (0x7FU >> bytes);
  for (size_t i = 1; i < bytes; ++i) {
    const auto next = static_cast<uint8_t>(text[i]);
    if ((next & 0xC0) != 0x80) return {};
    value = (value << 6) | (next & 0x3FU);
  }
  constexpr char32_t kSmallestOfLength[] = {0, 0, 0x80, 0x800, 0x10000};
  const bool surrogate = value >= 0xD800 && value <= 0xDFFF;
  if (value < kSmallestOfLength[bytes] || value > 0x10FFFF || surrogate) return {};
  return {value, bytes};
}

bool IsControl(char32_t c) { return c < 0x20 || (c >= 0x7F && c <= 0x9F); }

}  // namespace

Status ValidateUserId(std::string_view id) {
  if (id.empty()) return InvalidArgument("a user id cannot be empty");
  if (id.size() > kMaxUserIdBytes) {
    return InvalidArgument("user id {} has {} bytes; the limit is {}", Quote(id), id.size(),
                           kMaxUserIdBytes);
  }
  for (std::string_view rest = id; !rest.empty();) {
    const CodePoint next = FirstCodePoint(rest);
    if (next.bytes == 0) return InvalidArgument("user id {} is not UTF-8", Quote(id));
    if (IsControl(next.value)) {
      return InvalidArgument("user id {} contains a control character", Quote(id));
    }
    rest.remove_prefix(next.bytes);
  }
  return OkStatus();
}

Status ValidateName(std::string_view what, std::string_view name) {
  const auto allowed = [](char c) {
    return absl::ascii_isalnum(c) || c == '_' || c == '-' || c == '.';
  };
  if (!name.empty() && name.size() <= kMaxNameBytes && std::ranges::all_of(name, allowed)) {
    return OkStatus();
  }
  return InvalidArgument("{} {} is not 1 to {} letters, digits, '_', '-' or '.'", what, Quote(name),
                         kMaxNameBytes);
}

bool IsUtf8(std::string_view text) {
  while (!text.empty()) {
    const size_t bytes = FirstCodePoint(text).bytes;
    if (bytes == 0) return false;
    text.remove_prefix(bytes);
  }
  return true;
}

std::string Printable(std::string_view text) {
  std::string out;
  while (!text.empty()) {
    const CodePoint next = FirstCodePoint(text);
    if (next.bytes == 0 || IsControl(next.value)) {
      out += fmt::format("\\x{:02x}", static_cast<uint8_t>(text[0]));
      text.remove_prefix(1);
    } else {
      out += text.substr(0, next.bytes);
      text.remove_prefix(next.bytes);
    }
  }
  return out;
}

std::string Quote(std::string_view text) {
  if (text.size() <= kMaxUserIdBytes) return fmt::format("'{}'", Printable(text));
  constexpr size_t kShownBytes = 40;
  return fmt::format("'{}...'", Printable(text.substr(0, kShownBytes)));
}

void AppendJsonString(std::string_view text, std::string& out) {
  out += '"';
  for (size_t i = 0; i < text.size(); ++i) {
    const auto byte = static_cast<uint8_t>(text[i]);
    if (byte == '"' || byte == '\\') {
      out += '\\';
      out += text[i];
    } else if (byte == '\n') {
      out += "\\n";
    } else if (byte < 0x20 || byte == 0x7F) {
      out += fmt::format("\\u{:04x}", byte);
    } else if (byte == 0xC2 && i + 1 < text.size() && static_cast<uint8_t>(text[i + 1]) < 0xA0) {
      out += fmt::format("\\u{:04x}", static_cast<uint8_t>(text[++i]));
    } else {
      out += text[i];
    }
  }
  out += '"';
}

std::string FormatObjectId(std::string_view user, uint64_t item) {
  return fmt::format("{}/{}", user, item);
}

StatusOr<ParsedObjectId> ParseObjectId(std::string_view text) {
  const size_t slash = text.rfind('/');
  if (slash != std::string_view::npos) {
    ParsedObjectId id{.user = std::string(text.substr(0, slash))};
    const char* end = text.data() + text.size();
    const auto [stop, error] = std::from_chars(text.data() + slash + 1, end, id.item);
    if (error == std::errc() && stop == end) {
      KITH_RETURN_IF_ERROR(ValidateUserId(id.user));
      return id;
    }
  }
  return InvalidArgument("object id {} is not USER/ITEM, such as alice/7", Quote(text));
}

uint64_t StableHash(std::string_view bytes, uint64_t seed) {
  return XXH3_64bits_withSeed(bytes.data(), bytes.size(), seed);
}

}  // namespace kith
