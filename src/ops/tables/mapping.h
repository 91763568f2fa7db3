// Which columns of which dumps make users, objects, associations and labels. docs/postgresql.md
// describes each key.
#pragma once

#include <map>
#include <string>
#include <vector>

#include "graphfile/table/dump_reader.h"
#include "graphfile/times.h"

namespace kith::ops {

// One use of one file. The strings that are not said to be anything else name columns, and are
// empty if none is given.
struct TableMapping {
  enum class Kind { kUsers, kObjects, kAssociations, kNames, kTags };

  // A profile if there is no `item`. Without `user`, it is the object of the import with that item.
  struct End {
    bool is_given() const { return !user.empty() || !item.empty(); }

    std::string user;
    std::string item;
    std::string object_type;  // A type, for an item that several tables have.
  };

  Kind kind = Kind::kUsers;
  std::string path;
  graphfile::DumpFormat format;
  std::vector<std::string> columns;  // Their names, if the file has no header.
  graphfile::TimeFormat times;

  std::string type;          // Of the objects or associations; or the labels' space.
  End id;                    // The user, the object, id1, or what is labelled.
  End other;                 // An object's ref, or id2.
  uint64_t item_offset = 0;  // Added to the items of these objects.
  bool goes_with_ref = false;
  std::string time;
  std::string expires;
  std::string visible_to;
  std::string audience;
  std::string sender;
  std::string value;                          // Of the labels.
  std::map<std::string, std::string> fields;  // By the field's name.
};

}  // namespace kith::ops
