// How an object is stored. Its id, type and time are in keys. The rest is its *tail*: in its
// timeline row, where a feed finds it without another read, or for a profile in its object row.
//
// A large object keeps its fields, and all after them, in a body row. Its tail then has only the
// version and the fields that have changed since the body was written, so a small change is a small
// write.
#pragma once

#include <array>
#include <optional>
#include <string>
#include <string_view>

#include <absl/functional/function_ref.h>

#include "graph/layout/rows.h"
#include "kith/v1/types.pb.h"

namespace kith {

using RowGetter = absl::FunctionRef<std::optional<std::string>(const std::string& key)>;
using RowSetter = absl::FunctionRef<void(const std::string& key, std::optional<std::string> value)>;

// Reads an audience, body or object row, whether or not its object's type is private.
std::optional<std::string> GetOfEitherSharing(const std::string& key, RowGetter get);

// A view of a stored tail.
class ObjectTail {
 public:
  static constexpr char kHasAudience = 1;
  static constexpr char kHasBody = 2;
  static constexpr char kHasRef = 4;
  static constexpr char kHasVisibleTo = 8;
  static constexpr char kHasSender = 16;

  explicit ObjectTail(std::string_view stored)
      : flags_(stored.empty() ? '\0' : stored[0]), fields_(stored.substr(stored.empty() ? 0 : 1)) {}

  // Whether it is the same for everybody, and refers to nothing.
  bool is_plain() const {
    return (flags_ & (kHasAudience | kHasRef | kHasVisibleTo | kHasSender)) == 0;
  }
  bool has_body() const { return (flags_ & kHasBody) != 0; }
  // The last fields of an encoded v1::Object.
  std::string_view fields() const { return fields_; }

 private:
  char flags_;
  std::string_view fields_;
};

// What the object row of any object but a profile says.
struct ObjectPlace {
  static ObjectPlace Parse(uint64_t item, std::string_view object_row);

  keys::TimelineEntry entry;
  std::string_view type_name;
};

// The first fields of an encoded v1::Object, made without the heap. A profile's tail has its own
// type and time, so they are then given as empty and 0.
class ObjectHead {
 public:
  ObjectHead(std::string_view user, uint64_t item, std::string_view type_name, int64_t time);
  std::string_view bytes() const { return {bytes_.data(), size_}; }

 private:
  std::array<char, 256> bytes_;
  size_t size_ = 0;
};

// Returns the whole encoded v1::Object.
std::string JoinObject(const ObjectHead& head, const ObjectTail& tail, uint64_t item,
                       RowGetter get);
// As JoinObject, or nothing if no such object is stored.
std::optional<std::string> ReadObject(std::string_view user, uint64_t item, RowGetter get);

// These leave the count of the timeline to the caller, and keys::Private to `set` and `get`. `type`
// is ignored for a profile.
void AddObjectRows(const v1::Object& object, TypeNumber type, RowSetter set);
// The object's type and time must be unchanged.
void ReplaceObjectRows(const v1::Object& object, TypeNumber type, RowGetter get, RowSetter set);
void EraseObjectRows(const v1::Object& object, TypeNumber type, RowGetter get, RowSetter set);

}  // namespace kith
