// Which of a user's rows a light copy has, and reading a stretch of rows to copy or compare it.
#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "calls/schema.h"
#include "graph/layout/page_store.h"

namespace kith {

enum class Sharing {
  // What neighbours read, and whatever else no other user's rows could make again.
  kShared,
  // Request ids, outboxes, stamps, deleted items, the halves of types that have an inverse and are
  // not local, and all of private types. The counts of those lists, and their expiry rows, are
  // shared.
  kPrivate,
  // The user's counters. They are private, but go along with any shared rows, so that a light copy
  // knows which item numbers are taken.
  kAlongside,
  kUnknown,  // The row is of a type that `schema` lacks.
};

Sharing SharingOf(const Schema& schema, std::string_view key);

// Whether a light copy has only the count of this list, and not its rows.
bool IsPrivateList(const Schema& schema, std::string_view list);

// What a light copy gets of a RowBatch: empty if it changes no shared row. Nothing if the schema
// lacks one of its types.
std::optional<std::string> SharedPartOf(const Schema& schema, std::string_view batch);

// Whether a result of SharedPartOf has only the counts of private lists, as that of a like does.
bool ChangesOnlyCounts(std::string_view shared_part);

// The RowBatch that erases the counts and the expiries of the rows that a light copy lacks.
std::string EraseTracesOfPrivateRows(const SlotRows& rows);

// Request rows count for nothing: copies expire them separately. `of_private` means nothing for a
// light copy.
struct Checksums {
  void Add(Sharing sharing, std::string_view key, std::string_view value);

  uint64_t of_shared = 0;
  uint64_t of_private = 0;
};

struct Stretch {
  std::string end;  // Where the next stretch starts; empty after the last.
  Checksums checksums;
  // If false, the schema lacks the type of some row. The checksums are then wrong, and so are the
  // rows of a light stretch.
  bool knows_all_types = true;
};

struct StretchRead {
  // The range is [from, to), where empty means no bound.
  std::string_view from;
  std::string_view to;
  size_t max_bytes = SIZE_MAX;   // It ends early once it has read this much.
  bool light = false;            // Whether to leave out what a light copy lacks.
  std::string* batch = nullptr;  // If set, it gets the rows, and there are no checksums.
};

Stretch ReadStretch(const SlotRows& rows, const Schema& schema, const StretchRead& read);

}  // namespace kith
