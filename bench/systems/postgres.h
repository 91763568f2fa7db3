// PostgreSQL as a peer.
#pragma once

#include <memory>
#include <string>

#include "bench/systems/systems.h"

namespace kith::bench {

// The path of the server program.
StatusOr<std::string> FindPostgres();

// With `group_writes`, posts that wait together share a transaction, and so fail together.
StatusOr<std::unique_ptr<System>> StartPostgres(const SystemOptions& options, bool group_writes);

StatusOr<std::unique_ptr<FeedStore>> LoadPostgresFeeds(const Endpoint& endpoint,
                                                       const SystemOptions& options,
                                                       const FeedData& data, bool group_writes);

StatusOr<std::unique_ptr<HomePages>> LoadPostgresPages(const Endpoint& endpoint,
                                                       const SystemOptions& options,
                                                       const PageData& data, bool group_writes);
// A query for the author, time and id of the newest posts of `authors`, an array's expression.
std::string NewestPostsQuery(const PostOptions& options, std::string_view authors);

Status LoadPostgresSociety(const Endpoint& endpoint, const bg::Society& society);
StatusOr<std::unique_ptr<bg::Store>> OpenPostgresBg(const Endpoint& endpoint,
                                                    const SystemOptions& options,
                                                    const bg::Society& society);

}  // namespace kith::bench
