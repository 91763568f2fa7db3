#include "calls/calls.h"

#include "calls/buckets.h"
#include "calls/table.h"
#include "kith/call_traits.h"

namespace kith {

const CallRules& RulesOf(v1::Request::CallCase kind) {
  switch (kind) {
#define KITH_CASE(Name, field) \
  case v1::Request::k##Name:   \
    return kRulesOf<v1::Name##Request>;
    KITH_FOR_EACH_CALL(KITH_CASE)
#undef KITH_CASE
    case v1::Request::CALL_NOT_SET:
      break;
  }
  return kRulesOf<NoCall>;
}

const std::string* SubjectOf(const v1::Request& request) {
  return VisitCall(request, [](const auto& call) -> const std::string* {
    if constexpr (requires { call.viewer(); }) {
      if (!call.viewer().user().empty()) return &call.viewer().user();
    }
    if constexpr (requires { Subject(call); }) return &Subject(call);
    if constexpr (requires { call.tag(); }) return &BucketOf(call.tag());
    if constexpr (requires { call.with_objects(); }) {
      if (!call.names().empty()) return &BucketOf(call.names(0));
    }
    return nullptr;
  });
}

std::string* MutableRequestId(v1::Request& request) {
  return VisitCall(request, [&]<typename Call>(const Call& /*call*/) -> std::string* {
    if constexpr (kRulesOf<Call>.has_request_id)
      return CallTraits<Call>::In(request).mutable_request_id();
    return nullptr;
  });
}

const std::string& RequestIdOf(const v1::Request& request) {
  return VisitCall(request, []<typename Call>(const Call& call) -> const std::string& {
    if constexpr (kRulesOf<Call>.has_request_id) return call.request_id();
    return v1::AddUserRequest::default_instance().request_id();
  });
}

bool IsCritical(const v1::Request& request) {
  return VisitCall(request, [](const auto& call) {
    if constexpr (requires { call.critical(); }) return call.critical();
    return false;
  });
}

}  // namespace kith
