// Responses travel encoded, so that stored objects pass into them without being parsed.
#pragma once

#include <string>
#include <string_view>

#include "base/limits.h"
#include "kith/v1/stream.pb.h"

namespace kith {

// The same bytes for the same message, whatever the order of its maps.
std::string Encode(const google::protobuf::MessageLite& message);

// For what Kith itself has encoded: it ends the process if `bytes` is not a Message.
void DecodeInto(google::protobuf::MessageLite& message, std::string_view bytes);

template <typename Message>
Message Decode(std::string_view bytes) {
  Message message;
  DecodeInto(message, bytes);
  return message;
}

// The encoded v1::Response that answers `request` with the encoded message `body`.
std::string EncodeResponse(const v1::Request& request, std::string body);
std::string EncodeResponse(const v1::Request& request, const google::protobuf::MessageLite& body);

// Counts what goes into a page. The first row always fits.
class PageBudget {
 public:
  // `limit` is as in a request.
  explicit PageBudget(uint32_t limit) : max_rows_(limit == 0 ? kDefaultPageRows : limit) {}

  bool Admit(size_t bytes) {
    if (full() || (rows_ > 0 && bytes_ + bytes > kMaxPageBytes)) return false;
    ++rows_;
    bytes_ += bytes;
    return true;
  }

  // For a row that was read in full, and of which the page gets less or nothing.
  void NoteRead(size_t stored_bytes) { bytes_read_ += stored_bytes; }

  bool full() const { return rows_ == max_rows_ || bytes_read_ >= kMaxPageReadBytes; }

 private:
  uint32_t max_rows_;
  uint32_t rows_ = 0;
  size_t bytes_ = 0;
  size_t bytes_read_ = 0;
};

}  // namespace kith
