// An object that one user adds to another's data. The sender numbers it, so that its write can name
// it, and can be tied to it by an association of type kCarriesType.
#pragma once

#include "graph/transaction.h"

namespace kith {

// At the receiver, once for each delivery of kind OBJECT.
Status AddDeliveredObject(Transaction& transaction, const wire::Delivery& delivery);

}  // namespace kith
