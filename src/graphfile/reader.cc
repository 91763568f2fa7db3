#include "graphfile/reader.h"

#include <algorithm>
#include <array>
#include <utility>

#include "base/ids.h"
#include "graphfile/byte_source.h"
#include "graphfile/decompress.h"
#include "graphfile/encoding.h"
#include "graphfile/line_reader.h"
#include "graphfile/parser.h"
#include "graphfile/settings.h"
#include "graphfile/table_layout.h"
#include "graphfile/text.h"

namespace kith::graphfile {
namespace {

// Web servers sometimes compress an archive once more.
constexpr int kMaxCompressionLayers = 2;

// "Graph.MTX.gz" gives "mtx".
std::string ExtensionOf(std::string_view path) {
  std::string name = Lower(path);
  for (const std::string_view suffix : {".gz", ".zst"}) {
    if (name.ends_with(suffix)) name.resize(name.size() - suffix.size());
  }
  const size_t dot = name.rfind('.');
  return dot == std::string::npos ? "" : name.substr(dot + 1);
}

// What a file that begins with `line` is, if it is text that must not be taken for a table.
std::string_view ForeignFormat(std::string_view line) {
  const std::string lower = Lower(line.substr(0, kKiB));
  std::string_view rest = lower;
  const std::string_view first = TakeWord(rest);
  rest = Trim(rest);
  if (first == "<!doctype" || first.starts_with("<html")) return "a web page";
  if (first == "<?xml" || first == "<graphml" || first == "<gexf") return "XML, such as GraphML";
  if (first == "*vertices" || first == "*network") return "a Pajek network";
  if ((first == "graph" && IsOneOf(rest, {"", "["})) ||
      (first == "creator" && rest.starts_with('"'))) {
    return "GML";
  }
  if (IsOneOf(first, {"graph", "digraph", "strict"}) && Contains(rest, "{")) return "Graphviz DOT";
  if (first.starts_with("nodedef>")) return "GDF";
  if (first == "version" && Contains(rest, "git-lfs")) return "a Git LFS pointer";
  return {};
}

StatusOr<Format> DetectFormat(const Sample& sample, std::string_view first_line,
                              std::string_view path) {
  if (IsExported(sample)) return Format::kTable;
  const std::string extension = ExtensionOf(path);
  if (IsMatrixMarket(sample, extension == "mtx")) return Format::kMatrixMarket;

  const std::string_view second = Trim(first_line.substr(first_line.empty() ? 0 : 1)).substr(0, 1);
  if (first_line == "{" || (first_line.starts_with('[') && IsOneOf(second, {"", "{", "["}))) {
    return InvalidArgument(
        "is one JSON document, not JSON Lines; `jq -c '.[]'` puts each item of an array on a line");
  }
  if ((first_line.starts_with('{') && second == "\"") || IsOneOf(extension, {"jsonl", "ndjson"})) {
    return Format::kJsonLines;
  }
  if (const std::string_view foreign = ForeignFormat(first_line); !foreign.empty()) {
    return InvalidArgument(
        "is {}, which Kith does not read; convert it to an edge list, or give --format edges if it "
        "is one",
        foreign);
  }
  KITH_ASSIGN_OR_RETURN(const bool metis, IsMetis(sample, IsOneOf(extension, {"graph", "metis"})));
  return metis ? Format::kMetis : Format::kTable;
}

class FileReader final : public Reader {
 public:
  explicit FileReader(std::string name) : name_(std::move(name)) {}

  Status Start(std::unique_ptr<StoredSource> file, const ReaderOptions& options,
               const Settings& settings) {
    KITH_RETURN_IF_ERROR(OpenLines(std::move(file), options.encoding));
    const Status status = ChooseParser(options, settings);
    // Damage comes first: it explains whatever else seemed wrong.
    return lines_->status().ok() ? status : lines_->status();
  }

  const Row* Next() override {
    if (ended_) return nullptr;
    const Row* row = parser_->Next();
    ended_ = row == nullptr;
    return row;
  }

  Status status() const override {
    return WithContext(lines_->status().ok() ? parser_->status() : lines_->status(),
                       Printable(name_));
  }

  Format format() const override { return format_; }

  std::string Description() const override {
    std::string encoding = Printable(encoding_);
    if (encoding.empty()) encoding = lines_->found_western() ? "Windows-1252" : "UTF-8";
    return fmt::format("{}{}, {}", compression_, encoding, parser_->Description());
  }

  uint64_t bytes_read() const override { return file_->bytes_read(); }
  std::optional<uint64_t> total_bytes() const override { return file_->total_bytes(); }

 private:
  Status OpenLines(std::unique_ptr<StoredSource> file, const std::string& encoding) {
    file_ = file.get();
    std::unique_ptr<ByteSource> source = std::move(file);
    for (int layer = 0; layer < kMaxCompressionLayers; ++layer) {
      KITH_ASSIGN_OR_RETURN(const std::string_view compression, MaybeDecompress(source));
      if (!compression.empty()) compression_ += fmt::format("{}, ", compression);
    }
    KITH_ASSIGN_OR_RETURN(encoding_, Decode(source, encoding));
    lines_.emplace(std::move(source), encoding_.empty());
    return OkStatus();
  }

  // A sample with a row in it, however many comments come first.
  StatusOr<Sample> TakeSample() {
    while (true) {
      Sample sample = lines_->PeekSample();
      for (const Line& line : sample.lines) {
        if (!IsBlankOrComment(line.text)) return sample;
      }
      for (const Line& line : sample.lines) {
        if (!line.too_long) continue;
        return InvalidArgument("line {} is longer than {} MiB", line.number, kMaxLineBytes / kMiB);
      }
      if (sample.whole_file) return InvalidArgument("has no rows, only comments or empty lines");
      for (size_t i = 0; i < sample.lines.size(); ++i) lines_->Next();
    }
  }

  Status ChooseParser(const ReaderOptions& options, const Settings& settings) {
    KITH_ASSIGN_OR_RETURN(const Sample sample, TakeSample());
    if (settings.format) {
      format_ = *settings.format;
    } else {
      const auto first = std::ranges::find_if_not(
          sample.lines, [](const Line& line) { return IsBlankOrComment(line.text); });
      KITH_ASSIGN_OR_RETURN(format_, DetectFormat(sample, Trim(first->text), name_));
      KITH_RETURN_IF_ERROR(CheckOptionsSuit(format_, options));
    }
    KITH_ASSIGN_OR_RETURN(parser_, MakeParser(sample, settings));
    return OkStatus();
  }

  ParserOr MakeParser(const Sample& sample, const Settings& settings) {
    if (format_ == Format::kMatrixMarket) return ParseMatrixMarket(*lines_, settings);
    if (format_ == Format::kMetis) return ParseMetis(*lines_);
    if (format_ == Format::kJsonLines) return ParseJsonLines(*lines_);
    return ParseTable(*lines_, sample, settings);
  }

  const std::string name_;
  const StoredSource* file_ = nullptr;  // The lowest of the sources under `lines_`.
  std::string compression_;
  std::string encoding_;
  std::optional<LineReader> lines_;
  Format format_ = Format::kTable;
  std::unique_ptr<Parser> parser_;
  bool ended_ = false;
};

StatusOr<std::unique_ptr<Reader>> Start(StatusOr<std::unique_ptr<StoredSource>> file,
                                        const std::string& name, const ReaderOptions& options) {
  KITH_ASSIGN_OR_RETURN(const Settings settings, ParseSettings(options));
  auto reader = std::make_unique<FileReader>(name);
  const Status status =
      file.ok() ? reader->Start(*std::move(file), options, settings) : file.status();
  KITH_RETURN_IF_ERROR(WithContext(status, Printable(name)));
  return reader;
}

}  // namespace

std::string_view NameOf(Format format) {
  constexpr std::array<std::string_view, 4> kNames = {"a table", "Matrix Market", "METIS",
                                                      "JSON Lines"};
  return kNames[static_cast<size_t>(format)];
}

StatusOr<std::unique_ptr<Reader>> Reader::Open(const std::string& path,
                                               const ReaderOptions& options) {
  return Start(OpenFile(path), path == "-" ? "standard input" : path, options);
}

StatusOr<std::unique_ptr<Reader>> Reader::FromBytes(std::string bytes, const std::string& name,
                                                    const ReaderOptions& options) {
  return Start(OpenBytes(std::move(bytes)), name, options);
}

}  // namespace kith::graphfile
