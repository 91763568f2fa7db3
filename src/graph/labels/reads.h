#pragma once

#include "cluster/front_end_call.h"

namespace kith {

// Gives `done` those of the names that are taken, as their buckets' masters confirm it.
void FindTakenNames(FrontEndCall& front,
                    const google::protobuf::RepeatedPtrField<std::string>& names,
                    Callback<StatusOr<v1::ResolveNamesResponse>> done);

}  // namespace kith
