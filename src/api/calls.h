// What clients and servers both need to know about each kind of call.
#pragma once

#include <string>

#include "kith/v1/stream.pb.h"

namespace kith {

// The user that a call is about, whose master usually answers it; null if there is no one such.
const std::string* SubjectOf(const v1::Request& request);

// The call's request id, which may be empty; null for calls that take none.
std::string* MutableRequestId(v1::Request& request);
const std::string& RequestIdOf(const v1::Request& request);

bool IsCritical(const v1::Request& request);

}  // namespace kith
