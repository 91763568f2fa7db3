// How a name or a tag is stored: as an association of kNameType or kTagType, from its object to the
// item of a bucket that stands for the label. So deliveries, purges, backups and `kith verify`
// treat it as any other.
#pragma once

#include <string>
#include <string_view>

#include "kith/v1/types.pb.h"

namespace kith {

// The association's one field.
inline constexpr char kLabelField[] = "label";

std::string LabelIn(const v1::Association& association);

// The item is from SHA-256, so that nobody can make a label fall into another's list.
v1::ObjectId PlaceOfLabel(std::string_view label);

// `type` is kNameType or kTagType. A tag has its object's time, and both have its expiry.
v1::Association LabelAssociation(uint32_t type, const v1::ObjectId& object, std::string_view label,
                                 int64_t time, int64_t expires);

}  // namespace kith
