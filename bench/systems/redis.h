// Redis as a peer.
#pragma once

#include <memory>
#include <string>

#include "bench/systems/peer_keys.h"
#include "bench/systems/systems.h"

namespace kith::bench {

// The path of the server program.
StatusOr<std::string> FindRedis();

// With `inline_posts`, a timeline is just the first page, with a copy of each post: there is no
// second page, and a post cannot be changed or deleted in one place.
StatusOr<std::unique_ptr<System>> StartRedis(const SystemOptions& options, bool inline_posts);

class RedisPool;

// How many posts back a timeline of numbers lets a reader page.
inline constexpr size_t kTimelineNumbers = 800;

// Stores who reads each user.
Status LoadRedisReaders(RedisPool& pool, const Lists& readers, const PeerKeys& keys = {});
StatusOr<std::unique_ptr<FeedStore>> LoadRedisFeeds(std::unique_ptr<RedisPool> pool,
                                                    const FeedData& data, bool inline_posts);

StatusOr<std::unique_ptr<HomePages>> LoadRedisPages(std::unique_ptr<RedisPool> pool,
                                                    const PageData& data);

Status LoadRedisSociety(RedisPool& pool, const bg::Society& society);
StatusOr<std::unique_ptr<bg::Store>> OpenRedisBg(const Endpoint& endpoint,
                                                 const SystemOptions& options,
                                                 const bg::Society& society);

}  // namespace kith::bench
