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

Right RightFor(v1::Request::CallCase call) {
  switch (call) {
    case v1::Request::kGetObject:
    case v1::Request::kGetObjects:
    case v1::Request::kListObjects:
    case v1::Request::kCountObjects:
    case v1::Request::kGetAssociations:
    case v1::Request::kListAssociations:
    case v1::Request::kCountAssociations:
    case v1::Request::kFeed:
    case v1::Request::kListNeighbours:
    case v1::Request::kMutualFriends:
    case v1::Request::kSuggestFriends:
    case v1::Request::kRouteUsers:
    case v1::Request::kGetStatus:
    case v1::Request::kLocate:
    case v1::Request::kCheckSettled:
    case v1::Request::kGetSchema:
    case v1::Request::kGetValue:
    case v1::Request::kGetValues:
    case v1::Request::kListDatasets:
      return Right::kRead;
    case v1::Request::kAddUser:
    case v1::Request::kDeleteUser:
    case v1::Request::kAddObject:
    case v1::Request::kUpdateObject:
    case v1::Request::kIncrementField:
    case v1::Request::kDeleteObject:
    case v1::Request::kAddAssociation:
    case v1::Request::kDeleteAssociation:
    case v1::Request::kChangeAssociationType:
    case v1::Request::kWriteBatch:
      return Right::kWrite;
    default:
      return Right::kAdmin;
  }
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
