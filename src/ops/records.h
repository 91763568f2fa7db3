// Between the records of JSON Lines and the API's messages.
#pragma once

#include <string>
#include <vector>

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
// An association of kNameType or kTagType gives a label.
graphfile::Record RecordOf(const v1::Association& association, const Schema& schema);
std::vector<graphfile::Record> RecordsOf(const v1::Schema& types);

// A schema that has only that type.
v1::Schema SchemaOf(const graphfile::ObjectTypeRecord& record);
v1::Schema SchemaOf(const graphfile::AssociationTypeRecord& record);

// Each makes what the record describes unless it is there, and changes nothing that is. A time that
// is left out is 0, so that a second import finds the same thing.
v1::Request RequestOf(const graphfile::UserRecord& record);
v1::Request RequestOf(const graphfile::ObjectRecord& record);
v1::Request RequestOf(const graphfile::AssociationRecord& record);
v1::Request RequestOf(const graphfile::LabelRecord& record);

}  // namespace kith::ops
