#pragma once

#include <span>
#include <string>
#include <string_view>

#include "graph/layout/object_rows.h"
#include "graph/local_users.h"
#include "graph/showing/encoded_rows.h"

namespace kith {

// An object as its owner has it, before a viewer has been considered. It is all views.
struct StoredObject {
  size_t size() const { return head.size() + rest.size(); }
  std::string_view type() const;

  std::string_view user;
  uint64_t item = 0;
  int64_t time = 0;  // Set only if it was found in a timeline.
  // Together they are an encoded v1::Object. `rest` has the fields, and all after them.
  std::string_view head;
  std::string_view rest;
  bool is_plain = false;  // If so, its Marks are known to be plain.

  // Where it was read, if on this shard. Otherwise the next two came with it.
  const Copy* copy = nullptr;
  std::span<const uint64_t> counts;  // As in wire::Card.
  uint64_t audience_date = 0;
};

// The object in one row of a copy's timeline.
class TimelineObject {
 public:
  TimelineObject(const LocalUsers& users, const Copy& copy, const keys::TimelineEntry& entry,
                 ObjectTail tail);
  TimelineObject(const TimelineObject&) = delete;
  TimelineObject& operator=(const TimelineObject&) = delete;

  const StoredObject& get() const { return object_; }

 private:
  const ObjectHead head_;
  std::string whole_;  // Of an object with a body.
  StoredObject object_;
};

// Whether the object has no audience, or one that means the reader. `marks` were made for that
// reader, whose Entry.audience_floor is given. `users` may be null if the object has no copy.
bool PassesAudience(const LocalUsers* users, const StoredObject& object, const Marks& marks,
                    uint64_t audience_floor);

}  // namespace kith
