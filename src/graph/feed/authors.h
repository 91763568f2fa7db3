// Whom a feed reads.
#pragma once

#include <optional>
#include <span>
#include <string>
#include <vector>

#include "graph/local_users.h"

namespace kith {

// The users at the other end of the reader's associations of these local types. Each is listed
// once, and the reader is not.
std::vector<std::string> ReadAuthors(const UserView& reader, std::span<const TypeNumber> types,
                                     const LocalUsers& users, Caching caching);

// The same users, by whether this shard has a copy of them. It lasts as a cached item does.
struct Authors {
  std::vector<std::string_view> Absent() const;

  std::span<const CopyIndex> copies;  // These may since have been erased.
  std::string_view absent_ids;        // Each follows its length.
};

// Nothing if the cache has no room for the result.
std::optional<Authors> FindAuthors(const UserView& reader, std::span<const TypeNumber> types,
                                   const LocalUsers& users);
// Drops what FindAuthors has cached for the reader.
void ForgetAuthors(const UserView& reader, const LocalUsers& users);

}  // namespace kith
