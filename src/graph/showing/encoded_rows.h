// Reads and trims encoded objects and associations without parsing them.
#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "kith/v1/graph.pb.h"

namespace kith {

using FieldNames = google::protobuf::RepeatedPtrField<std::string>;
using Conditions = google::protobuf::RepeatedPtrField<v1::Condition>;

struct ObjectName {
  std::string_view user;
  uint64_t item = 0;
};

// What decides who may see an object, and whether it is a repost.
struct Marks {
  // Whether the object is the same for everybody, and refers to nothing.
  bool is_plain() const { return !has_audience && visible_to.empty() && !ref && sender.empty(); }

  bool has_audience = false;
  bool lists_reader = false;
  bool has_content = false;  // Some field has a value.
  std::string_view visible_to;
  std::string_view sender;
  std::optional<ObjectName> ref;
};

// `row`, here and below, is an encoded v1::Object or v1::Association, or any part of one that has
// its fields and all after them. Views point into it.
Marks MarksOf(std::string_view row, std::string_view reader);
std::optional<std::string_view> FieldOf(std::string_view row, std::string_view name);
// 0 if it never does.
int64_t ExpiryIn(std::string_view row);
bool Meets(std::string_view row, const Conditions& conditions);

// Appends an encoded v1::ObjectId as the field `number`.
void AppendIdField(std::string& out, uint32_t number, const ObjectName& id);

// The fields that a call asks for. The names must outlive it.
class FieldChoice {
 public:
  // What else is left out of an object.
  struct Omissions {
    bool audience = false;
    bool ref = false;
  };

  // No names mean all fields.
  explicit FieldChoice(const FieldNames& names);

  bool is_all() const { return names_.empty(); }
  void Append(std::string& out, std::string_view row, Omissions omitted) const;
  void Append(std::string& out, std::string_view row) const { Append(out, row, {}); }
  void AppendAsField(std::string& out, uint32_t number, std::string_view row,
                     Omissions omitted) const;

 private:
  std::vector<std::string_view> names_;  // In order.
};

}  // namespace kith
