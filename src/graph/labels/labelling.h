// Gives an object's names and tags to it, and takes them away. calls/labels.h says how they are
// stored.
#pragma once

#include "graph/mutation.h"

namespace kith {

using Labels = google::protobuf::RepeatedPtrField<std::string>;

// The write's far ends have their buckets. Those that the object has already are no error.
Status AddLabels(const Mutation& write, const v1::Object& object, const Labels& names,
                 const Labels& tags);

void RemoveAllLabels(Transaction& transaction, uint64_t item);

}  // namespace kith
