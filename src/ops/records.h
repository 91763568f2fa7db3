// Between the records of JSON Lines and the API's messages.
#pragma once

#include <string>

#include "calls/schema.h"
#include "graphfile/records.h"
#include "kith/v1/stream.pb.h"

namespace kith::ops {

// A pair of inverses is one edge, which files and imports name by its *leading* type: the local one
// if there is just one, and otherwise the one with the lower name. A type with no other inverse is
// its own leading type.
const AssociationType& LeadingType(const AssociationType& type, const Schema& schema);

inline bool IsSymmetric(const AssociationType& type) { return type.inverse == type.number; }

graphfile::Record RecordOf(const v1::Object& object);
graphfile::AssociationRecord RecordOf(const v1::Association& association);

// Each makes what the record describes unless it is there, and changes nothing that is. A time that
// is left out is 0, so that a second import finds the same thing.
v1::Request RequestOf(const graphfile::UserRecord& record);
v1::Request RequestOf(const graphfile::ObjectRecord& record);
v1::Request RequestOf(const graphfile::AssociationRecord& record);

}  // namespace kith::ops
