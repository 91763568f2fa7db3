#include "graphfile/bytes/line_reader.h"

#include <cstring>
#include <utility>

#include "base/ids.h"
#include "graphfile/bytes/encoding.h"
#include "graphfile/text.h"

namespace kith::graphfile {
namespace {

// This is what CRLF becomes when it is converted to CRLF once more.
constexpr std::string_view kLongestEnding = "\r\r\n";
constexpr char kDosEndOfFile = '\x1A';

size_t EndingSize(std::string_view rest) {
  if (rest.empty()) return 0;
  if (rest.front() == '\n') return 1;
  if (rest.starts_with("\r\n")) return 2;
  return rest.starts_with(kLongestEnding) ? kLongestEnding.size() : 1;
}

}  // namespace

LineReader::LineReader(std::unique_ptr<ByteSource> source, bool guess_western)
    : source_(std::move(source)), guess_western_(guess_western) {}

const Line* LineReader::Next() {
  if (peeked_.empty()) return Read(current_.line) ? &current_.line : nullptr;
  current_ = std::move(peeked_.front());
  current_.line.text = current_.text;
  peeked_.pop_front();
  return &current_.line;
}

const Line* LineReader::Peek(size_t ahead) {
  while (peeked_.size() <= ahead) {
    Line line;
    if (!Read(line)) return nullptr;
    HeldLine& held = peeked_.emplace_back(HeldLine{std::string(line.text), line});
    held.line.text = held.text;
  }
  return &peeked_[ahead].line;
}

Sample LineReader::PeekSample() {
  Sample sample;
  for (size_t bytes = 0; sample.lines.size() < kMaxSampleLines && bytes < kMaxSampleBytes;) {
    const Line* line = Peek(sample.lines.size());
    if (line == nullptr) {
      sample.whole_file = true;
      break;
    }
    sample.lines.push_back(*line);
    bytes += line->text.size();
  }
  return sample;
}

bool LineReader::Read(Line& line) {
  size_t size = 0;
  char all_bits = 0;
  bool too_long = false;
  std::string_view unread;
  while (true) {
    unread = {buffer_.data() + begin_, end_ - begin_};
    while (size < unread.size() && unread[size] != '\n' && unread[size] != '\r') {
      all_bits |= unread[size++];
    }
    if (size > kMaxLineBytes) {
      too_long = true;
      begin_ += size;
      unread.remove_prefix(std::exchange(size, 0));
    }
    if (size + kLongestEnding.size() <= unread.size() || ended_) break;
    Refill();
  }
  if (size == unread.size() && (!status_.ok() || (size == 0 && !too_long))) return false;

  std::string_view text = unread.substr(0, too_long ? 0 : size);
  if (size == unread.size() && text.ends_with(kDosEndOfFile)) text.remove_suffix(1);
  begin_ += size + EndingSize(unread.substr(size));
  line = {IsAscii(all_bits) ? text : Mend(text), ++lines_read_, too_long};
  return true;
}

void LineReader::Refill() {
  if (begin_ > 0) std::memmove(buffer_.data(), buffer_.data() + begin_, end_ - begin_);
  end_ -= std::exchange(begin_, 0);
  if (buffer_.size() < end_ + kSourceReadBytes) buffer_.resize(end_ + kSourceReadBytes);
  const StatusOr<size_t> added = source_->Read(std::span(buffer_).subspan(end_, kSourceReadBytes));
  status_ = added.status();
  end_ += added.value_or(0);
  ended_ = added.value_or(0) == 0;
}

std::string_view LineReader::Mend(std::string_view text) {
  // A byte-order mark is dropped from any line, since files are often joined with `cat`.
  while (text.starts_with(kByteOrderMark)) text.remove_prefix(kByteOrderMark.size());
  if (!guess_western_ || IsUtf8(text) || !DecodeWestern(text, mended_)) return text;
  found_western_ = true;
  return mended_;
}

}  // namespace kith::graphfile
