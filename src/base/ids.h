// The names of things: users, objects, shards.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "base/status.h"

namespace kith {

// Shards are numbered from 0, and a number is never given to a second disk.
using ShardId = uint32_t;

// The item number of every user's profile.
inline constexpr uint64_t kProfileItem = 0;

// InvalidArgument, naming the cause, unless `id` is 1 to 128 bytes of UTF-8 without control
// characters.
Status ValidateUserId(std::string_view id);

// InvalidArgument, calling it `what`, unless `name` is 1 to 64 letters, digits, '_', '-' or '.'.
Status ValidateName(std::string_view what, std::string_view name);

bool IsUtf8(std::string_view text);

// `text` with control characters and invalid UTF-8 as \xNN escapes: safe on a terminal or in a log.
std::string Printable(std::string_view text);

// Printable text in single quotes, shortened if it is longer than any id. For error messages.
std::string Quote(std::string_view text);

// Appends UTF-8 text as a JSON string, with every control character escaped.
void AppendJsonString(std::string_view text, std::string& out);

// An object's id as people write it: "alice/7".
std::string FormatObjectId(std::string_view user, uint64_t item);

struct ParsedObjectId {
  std::string user;
  uint64_t item = 0;
};

// The reverse of FormatObjectId. It splits at the last slash, since user ids may contain one.
StatusOr<ParsedObjectId> ParseObjectId(std::string_view text);

// A hash that is the same on every machine and in every release.
uint64_t StableHash(std::string_view bytes, uint64_t seed = 0);

}  // namespace kith
