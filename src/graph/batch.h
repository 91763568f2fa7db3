#pragma once

#include <absl/functional/function_ref.h>

#include "kith/v1/graph.pb.h"

namespace kith {

// Stands for every object that a batch adds, until the batch is run.
inline constexpr uint64_t kSomeNewItem = 1;

// Visits the batch's write at `index`, with each ObjectId.from_write replaced by the id that it
// means. `item_of` is given an earlier write's index. False if one names no earlier AddObject.
bool VisitResolved(const v1::WriteBatchRequest& batch, int index,
                   absl::FunctionRef<uint64_t(int)> item_of,
                   absl::FunctionRef<void(const v1::WriteBatchRequest::Write&)> visit);

}  // namespace kith
