// What clients and servers both need to know about each kind of call.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "kith/v1/stream.pb.h"

namespace kith {

// The user that a call is about, whose master usually answers it; null if there is no one such.
const std::string* SubjectOf(const v1::Request& request);

// The user at the far end of a write to an association; null for any other call.
const std::string* SecondUserOf(const v1::Request& request);

// The load that a call writes a user's rows for, while the user is hidden from all other calls.
std::optional<uint64_t> LoadOf(const v1::Request& request);

// The method's name, such as "Feed"; "Unknown" for a call of no known kind.
std::string_view NameOf(v1::Request::CallCase call);

// The call's request id, which may be empty; null for calls that take none.
std::string* MutableRequestId(v1::Request& request);
const std::string& RequestIdOf(const v1::Request& request);

bool IsCritical(const v1::Request& request);

}  // namespace kith
