// A write may concern several users. These say which of them runs it, and what that one must first
// ask about the others. Each takes a request that has been validated.
#pragma once

#include <string>

#include "calls/schema.h"
#include "kith/internal/messages.pb.h"

namespace kith {

// The user whose master runs a call: its subject or, for a write to an association with an inverse,
// the user that orders the pair. Null if there is none.
const std::string* OwnerOf(const v1::Request& request, const Schema& schema);

// The user of `id2` in a write to an association; null for any other call.
const std::string* SecondUserOf(const v1::Request& request);

// What `owner` must ask before it can apply `request`. The result has no users if there is nothing
// to ask.
wire::Gather FarEndsOf(const v1::Request& request, const std::string& owner, const Schema& schema);

}  // namespace kith
