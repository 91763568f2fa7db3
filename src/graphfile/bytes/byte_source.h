// The bottom of the reader: streams of bytes, which stack (file, archive, encoding).
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "base/limits.h"
#include "base/status.h"

namespace kith::graphfile {

// How much each layer asks of the one below at a time.
inline constexpr size_t kSourceReadBytes = 64 * kKiB;

class ByteSource {
 public:
  virtual ~ByteSource() = default;

  // Fills the start of `out`, which is not empty, and returns how much: 0 only at the end.
  StatusOr<size_t> Read(std::span<char> out);

  // The next `size` bytes or more, without consuming them; fewer only at the end. The view lasts
  // until the next call of Read or Peek.
  StatusOr<std::string_view> Peek(size_t size);
  // Consumes bytes that Peek has shown.
  void Skip(size_t size) { consumed_ += size; }

 private:
  // Supplies bytes as Read does. It is not called again once it has returned 0.
  virtual StatusOr<size_t> Produce(std::span<char> out) = 0;

  std::string peeked_;
  size_t consumed_ = 0;  // How much of `peeked_` has been consumed.
  bool ended_ = false;
};

// A file as it is stored.
class StoredSource : public ByteSource {
 public:
  virtual uint64_t bytes_read() const = 0;
  virtual std::optional<uint64_t> total_bytes() const = 0;
};

// "-" is standard input.
StatusOr<std::unique_ptr<StoredSource>> OpenFile(const std::string& path);
std::unique_ptr<StoredSource> OpenBytes(std::string bytes);

}  // namespace kith::graphfile
