#include "calls/rights.h"

#include <algorithm>
#include <array>

#include <absl/strings/str_split.h>

#include "base/ids.h"

namespace kith {

std::string_view NameOf(Right right) {
  if (right == Right::kRead) return "read";
  return right == Right::kWrite ? "write" : "admin";
}

StatusOr<Rights> Rights::Parse(std::string_view list) {
  constexpr std::array kAll = {Right::kRead, Right::kWrite, Right::kAdmin};
  Rights rights;
  for (const absl::string_view name : absl::StrSplit(ToAbsl(list), ',')) {
    const auto* right =
        std::ranges::find_if(kAll, [&](Right known) { return ToAbsl(NameOf(known)) == name; });
    // The list is not shown: in a file of tokens, it may be a misplaced secret.
    if (right == kAll.end()) {
      return InvalidArgument("the rights are read, write and admin, separated by commas");
    }
    rights.bits_ |= static_cast<uint8_t>(*right);
  }
  return rights;
}

Status Principal::Check(Right right, std::string_view what) const {
  if (rights.Include(right)) return OkStatus();
  return PermissionDenied("{} needs the {} right, which token {} lacks", what, NameOf(right),
                          Quote(name));
}

}  // namespace kith
