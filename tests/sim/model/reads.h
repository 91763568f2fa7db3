#pragma once

#include "sim/model/model.h"

namespace kith::sim {

// What all the pages of a read should have together, with each author once and in order.
StatusOr<v1::Response> ReadModel(const Model& model, const v1::Request& request);

}  // namespace kith::sim
