#include "graphfile/table/dump_reader.h"

#include <algorithm>
#include "graphfile/bytes/decompress.h"
#include "graphfile/bytes/encoding.h"
#include "graphfile/bytes/line_reader.h"

namespace kith::graphfile {
namespace {

constexpr size_t kMaxDumpColumns = 4096;

}  // namespace

StatusOr<DumpReader> DumpReader::Open(const std::string& path, DumpFormat format) {
  DumpReader reader;
  KITH_ASSIGN_OR_RETURN(std::unique_ptr<StoredSource> stored, OpenFile(path));
  if (!stored->total_bytes())
    return InvalidArgument("a table is read more than once, so it cannot be a pipe");
  reader.stored_ = stored.get();
  reader.source_ = std::move(stored);
  KITH_RETURN_IF_ERROR(MaybeDecompress(reader.source_));
  // A table with no rows is dumped as nothing.
  KITH_ASSIGN_OR_RETURN(std::string_view start, reader.source_->Peek(1));
  if (!start.empty()) KITH_RETURN_IF_ERROR(Decode(reader.source_, format.encoding));
  KITH_ASSIGN_OR_RETURN(start, reader.source_->Peek(kByteOrderMark.size()));
  if (start.starts_with(kByteOrderMark)) reader.source_->Skip(kByteOrderMark.size());
  reader.format_ = std::move(format);
  return reader;
}

int DumpReader::Peek() {
  if (next_ == buffer_.size() && status_.ok()) {
    buffer_.resize(kSourceReadBytes);
    const StatusOr<size_t> size = source_->Read(buffer_);
    status_ = size.status();
    row_bytes_ += next_;
    if (row_bytes_ > kMaxLineBytes + kSourceReadBytes) {
      status_ = InvalidArgument("line {}: the row is over {} MiB; is a quote not closed?",
                                row_.line, kMaxLineBytes / kMiB);
    }
    buffer_.resize(status_.ok() ? *size : 0);
    next_ = 0;
  }
  return next_ < buffer_.size() ? static_cast<uint8_t>(buffer_[next_]) : -1;
}

int DumpReader::Take() {
  const int next = Peek();
  if (next >= 0) ++next_;
  if (next == '\n') ++line_;
  return next;
}

void DumpReader::ReadQuoted(std::string& text) {
  for (int next = Take(); next >= 0; next = Take()) {
    if (next == '"' && Peek() != '"') return;
    text.push_back(static_cast<char>(next == '"' ? Take() : next));
  }
  status_.Update(InvalidArgument("line {}: a quote is never closed", row_.line));
}

void DumpReader::ReadEscape(std::string& text) {
  constexpr std::string_view kLetters = "bfnrtv";
  constexpr std::string_view kMeanings = "\b\f\n\r\t\v";
  const int next = Take();
  if (next < 0) return text.push_back('\\');
  if (next < '0' || next > '7') {
    const size_t letter = kLetters.find(static_cast<char>(next));
    return text.push_back(letter != kLetters.npos ? kMeanings[letter] : static_cast<char>(next));
  }
  int octal = next - '0';
  for (int digits = 1; digits < 3 && Peek() >= '0' && Peek() <= '7'; ++digits)
    octal = 8 * octal + Take() - '0';
  text.push_back(static_cast<char>(octal));
}

void DumpReader::ReadPlainRun(std::string& text) {
  const auto first = buffer_.begin() + static_cast<ptrdiff_t>(next_);
  const auto end = std::find_if(first, buffer_.end(), [&](char byte) {
    return byte == format_.separator || byte == '\n' || byte == '\r' || byte == '\\';
  });
  text.append(first, end);
  next_ += end - first;
}

int DumpReader::ReadCell(std::optional<std::string>& cell) {
  std::string& text = cell ? *cell : cell.emplace();
  text.clear();
  bool may_be_null = true;
  int next = Take();
  for (; next >= 0 && next != format_.separator && next != '\n' && next != '\r'; next = Take()) {
    if (next == '"' && !format_.is_text && text.empty() && may_be_null) {
      may_be_null = false;
      ReadQuoted(text);
    } else if (next == '\\' && format_.is_text && !(text.empty() && Peek() == 'N')) {
      may_be_null = false;
      ReadEscape(text);
    } else {
      text.push_back(static_cast<char>(next));
      ReadPlainRun(text);
    }
  }
  if (next == '\r') Peek() == '\n' ? void(Take()) : void(++line_);
  if (may_be_null && text == format_.null) cell.reset();
  return next == '\r' ? '\n' : next;
}

StatusOr<const DumpReader::Row*> DumpReader::Next() {
  row_.line = line_;
  row_bytes_ = 0;
  if (Peek() < 0) return status_.ok() ? StatusOr<const Row*>(nullptr) : status_;
  size_t cells = 0;
  for (bool has_more = true; has_more; ++cells) {
    if (cells == kMaxDumpColumns)
      return InvalidArgument("line {}: the row has over {} columns", row_.line, kMaxDumpColumns);
    if (cells == row_.cells.size()) row_.cells.emplace_back();
    has_more = ReadCell(row_.cells[cells]) == format_.separator;
  }
  row_.cells.resize(cells);
  KITH_RETURN_IF_ERROR(status_);
  return &row_;
}

}  // namespace kith::graphfile
