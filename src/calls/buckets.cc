#include "calls/buckets.h"

#include <array>

#include "base/ids.h"
#include "base/limits.h"
#include "calls/errors.h"

namespace kith {

const std::string& BucketAt(size_t index) {
  static const auto& ids = *[] {
    auto* all = new std::array<std::string, kBuckets>;
    for (size_t i = 0; i < kBuckets; ++i) (*all)[i] = fmt::format("{}bucket-{:03}", kBucketMark, i);
    return all;
  }();
  return ids.at(index);
}

const std::string& BucketOf(std::string_view label) {
  return BucketAt(StableHash(label) % kBuckets);
}

Status ValidateLabel(std::string_view what, std::string_view label) {
  const size_t slash = label.find('/');
  if (slash == std::string_view::npos || slash + 1 == label.size())
    return InvalidArgument("{} {} is not SPACE/VALUE, as in 'handle/ann'", what, Quote(label));
  KITH_RETURN_IF_ERROR(
      ValidateName(fmt::format("the space of a {}", what), label.substr(0, slash)));
  const std::string_view value = label.substr(slash + 1);
  if (value.size() > kMaxLabelValueBytes) {
    return Because(v1::Error::OVER_LIMIT,
                   InvalidArgument("{} bytes in the value of a {}; the limit is {}", value.size(),
                                   what, kMaxLabelValueBytes));
  }
  if (Printable(value) == value) return OkStatus();
  return InvalidArgument("{} {} is not UTF-8, or has a control character", what, Quote(label));
}

}  // namespace kith
