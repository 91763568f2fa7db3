#pragma once

#include <string_view>
#include <vector>

#include <absl/container/flat_hash_map.h>

#include "kith/v1/types.pb.h"
#include "tools/kith/arguments.h"
#include "tools/kith/report.h"

namespace kith::command {

using Columns = std::vector<std::string_view>;

Record DescribeFields(const google::protobuf::Map<std::string, std::string>& fields);

// Shows the objects of one reply, with what the command's options have added to them.
class ObjectDisplay {
 public:
  using Objects = google::protobuf::RepeatedPtrField<v1::Object>;

  // In text, an author is only its fields, and a ref only its id and words.
  enum class Form { kJson, kText };

  // Both outlive it.
  ObjectDisplay(const Arguments& arguments, const Objects& authors);

  Record Describe(const v1::Object& object, Form form) const;
  // Only the keys that the options have added.
  void AddExpansions(const v1::Object& object, Form form, Record& record) const;
  Columns WithExpansions(Columns columns) const;

 private:
  const Arguments& arguments_;
  absl::flat_hash_map<std::string_view, const v1::Object*> authors_;
};

}  // namespace kith::command
