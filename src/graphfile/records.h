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

// As v1::Retention.
struct RetentionRecord {
  uint32_t keep_newest = 0;
  bool is_private = false;

  bool operator==(const RetentionRecord&) const = default;
};

struct ObjectTypeRecord {
  std::string name;
  RetentionRecord retention;

  bool operator==(const ObjectTypeRecord&) const = default;
};

struct AssociationTypeRecord {
  std::string name;
  std::string inverse;  // Empty if the type has no inverse.
  bool local = false;
  std::vector<std::string> excludes;
  RetentionRecord retention;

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
  std::optional<int64_t> expires;
  std::string sender;

  bool operator==(const ObjectRecord&) const = default;
};

struct AssociationRecord {
  Endpoint id1;
  Endpoint id2;
  std::string type;  // Empty: the line names none, and the importer's default applies.
  std::optional<int64_t> time;
  Fields fields;
  std::optional<int64_t> expires;

  bool operator==(const AssociationRecord&) const = default;
};

// A name or a tag of an object.
struct LabelRecord {
  Endpoint id;
  bool is_name = false;
  std::string label;

  bool operator==(const LabelRecord&) const = default;
};

using Record = std::variant<ObjectTypeRecord, AssociationTypeRecord, UserRecord, ObjectRecord,
                            AssociationRecord, LabelRecord>;

}  // namespace kith::graphfile
