#include "graphfile/bytes/decompress.h"

#include <algorithm>
#include <utility>

#define ZLIB_CONST
#include <zlib.h>
#include <zstd.h>
#include <zstd_errors.h>

#include "base/check.h"

namespace kith::graphfile {
namespace {

// Reads one compressed stream after another, as `cat a.gz b.gz` and parallel compressors write.
class Decompressor : public ByteSource {
 public:
  Decompressor(std::unique_ptr<ByteSource> input, std::string_view name)
      : input_(std::move(input)), name_(name) {}
  Decompressor(const Decompressor&) = delete;
  Decompressor& operator=(const Decompressor&) = delete;

 protected:
  struct Progress {
    size_t consumed = 0;
    size_t produced = 0;
    bool stream_ended = false;
  };

 private:
  virtual StatusOr<Progress> Step(std::string_view in, std::span<char> out) = 0;

  StatusOr<size_t> Produce(std::span<char> out) final {
    out = out.first(std::min(out.size(), kSourceReadBytes));
    while (true) {
      KITH_ASSIGN_OR_RETURN(const std::string_view in, input_->Peek(1));
      if (between_streams_ && in.empty()) return 0;
      if (between_streams_ && in.front() == '\0') {  // Padding to a block's size.
        input_->Skip(1);
        continue;
      }
      KITH_ASSIGN_OR_RETURN(const Progress progress, Step(in, out));
      input_->Skip(progress.consumed);
      between_streams_ = progress.stream_ended;
      if (progress.produced > 0) return progress.produced;
      if (in.empty() && !between_streams_) return DataLoss("the {} data is cut short", name_);
    }
  }

  const std::unique_ptr<ByteSource> input_;
  const std::string_view name_;
  bool between_streams_ = false;
};

class Gzip final : public Decompressor {
 public:
  explicit Gzip(std::unique_ptr<ByteSource> input) : Decompressor(std::move(input), "gzip") {
    constexpr int kExpectGzipHeader = 16;
    KITH_CHECK(inflateInit2(&stream_, MAX_WBITS + kExpectGzipHeader) == Z_OK);
  }
  ~Gzip() override { inflateEnd(&stream_); }

 private:
  StatusOr<Progress> Step(std::string_view in, std::span<char> out) override {
    stream_.next_in = reinterpret_cast<const Bytef*>(in.data());
    stream_.avail_in = static_cast<uInt>(in.size());
    stream_.next_out = reinterpret_cast<Bytef*>(out.data());
    stream_.avail_out = static_cast<uInt>(out.size());
    const int result = inflate(&stream_, Z_NO_FLUSH);
    if (result != Z_OK && result != Z_STREAM_END && result != Z_BUF_ERROR) {
      return DataLoss("the gzip data is damaged: {}",
                      stream_.msg != nullptr ? stream_.msg : zError(result));
    }
    const Progress progress{in.size() - stream_.avail_in, out.size() - stream_.avail_out,
                            result == Z_STREAM_END};
    if (progress.stream_ended) inflateReset(&stream_);
    return progress;
  }

  z_stream stream_ = {};
};

class Zstd final : public Decompressor {
 public:
  explicit Zstd(std::unique_ptr<ByteSource> input) : Decompressor(std::move(input), "zstd") {
    KITH_CHECK(context_ != nullptr);
  }
  ~Zstd() override { ZSTD_freeDCtx(context_); }

 private:
  StatusOr<Progress> Step(std::string_view in, std::span<char> out) override {
    ZSTD_inBuffer from{in.data(), in.size(), 0};
    ZSTD_outBuffer to{out.data(), out.size(), 0};
    const size_t result = ZSTD_decompressStream(context_, &to, &from);
    if (ZSTD_getErrorCode(result) == ZSTD_error_frameParameter_windowTooLarge) {
      return DataLoss(
          "the zstd data is damaged or needs a window above 128 MiB; try piping it through "
          "`zstd -dc --long=31`");
    }
    if (ZSTD_isError(result) != 0) {
      return DataLoss("the zstd data is damaged: {}", ZSTD_getErrorName(result));
    }
    return Progress{from.pos, to.pos, result == 0};
  }

  ZSTD_DCtx* const context_ = ZSTD_createDCtx();
};

bool IsZstd(std::string_view head) {
  const bool skippable_frame =
      head.size() >= 4 && (head[0] & 0xF0) == 0x50 && head.substr(1, 3) == "\x2A\x4D\x18";
  return skippable_frame || head.starts_with("\x28\xB5\x2F\xFD");
}

}  // namespace

StatusOr<std::string_view> MaybeDecompress(std::unique_ptr<ByteSource>& source) {
  KITH_ASSIGN_OR_RETURN(const std::string_view head, source->Peek(4));
  if (head.starts_with("\x1F\x8B")) {
    source = std::make_unique<Gzip>(std::move(source));
    return std::string_view("gzip");
  }
  if (IsZstd(head)) {
    source = std::make_unique<Zstd>(std::move(source));
    return std::string_view("zstd");
  }
  return std::string_view();
}

}  // namespace kith::graphfile
