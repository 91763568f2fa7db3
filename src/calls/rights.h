// What a caller may do.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "base/status.h"

namespace kith {

// Writing does not include reading. Admin includes both.
enum class Right : uint8_t { kRead = 1, kWrite = 2, kAdmin = 4 };

std::string_view NameOf(Right right);

class Rights {
 public:
  // From a list such as "read,write".
  static StatusOr<Rights> Parse(std::string_view list);
  static Rights All() { return Rights(static_cast<uint8_t>(Right::kAdmin)); }
  Rights() = default;

  bool Include(Right right) const {
    return (bits_ & (static_cast<uint8_t>(right) | All().bits_)) != 0;
  }

 private:
  explicit Rights(uint8_t bits) : bits_(bits) {}

  uint8_t bits_ = 0;
};

// Who is calling.
struct Principal {
  std::string name;  // Of its token.
  Rights rights;

  // PermissionDenied unless it has the right, which `what` needs.
  Status Check(Right right, std::string_view what) const;
};

}  // namespace kith
