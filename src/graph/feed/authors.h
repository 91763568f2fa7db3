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

// The same users, as their copies on this shard, which may since have been erased. Nothing if one
// has no copy, or the cache has no room. The result is cached, and lasts as a cached item does.
std::optional<std::span<const CopyIndex>> FindAuthors(const UserView& reader,
                                                      std::span<const TypeNumber> types,
                                                      const LocalUsers& users);
// Drops what FindAuthors has cached for the reader.
void ForgetAuthors(const UserView& reader, const LocalUsers& users);

}  // namespace kith
