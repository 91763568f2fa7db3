// Everything about a call that can be checked without reading data.
#pragma once

#include <string>

#include "base/status.h"
#include "calls/schema.h"
#include "kith/v1/stream.pb.h"

namespace kith {

// Restored objects keep their numbers, which must leave room for later ones.
inline constexpr uint64_t kMaxRestoredItem = uint64_t{1} << 53;
// A backup may hold numbers that have grown from there.
inline constexpr uint64_t kMaxLoadedItem = uint64_t{1} << 62;

struct Verdict {
  Status status;  // InvalidArgument, naming the cause.
  // The cause is a type that a later schema may have.
  bool unknown_type = false;
};

// Checks ids, types and limits. Whoever runs a call may rely on all of that, but not on its cursor.
Verdict Validate(const v1::Request& request, const Schema& schema);

// InvalidArgument if an object is over a limit.
Status ValidateObjectSize(const v1::Object& object);

// The user whose master runs a valid call: its subject or, for a write to an association with an
// inverse, the lower of the two users. Null if there is none.
const std::string* OwnerOf(const v1::Request& request, const Schema& schema);

}  // namespace kith
