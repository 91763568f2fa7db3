#include "datasets/build/input.h"

#include <absl/strings/ascii.h>
#include <absl/strings/match.h>

#include <nlohmann/json.hpp>

#include "base/bytes.h"
#include "datasets/format/layout.h"
#include "graphfile/decompress.h"
#include "graphfile/encoding.h"

namespace kith::dataset {
namespace {

constexpr size_t kBlockBytes = 512 * kKiB;
// Leaves room for a value of the largest size, with every byte escaped.
constexpr size_t kMaxRecordTextBytes = 7 * kMaxDatasetValueBytes;
constexpr size_t kNone = std::string_view::npos;

struct Fields {
  std::string_view key;
  std::string_view value;
  // These hold the key and the value if they had escapes to undo.
  std::string key_text;
  std::string value_text;
};

uint64_t CountLines(std::string_view text) {
  uint64_t lines = 0;
  for (size_t at = text.find('\n'); at != kNone; at = text.find('\n', at + 1)) ++lines;
  return lines;
}

// The line end that closes the record at the start of `text`.
size_t EndOfRecord(std::string_view text, Format format) {
  bool quoted = false;
  for (size_t start = 0;;) {
    const size_t end = text.find('\n', start);
    if (format != Format::kCsv || end == kNone) return end;
    const std::string_view line = text.substr(start, end - start);
    for (size_t at = line.find('"'); at != kNone; at = line.find('"', at + 1)) quoted = !quoted;
    if (!quoted) return end;
    start = end + 1;
  }
}

// The size of the whole records in `text`.
size_t WholeRecords(std::string_view text, Format format) {
  if (format != Format::kCsv) return text.rfind('\n') + 1;
  size_t size = 0;
  for (size_t end = 0; (end = EndOfRecord(text.substr(size), format)) != kNone;) size += end + 1;
  return size;
}

// Tells UTF-16 by its byte-order mark, or by a zero in every other byte of the first characters.
bool LooksLikeUtf16(std::string_view start) {
  if (start.starts_with("\xFF\xFE") || start.starts_with("\xFE\xFF")) return true;
  constexpr size_t kBytesCompared = 8;
  for (size_t i = 1; i < std::min(start.size(), kBytesCompared); ++i) {
    if ((start[i] == '\0') == (start[i - 1] == '\0')) return false;
  }
  return start.size() >= kBytesCompared;
}

bool IsWord(std::string_view field, const char* word) {
  return absl::EqualsIgnoreCase(absl::StripAsciiWhitespace(ToAbsl(field)), word);
}

Status ParseTsv(std::string_view record, Fields& fields) {
  const size_t tab = record.find('\t');
  if (tab == kNone)
    return InvalidArgument(
        "there is no tab between a key and a value in {}; --format names other formats",
        Quote(record));
  fields.key = record.substr(0, tab);
  fields.value = record.substr(tab + 1);
  return OkStatus();
}

StatusOr<std::string_view> TakeCsvField(std::string_view& record, std::string& text) {
  if (!record.starts_with('"')) {
    const std::string_view field = TakeBytes(record, record.find(','));
    if (field.find('"') != kNone)
      return InvalidArgument("a field with a quote in it must itself be quoted");
    return field;
  }
  text.clear();
  for (record.remove_prefix(1);; text += TakeBytes(record, 1)) {
    const size_t quote = record.find('"');
    if (quote == kNone) return InvalidArgument("a quote is not closed");
    text += TakeBytes(record, quote);
    record.remove_prefix(1);
    if (!record.starts_with('"')) return text;
  }
}

Status ParseCsv(std::string_view record, Fields& fields) {
  KITH_ASSIGN_OR_RETURN(fields.key, TakeCsvField(record, fields.key_text));
  if (TakeBytes(record, 1) != ",")
    return InvalidArgument("there is no comma after the key {}", Quote(fields.key));
  KITH_ASSIGN_OR_RETURN(fields.value, TakeCsvField(record, fields.value_text));
  if (!record.empty())
    return InvalidArgument(
        "there is more than a key and a value; a value with a comma must be quoted");
  return OkStatus();
}

// From valid JSON, takes the next name or value of an object as it is written, and the mark after
// it.
std::string_view TakeJsonPart(std::string_view& text) {
  size_t end = 0;
  for (int depth = 0; depth > 0 || std::string_view(":,}").find(text[end]) == kNone; ++end) {
    if (text[end] == '{' || text[end] == '[') ++depth;
    if (text[end] == '}' || text[end] == ']') --depth;
    if (text[end] != '"') continue;
    for (++end; text[end] != '"'; ++end) end += text[end] == '\\' ? 1 : 0;
  }
  const absl::string_view part = absl::StripAsciiWhitespace(ToAbsl(TakeBytes(text, end)));
  text.remove_prefix(1);
  return {part.data(), part.size()};
}

// A string's contents. Anything else stays as it is written, so long numbers stay exact.
std::string_view ContentOfJson(std::string_view part, std::string& text) {
  if (!part.starts_with('"')) return part;
  if (part.find('\\') == kNone) return part.substr(1, part.size() - 2);
  return text = nlohmann::json::parse(part).get<std::string>();
}

Status ParseJsonLine(std::string_view record, Fields& fields) {
  const absl::string_view trimmed = absl::StripAsciiWhitespace(ToAbsl(record));
  record = {trimmed.data(), trimmed.size()};
  if (!record.starts_with('{') || record.find('\0') != kNone || !nlohmann::json::accept(record)) {
    return InvalidArgument("{} is not a JSON object", Quote(record));
  }
  std::string_view key;
  std::string_view value;
  std::string name_text;
  for (record.remove_prefix(1); !record.empty();) {
    const std::string_view name = ContentOfJson(TakeJsonPart(record), name_text);
    const std::string_view part = record.empty() ? "" : TakeJsonPart(record);
    if (name == "key") key = part;
    if (name == "value") value = part;
  }
  if (key.empty() || value.empty())
    return InvalidArgument(R"(the object needs a "key" and a "value")");
  if (key[0] != '"' && key[0] != '-' && !absl::ascii_isdigit(key[0]))
    return InvalidArgument("a key is a string or a number");
  fields.key = ContentOfJson(key, fields.key_text);
  fields.value = ContentOfJson(value, fields.value_text);
  return OkStatus();
}

Status ParseFields(std::string_view record, const Input::Options& options, Fields& fields) {
  const Format format = options.format;
  const auto parse = format == Format::kTsv   ? ParseTsv
                     : format == Format::kCsv ? ParseCsv
                                              : ParseJsonLine;
  KITH_RETURN_IF_ERROR(parse(record, fields));
  if (fields.value.size() > options.max_value_bytes) {
    return InvalidArgument("the value has {} bytes, over the limit of {}", fields.value.size(),
                           options.max_value_bytes);
  }
  return ValidateDatasetKey(fields.key);
}

}  // namespace

Format FormatOfName(std::string_view path) {
  for (const std::string_view ending : {".gz", ".zst"}) {
    if (path.ends_with(ending)) path.remove_suffix(ending.size());
  }
  const auto ends_with = [&](const char* ending) {
    return absl::EndsWithIgnoreCase(ToAbsl(path), ending);
  };
  if (ends_with(".jsonl") || ends_with(".ndjson") || ends_with(".json")) return Format::kJsonLines;
  return ends_with(".csv") ? Format::kCsv : Format::kTsv;
}

StatusOr<std::unique_ptr<Input>> Input::Open(const std::string& path, const Options& options) {
  auto input = std::make_unique<Input>();
  input->options_ = options;
  KITH_ASSIGN_OR_RETURN(auto stored, graphfile::OpenFile(path));
  input->stored_ = stored.get();
  input->source_ = std::move(stored);
  KITH_RETURN_IF_ERROR(graphfile::MaybeDecompress(input->source_));
  KITH_ASSIGN_OR_RETURN(const std::string_view start,
                        input->source_->Peek(graphfile::kSourceReadBytes));
  // Only a byte-order mark or UTF-16 is decoded. Otherwise keys and values are any bytes.
  if (start.starts_with("\xEF\xBB\xBF")) {
    input->source_->Skip(3);
  } else if (LooksLikeUtf16(start)) {
    KITH_RETURN_IF_ERROR(graphfile::Decode(input->source_, ""));
  }
  KITH_ASSIGN_OR_RETURN(const std::string_view text,
                        input->source_->Peek(graphfile::kSourceReadBytes));
  if (text.find('\n') == kNone && text.find('\r') != text.rfind('\r')) {
    return InvalidArgument(
        "the lines end in a carriage return alone; convert them with tr '\\r' '\\n'");
  }
  return input;
}

StatusOr<bool> Input::Next(Block& block) {
  std::string& text = block.text;
  size_t size = rest_.size();
  text.resize(std::max(text.size(), size));
  rest_.copy(text.data(), size);
  size_t whole = 0;
  while (whole == 0) {
    if (size > kMaxRecordTextBytes) {
      return InvalidArgument("line {}: the record is over {} MiB long{}", next_line_,
                             kMaxRecordTextBytes / kMiB,
                             options_.format == Format::kCsv ? ", or a quote is not closed" : "");
    }
    text.resize(size + kBlockBytes);
    size_t added = 1;
    while (size < text.size() && added > 0) {
      KITH_ASSIGN_OR_RETURN(added, source_->Read(std::span(text).subspan(size)));
      size += added;
    }
    if (size == 0) return false;
    whole = added == 0 ? size : WholeRecords(text, options_.format);
  }
  rest_.assign(text, whole, size - whole);
  text.resize(whole);
  block.first_line = std::exchange(next_line_, next_line_ + CountLines(text));
  return true;
}

Status Input::Parse(const Block& block, Visit visit) const {
  Fields fields;
  uint64_t next_line = block.first_line;
  for (std::string_view text = block.text; !text.empty(); TakeBytes(text, 1)) {
    std::string_view record = TakeBytes(text, EndOfRecord(text, options_.format));
    const uint64_t line = next_line;
    next_line += 1 + (options_.format == Format::kCsv ? CountLines(record) : 0);
    if (record.ends_with('\r')) record.remove_suffix(1);
    if (record.empty() || (line == 1 && options_.header)) continue;
    if (const Status parsed = ParseFields(record, options_, fields); !parsed.ok()) {
      return WithContext(parsed, fmt::format("line {}", line));
    }
    if (line == 1 && options_.format == Format::kCsv) {
      if (IsWord(fields.key, "key") && IsWord(fields.value, "value")) continue;
      if (record == "sep=," || (IsWord(fields.key, "value") && IsWord(fields.value, "key"))) {
        return InvalidArgument(
            "line 1: {} is not a record, and the only heading known is key,value", Quote(record));
      }
    }
    KITH_RETURN_IF_ERROR(visit(line, fields.key, fields.value));
  }
  return OkStatus();
}

}  // namespace kith::dataset
