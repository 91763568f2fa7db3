#include "graphfile/reader.h"

#include <algorithm>
#include <array>
#include <functional>
#include <utility>

#include "base/ids.h"
#include "graphfile/bytes/decompress.h"
#include "graphfile/bytes/encoding.h"
#include "graphfile/detect.h"
#include "graphfile/parser.h"
#include "graphfile/parts.h"
#include "graphfile/text.h"

namespace kith::graphfile {
namespace {

// Web servers sometimes compress an archive once more.
constexpr int kMaxCompressionLayers = 2;

// One file, from its bytes to its parser.
class File {
 public:
  // Among several files, one without rows is no error, and gets no parser.
  Status Open(std::unique_ptr<StoredSource> stored, const std::string& name,
              const ReaderOptions& options, Context& context) {
    stored_ = stored.get();
    source_ = std::move(stored);
    for (int layer = 0; layer < kMaxCompressionLayers; ++layer) {
      KITH_ASSIGN_OR_RETURN(const std::string_view compression, MaybeDecompress(source_));
      if (!compression.empty()) compression_ += fmt::format("{}, ", compression);
    }
    KITH_ASSIGN_OR_RETURN(const std::string_view start, source_->Peek(1));
    if (start.empty() && context.has_parts) return OkStatus();
    KITH_ASSIGN_OR_RETURN(encoding_, Decode(source_, options.encoding));
    lines_.emplace(std::move(source_), encoding_.empty());
    const Status status = ChooseParser(name, options, context);
    // Damage comes first: it explains whatever else seemed wrong.
    return lines_->status().ok() ? status : lines_->status();
  }

  Parser* parser() const { return parser_.get(); }
  Format format() const { return format_; }
  uint64_t bytes_read() const { return stored_->bytes_read(); }
  uint64_t lines_read() const { return lines_ ? lines_->lines_read() : 0; }

  Status status() const {
    if (!parser_) return OkStatus();
    return lines_->status().ok() ? parser_->status() : lines_->status();
  }

  std::string Description() const {
    std::string encoding = Printable(encoding_);
    if (encoding.empty()) encoding = lines_->found_western() ? "Windows-1252" : "UTF-8";
    return fmt::format("{}{}, {}", compression_, encoding, parser_->Description());
  }

 private:
  // A sample with a row in it, however many comments come first. Nothing if there is no row.
  StatusOr<std::optional<Sample>> TakeSample() {
    while (true) {
      Sample sample = lines_->PeekSample();
      for (const Line& line : sample.lines) {
        if (!IsBlankOrComment(line.text)) return std::optional(std::move(sample));
      }
      for (const Line& line : sample.lines) {
        if (!line.too_long) continue;
        return InvalidArgument("line {} is longer than {} MiB", line.number, kMaxLineBytes / kMiB);
      }
      if (sample.whole_file) return std::optional<Sample>();
      for (size_t i = 0; i < sample.lines.size(); ++i) lines_->Next();
    }
  }

  Status ChooseParser(const std::string& name, const ReaderOptions& options, Context& context) {
    KITH_ASSIGN_OR_RETURN(const std::optional<Sample> sample, TakeSample());
    if (!sample) {
      return context.has_parts ? OkStatus()
                               : InvalidArgument("has no rows, only comments or empty lines");
    }
    if (context.settings.format) {
      format_ = *context.settings.format;
    } else {
      KITH_ASSIGN_OR_RETURN(format_, DetectFormat(*sample, name, context.settings));
      KITH_RETURN_IF_ERROR(CheckOptionsSuit(format_, options));
    }
    KITH_ASSIGN_OR_RETURN(parser_, MakeParser(*sample, context));
    return OkStatus();
  }

  ParserOr MakeParser(const Sample& sample, Context& context) {
    switch (format_) {
      case Format::kAdjacencyList:
        return ParseAdjacencyList(*lines_, sample, context.settings);
      case Format::kMatrixMarket:
        return ParseMatrixMarket(*lines_, context.settings);
      case Format::kMetis:
        return ParseMetis(*lines_, context);
      case Format::kJsonLines:
        return ParseJsonLines(*lines_, sample, context);
      case Format::kTable:
        break;
    }
    return ParseTable(*lines_, sample, context);
  }

  const StoredSource* stored_ = nullptr;  // The lowest of the sources.
  std::unique_ptr<ByteSource> source_;    // Until `lines_` takes it.
  std::string compression_;
  std::string encoding_;
  std::optional<LineReader> lines_;
  Format format_ = Format::kTable;
  std::unique_ptr<Parser> parser_;
};

// Reads the files one after another, with one open at a time.
class PartsReader final : public Reader {
 public:
  using Opener = std::function<StatusOr<std::unique_ptr<StoredSource>>(const std::string& path)>;

  static StatusOr<std::unique_ptr<Reader>> Start(std::vector<Part> parts, Opener open,
                                                 const ReaderOptions& options) {
    KITH_ASSIGN_OR_RETURN(Settings settings, ParseSettings(options));
    auto reader = std::make_unique<PartsReader>(std::move(parts), std::move(open), options,
                                                std::move(settings));
    if (!reader->OpenNext()) {
      KITH_RETURN_IF_ERROR(reader->status());
      return InvalidArgument("none of the {} files has any rows", reader->parts_.size());
    }
    reader->format_ = reader->file_->format();
    reader->names_types_ = reader->file_->parser()->names_types();
    return reader;
  }

  PartsReader(std::vector<Part> parts, Opener open, ReaderOptions options, Settings settings)
      : parts_(std::move(parts)),
        open_(std::move(open)),
        options_(std::move(options)),
        context_{.settings = std::move(settings), .has_parts = parts_.size() > 1} {}

  const Row* Next() override {
    while (file_) {
      if (const Row* row = file_->parser()->Next()) {
        row_ = *row;
        row_.line += lines_before_.back();
        return &row_;
      }
      if (description_.empty()) description_ = file_->Description();
      status_ = file_->status();
      Close();
      if (status_.ok()) OpenNext();
    }
    return nullptr;
  }

  Status status() const override {
    return WithContext(file_ ? file_->status() : status_, NameOfPart(lines_before_.size() - 1));
  }

  Format format() const override { return format_; }
  bool names_types() const override { return names_types_; }

  std::string Description() const override {
    const std::string first = description_.empty() ? file_->Description() : description_;
    return parts_.size() == 1 ? first : fmt::format("{} files, the first {}", parts_.size(), first);
  }

  std::vector<std::string> Warnings() const override {
    std::vector<std::string> warnings = context_.warnings;
    if (auto warning = context_.types.Warning()) warnings.push_back(*std::move(warning));
    return warnings;
  }

  std::string Locate(uint64_t line) const override {
    const size_t part = std::ranges::lower_bound(lines_before_, line) - lines_before_.begin() - 1;
    return fmt::format("{}: line {}", NameOfPart(part), line - lines_before_[part]);
  }

  uint64_t bytes_read() const override { return bytes_closed_ + (file_ ? file_->bytes_read() : 0); }

  std::optional<uint64_t> total_bytes() const override {
    uint64_t total = 0;
    for (const Part& part : parts_) {
      if (!part.bytes) return std::nullopt;
      total += *part.bytes;
    }
    return total;
  }

 private:
  std::string NameOfPart(size_t part) const {
    return parts_[part].path == "-" ? "standard input" : Printable(parts_[part].path);
  }

  // Opens the next file that has rows. False at the end, and after an error.
  bool OpenNext() {
    while (status_.ok() && lines_before_.size() < parts_.size()) {
      const std::string& path = parts_[lines_before_.size()].path;
      lines_before_.push_back(lines_closed_);
      StatusOr<std::unique_ptr<StoredSource>> stored = open_(path);
      status_ = stored.status();
      if (!status_.ok()) break;
      status_ = file_.emplace().Open(*std::move(stored), path, options_, context_);
      if (!status_.ok()) {
        file_.reset();
      } else if (file_->parser() == nullptr) {
        Close();
      } else {
        return true;
      }
    }
    return false;
  }

  void Close() {
    bytes_closed_ += file_->bytes_read();
    lines_closed_ += file_->lines_read();
    file_.reset();
  }

  const std::vector<Part> parts_;
  const Opener open_;
  const ReaderOptions options_;
  Context context_;

  std::optional<File> file_;
  std::vector<uint64_t> lines_before_;  // For each part that has been opened.
  uint64_t lines_closed_ = 0;
  uint64_t bytes_closed_ = 0;
  Row row_;
  Status status_;

  Format format_ = Format::kTable;
  bool names_types_ = false;
  std::string description_;  // Of the first file, once that has been closed.
};

}  // namespace

std::string_view NameOf(Format format) {
  constexpr std::array<std::string_view, 5> kNames = {"a table", "an adjacency list",
                                                      "Matrix Market", "METIS", "JSON Lines"};
  return kNames[static_cast<size_t>(format)];
}

StatusOr<std::unique_ptr<Reader>> Reader::Open(const std::string& path,
                                               const ReaderOptions& options) {
  return OpenAll({&path, 1}, options);
}

StatusOr<std::unique_ptr<Reader>> Reader::OpenAll(std::span<const std::string> paths,
                                                  const ReaderOptions& options) {
  KITH_ASSIGN_OR_RETURN(std::vector<Part> parts, ListParts(paths));
  return PartsReader::Start(std::move(parts), OpenFile, options);
}

StatusOr<std::unique_ptr<Reader>> Reader::FromBytes(std::string bytes, const std::string& name,
                                                    const ReaderOptions& options) {
  std::vector<Part> parts = {{name, bytes.size()}};
  auto open = [bytes = std::move(bytes)](const std::string& /*path*/) mutable {
    return OpenBytes(std::move(bytes));
  };
  return PartsReader::Start(std::move(parts), std::move(open), options);
}

}  // namespace kith::graphfile
