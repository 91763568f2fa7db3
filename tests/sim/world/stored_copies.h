// The copies on a simulated disk as rows, for tests that look at them or damage them.
#pragma once

#include <map>
#include <string>
#include <vector>

#include <absl/functional/function_ref.h>

#include "graph/layout/keys.h"
#include "sim/world/disk.h"

namespace kith::sim {

// These see only pages. A shard has folded all its writes into them when it has had none for this
// long.
inline constexpr Duration kTimeToFold = 1500ms;

using CopyRows = std::map<std::string, std::string>;

std::vector<std::string> UsersOn(Disk& disk);
// 0 if the disk has no data of the user.
Slot SlotOn(Disk& disk, const std::string& user);
CopyRows ReadCopy(Disk& disk, const std::string& user);
// Changes the rows behind the shard's back, as a failing disk would. The disk must have a copy.
void EditCopy(Disk& disk, const std::string& user, absl::FunctionRef<void(CopyRows&)> edit);

}  // namespace kith::sim
