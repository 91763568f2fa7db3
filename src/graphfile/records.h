// What a line of a JSON Lines file holds: any piece of a Kith graph, without loss.
#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <variant>
#include <vector>

#include "base/ids.h"

namespace kith::graphfile {

// Names are UTF-8; values are any bytes. Times below are milliseconds since 1970.
using Fields = std::map<std::string, std::string>;

struct ObjectTypeRecord {
  std::string name;

  bool operator==(const ObjectTypeRecord&) const = default;
};

struct AssociationTypeRecord {
  std::string name;
  std::string inverse;  // Empty if the type has no inverse.
  bool local = false;

  bool operator==(const AssociationTypeRecord&) const = default;
};

struct Endpoint {
  std::string user;
  uint64_t item = kProfileItem;

  bool operator==(const Endpoint&) const = default;
};

// A user and its profile.
struct UserRecord {
  std::string id;
  std::optional<int64_t> time;
  std::optional<uint64_t> version;
  Fields fields;
  std::vector<std::string> audience;
  std::string visible_to;

  bool operator==(const UserRecord&) const = default;
};

// An object other than a profile.
struct ObjectRecord {
  std::string user;
  std::optional<uint64_t> item;  // Never kProfileItem.
  std::string type;
  std::optional<int64_t> time;
  std::optional<uint64_t> version;
  Fields fields;
  std::vector<std::string> audience;
  std::string visible_to;
  std::optional<Endpoint> ref;

  bool operator==(const ObjectRecord&) const = default;
};

struct AssociationRecord {
  Endpoint id1;
  Endpoint id2;
  std::string type;  // Empty: the line names none, and the importer's default applies.
  std::optional<int64_t> time;
  Fields fields;

  bool operator==(const AssociationRecord&) const = default;
};

using Record = std::variant<ObjectTypeRecord, AssociationTypeRecord, UserRecord, ObjectRecord,
                            AssociationRecord>;

}  // namespace kith::graphfile
