// Whom a feed reads.
#pragma once

#include <optional>
#include <span>
#include <string>
#include <vector>

#include "graph/local_users.h"

namespace kith {

// The users at the other end of the reader's associations of these local types. Each is listed
// once, and the reader is not. Nothing if the lists have over `most` associations.
std::optional<std::vector<std::string>> ReadAuthors(const UserView& reader,
                                                    std::span<const TypeNumber> types,
                                                    const LocalUsers& users, Caching caching,
                                                    size_t most);
// The same users, however many. It reads an index that is in order, and so has little to sort.
std::vector<std::string> ReadAllAuthors(const UserView& reader, std::span<const TypeNumber> types);

// The same users, by whether this shard has a copy of them. It lasts as a cached item does.
struct Authors {
  std::vector<std::string_view> Absent() const;

  std::span<const CopyIndex> copies;  // These may since have been erased.
  std::string_view absent_ids;        // Each follows its length.
};

// Nothing if the cache has no room for the result, or ReadAuthors finds over `most`.
std::optional<Authors> FindAuthors(const UserView& reader, std::span<const TypeNumber> types,
                                   const LocalUsers& users, size_t most);
// Drops what FindAuthors has cached for the reader.
void ForgetAuthors(const UserView& reader, const LocalUsers& users);

}  // namespace kith
