#include "graphfile/bytes/encoding.h"

#include <iconv.h>

#include <algorithm>
#include <array>
#include <bitset>
#include <cerrno>
#include <cstdint>
#include <utility>

#include "base/ids.h"
#include "graphfile/text.h"

namespace kith::graphfile {
namespace {

using std::string_view_literals::operator""sv;

constexpr size_t kInspectedBytes = 4096;

// Owns an iconv descriptor that converts to UTF-8.
class Converter {
 public:
  explicit Converter(const std::string& from) : descriptor_(iconv_open("UTF-8", from.c_str())) {}
  ~Converter() {
    if (ok()) iconv_close(descriptor_);
  }
  Converter(const Converter&) = delete;
  Converter& operator=(const Converter&) = delete;

  bool ok() const { return reinterpret_cast<intptr_t>(descriptor_) != -1; }

  // Converts what it can, and advances both ranges. False if it stopped at an invalid character.
  bool Convert(std::string_view& in, std::span<char>& out) {
    char* from = const_cast<char*>(in.data());
    char* to = out.data();
    size_t unread = in.size();
    size_t room = out.size();
    const size_t result = iconv(descriptor_, &from, &unread, &to, &room);
    in = {from, unread};
    out = {to, room};
    return result != static_cast<size_t>(-1) || errno != EILSEQ;
  }

 private:
  iconv_t descriptor_;
};

class Transcoder final : public ByteSource {
 public:
  Transcoder(std::unique_ptr<ByteSource> input, const std::string& encoding)
      : input_(std::move(input)), encoding_(Printable(encoding)), converter_(encoding) {}

 private:
  // Every caller offers kSourceReadBytes, so there is always room for a character.
  StatusOr<size_t> Produce(std::span<char> out) override {
    constexpr size_t kLongestCharacterBytes = 16;
    while (true) {
      KITH_ASSIGN_OR_RETURN(const std::string_view in, input_->Peek(kLongestCharacterBytes));
      if (in.empty()) return 0;
      std::string_view unread = in;
      std::span<char> room = out;
      const bool valid = converter_.Convert(unread, room);
      const size_t consumed = in.size() - unread.size();
      input_->Skip(consumed);
      position_ += consumed;
      if (room.size() < out.size()) return out.size() - room.size();
      if (!valid) {
        return InvalidArgument("byte {} is not {}; name the file's encoding with --encoding",
                               position_ + 1, encoding_);
      }
      if (consumed == 0) return DataLoss("the {} text is cut short within a character", encoding_);
    }
  }

  const std::unique_ptr<ByteSource> input_;
  const std::string encoding_;
  Converter converter_;
  uint64_t position_ = 0;
};

std::string_view MarkedEncoding(std::string_view head) {
  if (head.starts_with("\xEF\xBB\xBF")) return "UTF-8";
  if (head.starts_with("\xFF\xFE\0\0"sv)) return "UTF-32LE";
  if (head.starts_with("\0\0\xFE\xFF"sv)) return "UTF-32BE";
  if (head.starts_with("\xFF\xFE")) return "UTF-16LE";
  if (head.starts_with("\xFE\xFF")) return "UTF-16BE";
  return {};
}

// Separators, digits and line ends are ASCII, so in UTF-16 many bytes on one side are zero.
std::string_view UnmarkedUtf16(std::string_view head) {
  std::array<size_t, 2> zeros = {};
  for (size_t i = 0; i < head.size(); ++i) zeros[i % 2] += head[i] == '\0' ? 1 : 0;
  const auto [fewer, more] = std::minmax(zeros[0], zeros[1]);
  if (more < 2 || more * 8 < head.size() || fewer * 4 > more) return {};
  return zeros[1] > zeros[0] ? "UTF-16LE" : "UTF-16BE";
}

// What to tell someone whose file begins so, or nothing.
std::string_view KnownBinary(std::string_view head) {
  constexpr std::pair<std::string_view, std::string_view> kSignatures[] = {
      {"PK\3\4", "a zip archive or a workbook; unpack it, or save the sheet as CSV"},
      {"\xD0\xCF\x11\xE0", "an Excel workbook; save the sheet as CSV"},
      {"BZh", "compressed with bzip2; pipe it through `bzip2 -dc`"},
      {"\xFD\x37zXZ", "compressed with xz; pipe it through `xz -dc`"},
      {"\x04\x22\x4D\x18", "compressed with lz4; pipe it through `lz4 -dc`"},
      {"7z\xBC\xAF", "a 7-Zip archive; unpack it"},
      {"PAR1", "a Parquet file; convert it to CSV"},
      {"SQLite format", "an SQLite database; export the table as CSV"}};
  for (const auto& [signature, advice] : kSignatures) {
    if (head.starts_with(signature)) return advice;
  }
  constexpr size_t kTarSignatureOffset = 257;
  if (head.size() > kTarSignatureOffset && head.substr(kTarSignatureOffset).starts_with("ustar")) {
    return "a tar archive; unpack it";
  }
  return {};
}

// A stray control character spoils only its row. Many of them mean that this is not text.
Status CheckIsText(std::string_view head) {
  std::bitset<' '> kinds;
  size_t controls = 0;
  for (const char c : head) {
    const auto byte = static_cast<uint8_t>(c);
    if (byte >= ' ' || c == '\t' || c == '\n' || c == '\r') continue;
    kinds.set(byte);
    ++controls;
  }
  if (const std::string_view advice = KnownBinary(head); controls > 0 && !advice.empty()) {
    return InvalidArgument("is {}", advice);
  }
  const bool many_kinds = kinds.count() >= 4 && controls * 50 > head.size();
  const bool many_zeros = kinds[0] && controls * 4 > head.size();
  if (many_kinds || many_zeros) return InvalidArgument("is a binary file, not text");
  return OkStatus();
}

StatusOr<std::string_view> Head(ByteSource& source) {
  KITH_ASSIGN_OR_RETURN(const std::string_view head, source.Peek(kInspectedBytes));
  return head.substr(0, kInspectedBytes);
}

// The UTF-8 of each byte from 0x80 up; empty for the five that Windows-1252 leaves unused.
std::array<std::string, 128> WesternCharacters() {
  std::array<std::string, 128> characters;
  Converter converter("WINDOWS-1252");
  for (size_t i = 0; converter.ok() && i < characters.size(); ++i) {
    const char byte = static_cast<char>(0x80 + i);
    std::array<char, 4> utf8 = {};
    std::string_view in(&byte, 1);
    std::span<char> room = utf8;
    converter.Convert(in, room);
    characters[i].assign(utf8.data(), utf8.size() - room.size());
  }
  return characters;
}

// The length of the UTF-8 character that `text` begins with, or 0.
size_t Utf8Size(std::string_view text) {
  const auto lead = static_cast<uint8_t>(text.front());
  if (lead < 0x80) return 1;
  const size_t size = lead < 0xE0 ? 2 : (lead < 0xF0 ? 3 : 4);
  return size <= text.size() && IsUtf8(text.substr(0, size)) ? size : 0;
}

// Western words have an accent here and there. Words of other scripts are all high bytes.
bool LooksWestern(std::string_view line) {
  for (size_t at = 0; at < line.size();) {
    size_t end = at;
    size_t run = 0;
    bool latin = false;
    while (end < line.size() && (IsLetter(line[end]) || !IsAscii(line[end]))) {
      const size_t size = Utf8Size(line.substr(end));
      run = size == 0 ? run + 1 : 0;
      if (run > 4) return false;
      latin = latin || IsLetter(line[end]);
      end += std::max<size_t>(size, 1);
    }
    if (!latin && end - at > 1 && !IsUtf8(line.substr(at, end - at))) return false;
    at = end + 1;
  }
  return true;
}

}  // namespace

bool IsKnownEncoding(const std::string& name) {
  // A slash would bring in iconv's options, which drop characters silently.
  return !Contains(name, "/") && Converter(name).ok();
}

StatusOr<std::string> Decode(std::unique_ptr<ByteSource>& source, const std::string& requested) {
  KITH_ASSIGN_OR_RETURN(std::string_view head, Head(*source));
  if (head.empty()) return InvalidArgument("is empty");
  std::string encoding(MarkedEncoding(head));
  if (encoding.empty()) encoding = requested;
  if (encoding.empty() && KnownBinary(head).empty()) encoding = UnmarkedUtf16(head);
  if (!IsOneOf(Lower(encoding), {"", "utf-8", "utf8"})) {
    if (!IsKnownEncoding(encoding)) {
      return FailedPrecondition("this system's iconv cannot read {}", Printable(encoding));
    }
    source = std::make_unique<Transcoder>(std::move(source), encoding);
    KITH_ASSIGN_OR_RETURN(head, Head(*source));
  }
  KITH_RETURN_IF_ERROR(CheckIsText(head));
  return encoding;
}

bool DecodeWestern(std::string_view line, std::string& out) {
  static const std::array<std::string, 128> kCharacters = WesternCharacters();
  if (!LooksWestern(line)) return false;
  out.clear();
  while (!line.empty()) {
    const size_t size = Utf8Size(line);
    const std::string_view character =
        size > 0 ? line.substr(0, size) : kCharacters[static_cast<uint8_t>(line.front()) - 0x80];
    if (character.empty()) return false;
    out += character;
    line.remove_prefix(std::max<size_t>(size, 1));
  }
  return true;
}

}  // namespace kith::graphfile
