#include "net/grpc/buffers.h"

#include <zlib.h>

#include <algorithm>
#include <memory>
#include <type_traits>
#include <vector>

namespace kith {
namespace {

constexpr size_t kFirstInflatedBytes = 4 * kKiB;

// gRPC's C++ buffer is only a pointer to the C one, and has no other way to tell.
bool IsCompressed(const grpc::ByteBuffer& buffer) {
  static_assert(std::is_standard_layout_v<grpc::ByteBuffer> && sizeof buffer == sizeof(void*));
  const grpc_byte_buffer* raw = *reinterpret_cast<grpc_byte_buffer* const*>(&buffer);
  return raw != nullptr && raw->data.raw.compression != GRPC_COMPRESS_NONE;
}

Status Unreadable() { return InvalidArgument("the message cannot be read"); }

StatusOr<std::string> Inflate(const std::vector<grpc::Slice>& slices, size_t max_bytes) {
  constexpr int kGzipOrDeflate = MAX_WBITS + 32;
  z_stream stream{};
  if (inflateInit2(&stream, kGzipOrDeflate) != Z_OK) return Unreadable();
  const std::unique_ptr<z_stream, decltype(&inflateEnd)> end(&stream, inflateEnd);
  std::string bytes;
  for (auto slice = slices.begin();;) {
    for (; stream.avail_in == 0 && slice != slices.end(); ++slice) {
      stream.next_in = const_cast<Bytef*>(slice->begin());
      stream.avail_in = slice->size();
    }
    if (stream.avail_out == 0) {
      bytes.resize(std::min(std::max(2 * bytes.size(), kFirstInflatedBytes), max_bytes + 1));
      stream.next_out = reinterpret_cast<Bytef*>(bytes.data()) + stream.total_out;
      stream.avail_out = bytes.size() - stream.total_out;
    }
    const int outcome = inflate(&stream, Z_NO_FLUSH);
    if (stream.total_out > max_bytes) {
      return InvalidArgument("the message inflates to over the limit of {:g} MiB",
                             static_cast<double>(max_bytes) / kMiB);
    }
    if (outcome == Z_STREAM_END) break;
    if (outcome != Z_OK) return Unreadable();
  }
  bytes.resize(stream.total_out);
  return bytes;
}

}  // namespace

grpc::ByteBuffer ToBuffer(std::string bytes) {
  auto* owner = new std::string(std::move(bytes));
  const grpc::Slice slice(
      owner->data(), owner->size(), [](void* text) { delete static_cast<std::string*>(text); },
      owner);
  return {&slice, 1};
}

StatusOr<std::string> TakeBytes(grpc::ByteBuffer& buffer, size_t max_inflated_bytes) {
  std::vector<grpc::Slice> slices;
  const bool is_readable = buffer.Dump(&slices).ok();
  const bool is_compressed = IsCompressed(buffer);
  const size_t length = buffer.Length();
  buffer.Clear();
  if (!is_readable) return Unreadable();
  if (is_compressed) return Inflate(slices, max_inflated_bytes);
  std::string bytes;
  bytes.reserve(length);
  for (const grpc::Slice& slice : slices) {
    bytes.append(reinterpret_cast<const char*>(slice.begin()), slice.size());
  }
  return bytes;
}

}  // namespace kith
