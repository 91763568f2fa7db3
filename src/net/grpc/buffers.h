// Between gRPC's buffers and strings. This header brings in gRPC's.
#pragma once

#include <string>

#include <grpcpp/support/byte_buffer.h>

#include "base/limits.h"
#include "base/status.h"

namespace kith {

grpc::ByteBuffer ToBuffer(std::string bytes);

// Leaves `buffer` empty. A server's messages are inflated here, since gRPC itself would inflate any
// message, to any size, before its token could be checked. InvalidArgument if it is compressed, and
// is damaged or would be over `max_inflated_bytes`.
StatusOr<std::string> TakeBytes(grpc::ByteBuffer& buffer,
                                size_t max_inflated_bytes = kMaxMessageBytes);

}  // namespace kith
