// Names and tags are kept by *buckets*: a fixed number of hidden users, each made when it is first
// needed. So they are placed, replicated and failed over as users are.
#pragma once

#include <string>
#include <string_view>

#include "base/status.h"

namespace kith {

// Which bucket has a label is part of the stored formats, so this can never change.
inline constexpr size_t kBuckets = 256;

// A bucket's id starts with a control character, and so sorts before every real user's.
inline constexpr char kBucketMark = '\x01';
inline constexpr std::string_view kAfterBuckets = "\x02";

inline bool IsBucket(std::string_view user) { return user.starts_with(kBucketMark); }

// These strings last for ever.
const std::string& BucketAt(size_t index);
const std::string& BucketOf(std::string_view label);

// InvalidArgument, calling it `what`, unless `label` is "space/value" within the limits.
Status ValidateLabel(std::string_view what, std::string_view label);

// Whether the first user's master orders the writes to the associations between the two. That is
// the lower id's, but never a bucket's.
inline bool OrdersPair(std::string_view user, std::string_view other) {
  return IsBucket(user) == IsBucket(other) ? user <= other : IsBucket(other);
}

}  // namespace kith
