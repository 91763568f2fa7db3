// Feeds on Redis, precomputed on writing.
//   r:USER    the set of those who read the user
//   p:NUMBER  a post, as "author time text"
//   t:USER    a list, newest first, of post numbers or, inline, of the posts themselves
#include "base/limits.h"
#include "bench/systems/redis.h"
#include "bench/systems/redis_client.h"

namespace kith::bench {
namespace {

// One command of a load holds about this much text, in at most this many posts.
constexpr uint64_t kLoadCommandBytes = 16 * kKiB;
constexpr uint64_t kMaxPostsPerLoadCommand = 64;

// The script's arguments are the author, the post, the last index that a timeline keeps, and
// whether posts are inline.
constexpr char kPostScript[] = R"(
local number = redis.call('INCR', 'posts')
redis.call('SET', 'p:' .. number, ARGV[2])
local entry = ARGV[4] == '1' and ARGV[2] or number
local readers = redis.call('SMEMBERS', 'r:' .. ARGV[1])
table.insert(readers, ARGV[1])
local last = tonumber(ARGV[3])
for _, reader in ipairs(readers) do
  local timeline = 't:' .. reader
  if redis.call('LPUSH', timeline, entry) > last + 1 then
    redis.call('LTRIM', timeline, 0, ARGV[3])
  end
end
return number)";

class RedisFeeds final : public FeedStore {
 public:
  RedisFeeds(std::unique_ptr<RedisPool> pool, const FeedData& data, bool inline_posts)
      : data_(data),
        keys_(data.graph()),
        inline_(inline_posts),
        kept_(std::max<size_t>(data.options().limit, inline_posts ? 0 : kTimelineNumbers)),
        pool_(std::move(pool)) {}

  Status Load() {
    KITH_ASSIGN_OR_RETURN(script_, pool_->ExecuteNow({"SCRIPT", "LOAD", kPostScript}));
    KITH_RETURN_IF_ERROR(pool_->ExecuteNow({"SET", "posts", std::to_string(data_.post_count())}));
    KITH_RETURN_IF_ERROR(LoadRedisReaders(*pool_, ReadersByAuthor(data_.graph()), keys_));
    KITH_RETURN_IF_ERROR(LoadPosts());
    return pool_->ExecuteAll(data_.users(), [this](uint64_t user) {
      RedisCommand push = {"RPUSH", "t:" + keys_.Of(user)};
      for (const uint64_t number : data_.Feed(user, kept_)) {
        push.push_back(inline_ ? Packed(data_.PostAt(number)) : std::to_string(number));
      }
      return push;
    });
  }

  void Write(Post post, Callback<const Status&> done) override {
    pool_->ExecuteForStatus({"EVALSHA", script_, "0", keys_.Of(post.user), Packed(post),
                             std::to_string(kept_ - 1), inline_ ? "1" : "0"},
                            std::move(done));
  }

  // SORT with no order is Redis's join: one command, and no script.
  void Read(UserNumber user, std::vector<Post>* posts, ReadDone done) override {
    const std::string timeline = "t:" + keys_.Of(user);
    pool_->Execute(inline_ ? RedisCommand{"LRANGE", timeline, "0", "-1"}
                           : RedisCommand{"SORT_RO", timeline, "BY", "nosort", "LIMIT", "0",
                                          std::to_string(data_.options().limit), "GET", "p:*"},
                   [this, posts, done = std::move(done)](const RedisReply& reply) mutable {
                     for (std::string_view packed : reply.values) {
                       const std::string_view author = packed.substr(0, packed.find(' '));
                       packed.remove_prefix(std::min(author.size() + 1, packed.size()));
                       const auto time = static_cast<int64_t>(TakeNumber(packed));
                       if (posts == nullptr) continue;
                       posts->push_back({keys_.NumberOf(author), time, std::string(packed)});
                     }
                     done(reply.status, {static_cast<uint32_t>(reply.values.size())});
                   });
  }

 private:
  std::string Packed(const Post& post) const {
    return fmt::format("{} {} {}", keys_.Of(post.user), post.time, post.text);
  }

  Status LoadPosts() {
    const uint64_t each = std::clamp<uint64_t>(kLoadCommandBytes / (data_.options().post_bytes + 1),
                                               1, kMaxPostsPerLoadCommand);
    return pool_->ExecuteAll((data_.post_count() + each - 1) / each, [&](uint64_t index) {
      RedisCommand set = {"MSET"};
      const uint64_t end = std::min((index + 1) * each, data_.post_count());
      for (uint64_t number = index * each; number < end; ++number) {
        set.push_back(fmt::format("p:{}", number));
        set.push_back(Packed(data_.PostAt(number)));
      }
      return set;
    });
  }

  const FeedData& data_;
  const PeerKeys keys_;
  const bool inline_;
  const size_t kept_;
  std::string script_;
  const std::unique_ptr<RedisPool> pool_;
};

}  // namespace

Status LoadRedisReaders(RedisPool& pool, const Lists& readers, const PeerKeys& keys) {
  return pool.ExecuteAll(readers.size(), [&](uint64_t author) {
    RedisCommand add = {"SADD", "r:" + keys.Of(author)};
    for (const UserNumber reader : readers[author]) add.push_back(keys.Of(reader));
    return add;
  });
}

StatusOr<std::unique_ptr<FeedStore>> LoadRedisFeeds(std::unique_ptr<RedisPool> pool,
                                                    const FeedData& data, bool inline_posts) {
  auto store = std::make_unique<RedisFeeds>(std::move(pool), data, inline_posts);
  KITH_RETURN_IF_ERROR(store->Load());
  return store;
}

}  // namespace kith::bench
