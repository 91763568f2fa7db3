#include "datasets/build/input.h"

#include <absl/strings/ascii.h>
#include <absl/strings/match.h>

#include <nlohmann/json.hpp>

#include "base/bytes.h"
#include "datasets/build/heading.h"
#include "datasets/format/layout.h"
#include "graphfile/bytes/decompress.h"
#include "graphfile/bytes/encoding.h"
#include "graphfile/table/separator.h"
#include "graphfile/text.h"

namespace kith::dataset {
namespace {

constexpr size_t kBlockBytes = 512 * kKiB;
// Leaves room for a value of the largest size, with every byte escaped.
constexpr size_t kMaxRecordTextBytes = 7 * kMaxDatasetValueBytes;
constexpr size_t kSampleRecords = 100;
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

StatusOr<std::string_view> TakeCsvField(std::string_view& record, char separator,
                                        std::string& text) {
  if (!record.starts_with('"')) {
    const std::string_view field = TakeBytes(record, record.find(separator));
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

Status ParseCsv(std::string_view record, char separator, Fields& fields) {
  KITH_ASSIGN_OR_RETURN(fields.key, TakeCsvField(record, separator, fields.key_text));
  if (TakeBytes(record, 1) != std::string_view(&separator, 1)) {
    return InvalidArgument("there is no {} after the key {}; see --separator",
                           graphfile::Singular(graphfile::SeparatorName(separator)),
                           Quote(fields.key));
  }
  KITH_ASSIGN_OR_RETURN(fields.value, TakeCsvField(record, separator, fields.value_text));
  if (!record.empty())
    return InvalidArgument("there is more than a key and a value; a value with a {} must be quoted",
                           graphfile::Singular(graphfile::SeparatorName(separator)));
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
  KITH_RETURN_IF_ERROR(format == Format::kTsv   ? ParseTsv(record, fields)
                       : format == Format::kCsv ? ParseCsv(record, *options.separator, fields)
                                                : ParseJsonLine(record, fields));
  if (fields.value.size() > options.max_value_bytes) {
    return InvalidArgument("the value has {} bytes, over the limit of {}", fields.value.size(),
                           options.max_value_bytes);
  }
  return ValidateDatasetKey(fields.key);
}

// A line of blanks, or an empty row of a spreadsheet.
bool IsEmpty(std::string_view record, Format format) {
  return record.find_first_not_of(format == Format::kCsv ? " \t,;" : " \t") == kNone;
}

// Removes the next record, and returns it without its line end.
std::string_view TakeRecord(std::string_view& text, Format format) {
  std::string_view record = TakeBytes(text, EndOfRecord(text, format));
  TakeBytes(text, 1);
  if (record.ends_with('\r')) record.remove_suffix(1);
  return record;
}

StatusOr<char> FindSeparator(std::span<const std::string_view> lines) {
  const auto parts = [&](char separator) {
    Fields fields;
    return std::ranges::count_if(
        lines, [&](std::string_view line) { return ParseCsv(line, separator, fields).ok(); });
  };
  const auto by_commas = parts(',');
  for (const char other : {';', '\t', '|'}) {
    const auto by_other = parts(other);
    if (by_other > by_commas) return other;
    // `7;1,2` is as likely a list as a key. Keys often have pipes, as `auth0|17` does.
    const auto comes_first = [other](std::string_view line) {
      return line.find(other) < line.find(',');
    };
    if (other != '|' && by_other > 0 && std::ranges::all_of(lines, comes_first) &&
        lines[0][0] != '"') {
      return InvalidArgument("either commas or {} could end the key of {}; choose with --separator",
                             graphfile::SeparatorName(other), Quote(lines[0]));
    }
  }
  return ',';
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
  KITH_RETURN_IF_ERROR(input->FindLayout(text));
  return input;
}

Status Input::FindLayout(std::string_view start) {
  const Format format = options_.format;
  if (start.size() >= graphfile::kSourceReadBytes)
    start = start.substr(0, WholeRecords(start, format));
  std::vector<std::string_view> lines;
  for (bool is_first = true; !start.empty() && lines.size() < kSampleRecords; is_first = false) {
    const std::string_view record = TakeRecord(start, format);
    const std::optional<char> declared = graphfile::DeclaredSeparator(record);
    if (is_first && format == Format::kCsv && declared) {
      declares_separator_ = true;
      if (!options_.separator) options_.separator = declared;
    } else if (!IsEmpty(record, format)) {
      lines.push_back(record);
    }
  }
  if (format == Format::kCsv && !options_.separator) {
    KITH_ASSIGN_OR_RETURN(options_.separator, FindSeparator(lines));
  }
  if (lines.empty() || options_.header == Header::kAbsent || !options_.heading.empty())
    return OkStatus();
  return FindHeading(lines);
}

Status Input::FindHeading(std::span<const std::string_view> lines) {
  std::vector<SampleRecord> records;
  Fields fields;
  for (const std::string_view line : lines) {
    if (!ParseFields(line, options_, fields).ok()) break;
    records.push_back({std::string(fields.key), std::string(fields.value)});
  }
  const bool is_promised = options_.header != Header::kDetect;
  if (options_.header == Header::kPresent || (is_promised && records.empty())) {
    options_.heading = lines[0];
    return OkStatus();
  }
  if (records.empty() || options_.format == Format::kJsonLines) return OkStatus();
  const auto& [key, value] = records[0];
  const bool is_csv = options_.format == Format::kCsv;
  if (is_csv && IsWord(key, "value") && IsWord(value, "key")) {
    return InvalidArgument("the heading {} puts the value first, but the key must come first",
                           Quote(lines[0]));
  }
  const FirstLine first = JudgeFirstLine(records);
  if (is_csv && IsWord(key, "key") && IsWord(value, "value")) {
    options_.heading = lines[0];
  } else if (first == FirstLine::kHeading || (is_promised && first == FirstLine::kLikelyHeading)) {
    options_.heading = lines[0];
    if (!is_promised)
      remark_ = fmt::format("{} is taken for a heading, as with --header; --no-header keeps it",
                            Quote(lines[0]));
  } else if (first == FirstLine::kLikelyHeading) {
    remark_ =
        fmt::format("{} is taken for a record; if it is a heading, give --header", Quote(lines[0]));
  } else if (first == FirstLine::kUnknown && is_promised) {
    return InvalidArgument(
        "{} could be the heading, or the first record of a later split; give the heading's text "
        "with --heading",
        Quote(lines[0]));
  }
  return OkStatus();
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
  for (std::string_view text = block.text; !text.empty();) {
    const std::string_view record = TakeRecord(text, options_.format);
    const uint64_t line = next_line;
    next_line += 1 + (options_.format == Format::kCsv ? CountLines(record) : 0);
    // Files that were joined repeat their heading.
    if (IsEmpty(record, options_.format) || record == options_.heading ||
        (line == 1 && declares_separator_)) {
      continue;
    }
    if (const Status parsed = ParseFields(record, options_, fields); !parsed.ok()) {
      return WithContext(parsed, fmt::format("line {}", line));
    }
    KITH_RETURN_IF_ERROR(visit(line, fields.key, fields.value));
  }
  return OkStatus();
}

}  // namespace kith::dataset
