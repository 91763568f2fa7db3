#include "calls/encoding.h"

#include <google/protobuf/io/coded_stream.h>
#include <google/protobuf/io/zero_copy_stream_impl_lite.h>

#include "base/check.h"
#include "base/wire_fields.h"

namespace kith {

std::string Encode(const google::protobuf::MessageLite& message) {
  std::string bytes(message.ByteSizeLong(), '\0');
  google::protobuf::io::ArrayOutputStream array(bytes.data(), static_cast<int>(bytes.size()));
  {
    google::protobuf::io::CodedOutputStream out(&array);
    out.SetSerializationDeterministic(true);
    message.SerializeWithCachedSizes(&out);
  }
  return bytes;
}

void DecodeInto(google::protobuf::MessageLite& message, std::string_view bytes) {
  KITH_CHECK(message.ParseFromArray(bytes.data(), static_cast<int>(bytes.size())));
}

std::string EncodeResponse(const v1::Request& request, std::string body) {
  std::string header;
  wire_format::AppendBytesHeader(header, request.call_case(), body.size());
  body.insert(0, header);
  return body;
}

std::string EncodeResponse(const v1::Request& request, const google::protobuf::MessageLite& body) {
  return EncodeResponse(request, Encode(body));
}

}  // namespace kith
