// Pairs each request message with its response and with its case of v1::Request.
#pragma once

#include "kith/v1/call_list.h"
#include "kith/v1/stream.pb.h"

namespace kith {

template <typename Request>
struct CallTraits;

// The generic form: any call.
template <>
struct CallTraits<v1::Request> {
  using Response = v1::Response;
  static v1::Request& In(v1::Request& request) { return request; }
  static Response* In(v1::Response& response) { return &response; }
};

// In() gives the message's place in its wrapper; null if a response is of another kind.
#define KITH_CALL(Name, field)                                                                \
  template <>                                                                                 \
  struct CallTraits<v1::Name##Request> {                                                      \
    using Response = v1::Name##Response;                                                      \
    static v1::Name##Request& In(v1::Request& request) { return *request.mutable_##field(); } \
    static Response* In(v1::Response& response) {                                             \
      return response.has_##field() ? response.mutable_##field() : nullptr;                   \
    }                                                                                         \
  };

KITH_FOR_EACH_CALL(KITH_CALL)

#undef KITH_CALL

// ResponseOf<v1::FeedRequest> is v1::FeedResponse.
template <typename Request>
using ResponseOf = typename CallTraits<Request>::Response;

}  // namespace kith
