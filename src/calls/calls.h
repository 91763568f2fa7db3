// What the table of calls says about a request of any kind.
#pragma once

#include <string>

#include "calls/rules.h"

namespace kith {

const CallRules& RulesOf(v1::Request::CallCase kind);
inline const CallRules& RulesOf(const v1::Request& request) { return RulesOf(request.call_case()); }

// The user whose master usually answers a call: its viewer, or else the user that it is about. Null
// if there is no one such.
const std::string* SubjectOf(const v1::Request& request);

// The call's request id, which may be empty. It is null, or empty, for calls that take none.
std::string* MutableRequestId(v1::Request& request);
const std::string& RequestIdOf(const v1::Request& request);

bool IsCritical(const v1::Request& request);

}  // namespace kith
