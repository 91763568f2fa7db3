#pragma once

#include "graph/transaction.h"

namespace kith {

// Deletes an object and its labels, and has its other associations purged.
void RemoveObject(Transaction& transaction, const v1::Object& object);
// The same, if there is such an object. Unavailable if the shard has not heard of its type.
Status RemoveObjectIfAny(Transaction& transaction, uint64_t item);

// Deletes the oldest objects of a type that keeps only its newest. A list that a load has left too
// long gets there a few at a time.
Status KeepNewestObjects(Transaction& transaction, TypeNumber type);

}  // namespace kith
