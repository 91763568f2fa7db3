#include "graph/layout/expiry.h"

#include "base/bytes.h"
#include "calls/request_id.h"

namespace kith {
namespace {

constexpr size_t kExpiryBytes = 8;
// Each shard expires rows by its own clock, which may be ahead of the master's.
constexpr std::chrono::minutes kClockAllowance{5};

}  // namespace

std::string WithExpiry(std::string_view value, int64_t now_millis) {
  std::string row;
  const std::chrono::milliseconds life = kRequestIdLife + kClockAllowance;
  AppendFixed(row, now_millis + life.count(), kExpiryBytes);
  return row.append(value);
}

std::string_view WithoutExpiry(std::string_view value) {
  TakeBytes(value, kExpiryBytes);
  return value;
}

bool HasExpired(std::string_view value, int64_t now_millis) {
  return value.size() < kExpiryBytes ||
         static_cast<int64_t>(TakeFixed(value, kExpiryBytes)) < now_millis;
}

}  // namespace kith
