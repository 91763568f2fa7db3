// Home pages on Redis. Timelines are precomputed, with the hidden authors already left out, and a
// page is one command with no script.
//   r:USER       the set of those who read the user, and do not hide it
//   p:NUMBER     a post: its counts, in four bytes each, and then "author time text"
//   p:uUSER      the user's name
//   l:USER:NUMBER  is there if the user likes the post
//   t:USER       a list, newest first, of NUMBER and uAUTHOR for each post
#include "base/bytes.h"
#include "bench/systems/redis.h"
#include "bench/systems/redis_client.h"

namespace kith::bench {
namespace {

constexpr size_t kCountBytes = 4;
// Each entry of a timeline gives a value for each of the two patterns.
constexpr size_t kValuesPerRow = 4;

// The script's arguments are the author, the post, and the last index that a timeline keeps.
constexpr char kPagePostScript[] = R"(
local number = redis.call('INCR', 'posts')
redis.call('SET', 'p:' .. number, ARGV[2])
local readers = redis.call('SMEMBERS', 'r:' .. ARGV[1])
table.insert(readers, ARGV[1])
local author, last = 'u' .. ARGV[1], tonumber(ARGV[3])
for _, reader in ipairs(readers) do
  local timeline = 't:' .. reader
  if redis.call('LPUSH', timeline, author, number) > last + 1 then
    redis.call('LTRIM', timeline, 0, ARGV[3])
  end
end
return number)";

// The script's arguments are the user and the post.
constexpr char kLikeScript[] = R"(
if redis.call('SETNX', 'l:' .. ARGV[1] .. ':' .. ARGV[2], 1) == 1 then
  redis.call('BITFIELD', 'p:' .. ARGV[2], 'INCRBY', 'u32', 0, 1)
end
return 1)";

class RedisPages final : public HomePages {
 public:
  RedisPages(std::unique_ptr<RedisPool> pool, const PageData& data)
      : data_(data),
        feeds_(data.feeds()),
        keys_(feeds_.graph()),
        kept_(std::max<size_t>(feeds_.options().limit, kTimelineNumbers)),
        pool_(std::move(pool)) {}

  Status Load() {
    KITH_ASSIGN_OR_RETURN(post_script_, pool_->ExecuteNow({"SCRIPT", "LOAD", kPagePostScript}));
    KITH_ASSIGN_OR_RETURN(like_script_, pool_->ExecuteNow({"SCRIPT", "LOAD", kLikeScript}));
    KITH_RETURN_IF_ERROR(pool_->ExecuteNow({"SET", "posts", std::to_string(feeds_.post_count())}));
    KITH_RETURN_IF_ERROR(LoadRedisReaders(*pool_, ReadersWhoDoNotHide(), keys_));
    KITH_RETURN_IF_ERROR(
        pool_->ExecuteAll(feeds_.users(), [this](uint64_t user) { return Belongings(user); }));
    return pool_->ExecuteAll(feeds_.users(), [this](uint64_t user) {
      RedisCommand push = {"RPUSH", "t:" + keys_.Of(user)};
      for (const uint64_t number : data_.Timeline(user, kept_))
        push.insert(push.end(), {std::to_string(number), "u" + keys_.Of(feeds_.AuthorOf(number))});
      return push;
    });
  }

  void Write(Post post, Callback<const Status&> done) override {
    pool_->ExecuteForStatus({"EVALSHA", post_script_, "0", keys_.Of(post.user), Packed(post, {}),
                             std::to_string(2 * kept_ - 1)},
                            std::move(done));
  }

  void Like(UserNumber user, uint64_t post, Callback<const Status&> done) override {
    pool_->ExecuteForStatus({"EVALSHA", like_script_, "0", keys_.Of(user), std::to_string(post)},
                            std::move(done));
  }

  void Read(UserNumber user, std::vector<PageRow>* rows, ReadDone done) override {
    const std::string key = keys_.Of(user);
    pool_->Execute(
        {"SORT_RO", "t:" + key, "BY", "nosort", "LIMIT", "0",
         std::to_string(2 * feeds_.options().limit), "GET", "p:*", "GET", "l:" + key + ":*"},
        [this, rows, done = std::move(done)](const RedisReply& reply) mutable {
          PageSummary summary;
          for (size_t i = 0; i + kValuesPerRow <= reply.values.size(); i += kValuesPerRow)
            ReadRow(std::span(reply.values).subspan(i), summary, rows);
          done(reply.status, summary);
        });
  }

 private:
  std::string Packed(const Post& post, const ReactionCounts& counts) const {
    std::string packed;
    for (const uint64_t count : counts) AppendFixed(packed, count, kCountBytes);
    return packed + fmt::format("{} {} {}", keys_.Of(post.user), post.time, post.text);
  }

  void ReadRow(std::span<const std::string_view> values, PageSummary& summary,
               std::vector<PageRow>* rows) const {
    std::string_view packed = values[0];
    const bool is_liked = !values[1].empty();
    ReactionCounts counts;
    for (uint64_t& count : counts) count = TakeFixed(packed, kCountBytes);
    const std::string_view author = TakeBytes(packed, packed.find(' '));
    TakeBytes(packed, 1);
    const auto time = static_cast<int64_t>(TakeNumber(packed));
    summary.Add(packed, values[2], counts, is_liked);
    if (rows == nullptr) return;
    rows->push_back({{keys_.NumberOf(author), time, std::string(packed)},
                     std::string(values[2]),
                     counts,
                     is_liked});
  }

  Lists ReadersWhoDoNotHide() const {
    Lists readers = ReadersByAuthor(feeds_.graph());
    for (UserNumber author = 0; author < readers.size(); ++author) {
      std::erase_if(readers[author], [&](UserNumber reader) {
        return std::ranges::binary_search(data_.HiddenFrom(reader), author);
      });
    }
    return readers;
  }

  RedisCommand Belongings(UserNumber user) const {
    RedisCommand set = {"MSET", "p:u" + keys_.Of(user), PageData::NameOf(user)};
    for (const uint64_t number : feeds_.History(user))
      set.insert(set.end(), {fmt::format("p:{}", number),
                             Packed(feeds_.PostAt(number), data_.CountsOf(number))});
    for (const Reaction& reaction :
         std::ranges::equal_range(data_.reactions(), user, {}, &Reaction::user)) {
      if (reaction.kind == kLike)
        set.insert(set.end(), {fmt::format("l:{}:{}", keys_.Of(user), reaction.post), "1"});
    }
    return set;
  }

  const PageData& data_;
  const FeedData& feeds_;
  const PeerKeys keys_;
  const size_t kept_;
  std::string post_script_;
  std::string like_script_;
  const std::unique_ptr<RedisPool> pool_;
};

}  // namespace

StatusOr<std::unique_ptr<HomePages>> LoadRedisPages(std::unique_ptr<RedisPool> pool,
                                                    const PageData& data) {
  auto store = std::make_unique<RedisPages>(std::move(pool), data);
  KITH_RETURN_IF_ERROR(store->Load());
  return store;
}

}  // namespace kith::bench
