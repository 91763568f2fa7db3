// BG on Redis. Every action is one command, and feeds are precomputed on writing.
//   a:A      a hash of the account's profile, pictures and counts
//   r:A      the set of its friends or, for a page, followers
//   g:A      the set of pages that it follows
//   i:A      the set of those who have invited it
//   w:A      its resources, newest first, each as "number text"
//   c:A:N    the comments on a resource, by author
//   s:A      its newest public shares, each as "id text" and sorted by id
//   s:A:B    the same of those whose audience names B
//   t:A      its feed, in that form
#include "bench/bg/model.h"
#include "bench/systems/redis.h"
#include "bench/systems/redis_client.h"

namespace kith::bench {
namespace {

// The script's arguments are the action, the length of a feed, the owner, and the action's own.
constexpr char kBgScript[] = R"(
local call = redis.call
local action, beyond, a, b = ARGV[1], -1 - ARGV[2], ARGV[3], ARGV[4]
local function push(key)
  call('ZADD', key, b, ARGV[5])
  call('ZREMRANGEBYRANK', key, 0, beyond)
end
local function merge(reader, authors)
  local feed = 't:' .. reader
  for first = 1, #authors, 1000 do
    local keys = {feed}
    for i = first, math.min(first + 999, #authors) do
      table.insert(keys, 's:' .. authors[i])
      table.insert(keys, 's:' .. authors[i] .. ':' .. reader)
    end
    local count = #keys
    table.insert(keys, 'AGGREGATE')
    table.insert(keys, 'MAX')
    call('ZUNIONSTORE', feed, count, unpack(keys))
    call('ZREMRANGEBYRANK', feed, 0, beyond)
  end
end
local function befriend(x, y)
  call('SADD', 'r:' .. x, y)
  call('HINCRBY', 'a:' .. x, 'friends', 1)
  merge(x, {y})
end
local function unfriend(x, y)
  call('SREM', 'r:' .. x, y)
  call('HINCRBY', 'a:' .. x, 'friends', -1)
  local feed = 't:' .. x
  if call('ZINTERCARD', 2, feed, 's:' .. y) + call('ZINTERCARD', 2, feed, 's:' .. y .. ':' .. x) > 0
  then
    call('DEL', feed)
    merge(x, call('SUNION', 'r:' .. x, 'g:' .. x))
  end
end

if action == 'IF' then
  call('SADD', 'i:' .. a, b)
  call('HINCRBY', 'a:' .. a, 'pending', 1)
elseif action == 'AFR' or action == 'RFR' then
  call('SREM', 'i:' .. a, b)
  call('HINCRBY', 'a:' .. a, 'pending', -1)
  if action == 'AFR' then befriend(a, b) befriend(b, a) end
elseif action == 'TF' then
  unfriend(a, b) unfriend(b, a)
elseif #ARGV == 5 then
  push('s:' .. a)
  for _, reader in ipairs(call('SMEMBERS', 'r:' .. a)) do push('t:' .. reader) end
else
  for i = 6, #ARGV do
    push('s:' .. a .. ':' .. ARGV[i])
    if call('SISMEMBER', 'r:' .. a, ARGV[i]) == 1 then push('t:' .. ARGV[i]) end
  end
end
return 1)";

std::string PackedShare(const bg::Society& society, const bg::Share& share) {
  return fmt::format("{} {}", share.id, society.Resource(share.author, share.resource));
}

void ReadBgReply(const bg::Request& request, std::span<const std::string_view> values,
                 bg::Answer& answer) {
  const auto number = [](std::string_view text) { return TakeNumber(text); };
  if (request.action == bg::kViewProfile) {
    answer.Add(request.owner, values[0], values[4]);
    answer.friends = number(values[1]);
    answer.resources = number(values[2]);
    if (request.other == request.owner) answer.pending = number(values[3]);
  } else if (request.action == bg::kViewResources || request.action == bg::kViewFeed) {
    for (std::string_view packed : values) {
      const uint64_t id = TakeNumber(packed);
      answer.Add(id, packed);
    }
  } else if (request.action == bg::kViewComments) {
    for (size_t i = 0; i + 1 < values.size(); i += 2) answer.Add(number(values[i]), values[i + 1]);
  } else {
    for (size_t i = 0; i + 2 < values.size(); i += 3)
      answer.Add(number(values[i]), values[i + 1], values[i + 2]);
  }
}

class RedisBg final : public bg::Store {
 public:
  RedisBg(std::unique_ptr<RedisPool> pool, std::string script, const bg::Society& society)
      : society_(society), script_(std::move(script)), pool_(std::move(pool)) {}

  void Run(const bg::Request& request, bg::Answer& answer, Finished done) override {
    pool_->Execute(CommandOf(request),
                   [&request, &answer, done = std::move(done)](const RedisReply& reply) mutable {
                     if (reply.status.ok() && !bg::IsWrite(request.action)) {
                       ReadBgReply(request, reply.values, answer);
                     }
                     done(reply.status);
                   });
  }

 private:
  RedisCommand CommandOf(const bg::Request& request) const {
    const std::string owner = std::to_string(request.owner);
    const std::string other = std::to_string(request.other);
    const auto comments = [&] { return fmt::format("c:{}:{}", owner, request.resource); };
    const uint32_t top = society_.options().top;
    switch (request.action) {
      case bg::kViewProfile:
        return {"HMGET", "a:" + owner, "profile", "friends", "resources", "pending", "image"};
      case bg::kListFriends:
      case bg::kViewRequests:
        return {"SORT_RO", (request.action == bg::kListFriends ? "r:" : "i:") + owner,
                "BY",      "nosort",
                "GET",     "#",
                "GET",     "a:*->profile",
                "GET",     "a:*->thumbnail"};
      case bg::kViewResources:
        return {"LRANGE", "w:" + owner, "0", std::to_string(top - 1)};
      case bg::kViewComments:
        return {"HGETALL", comments()};
      case bg::kPostComment:
        return {"HSET", comments(), other, society_.Comment(request.other)};
      case bg::kDeleteComment:
        return {"HDEL", comments(), other};
      case bg::kViewFeed:
        return {"ZREVRANGE", "t:" + owner, "0", "-1"};
      default:
        break;
    }
    RedisCommand call = {"EVALSHA",           script_, "0",  bg::kActionNames[request.action],
                         std::to_string(top), owner,   other};
    if (request.action != bg::kShare) return call;
    call.back() = std::to_string(request.share.id);
    call.push_back(PackedShare(society_, request.share));
    for (const bg::Account reader : request.share.audience) call.push_back(std::to_string(reader));
    return call;
  }

  const bg::Society& society_;
  const std::string script_;
  const std::unique_ptr<RedisPool> pool_;
};

}  // namespace

Status LoadRedisSociety(RedisPool& pool, const bg::Society& society) {
  const auto load = [&](const char* verb, char prefix, const auto& add) {
    return pool.ExecuteAll(society.accounts(), [&](uint64_t account) {
      RedisCommand command = {verb, fmt::format("{}:{}", prefix, account)};
      add(static_cast<bg::Account>(account), command);
      return command;
    });
  };
  const auto add_shares = [&](const std::vector<bg::Share>& shares, RedisCommand& command) {
    for (const bg::Share& share : shares) {
      command.insert(command.end(), {std::to_string(share.id), PackedShare(society, share)});
    }
  };
  const uint32_t resources = society.options().resources;
  Lists readers(society.accounts());
  for (bg::Account member = 0; member < society.members(); ++member) {
    readers[member] = society.FriendsOf(member);
    for (const bg::Account page : society.PagesOf(member)) readers[page].push_back(member);
  }
  KITH_RETURN_IF_ERROR(LoadRedisReaders(pool, readers));
  KITH_RETURN_IF_ERROR(load("HSET", 'a', [&](bg::Account account, RedisCommand& command) {
    command.insert(command.end(), {"profile", society.Profile(account), "friends",
                                   std::to_string(society.FriendsOf(account).size()), "resources",
                                   std::to_string(resources), "pending", "0", "thumbnail",
                                   society.Thumbnail(account), "image", society.Image(account)});
  }));
  KITH_RETURN_IF_ERROR(load("SADD", 'g', [&](bg::Account account, RedisCommand& command) {
    for (const auto page : society.PagesOf(account)) command.push_back(std::to_string(page));
  }));
  KITH_RETURN_IF_ERROR(load("LPUSH", 'w', [&](bg::Account account, RedisCommand& command) {
    for (uint32_t number = 0; number < resources; ++number) {
      command.push_back(fmt::format("{} {}", number, society.Resource(account, number)));
    }
  }));
  KITH_RETURN_IF_ERROR(load("ZADD", 's', [&](bg::Account account, RedisCommand& command) {
    add_shares(society.SharesOf(account), command);
  }));
  const bg::Model model(society, {}, 0);
  return load("ZADD", 't', [&](bg::Account account, RedisCommand& command) {
    add_shares(model.Feed(account), command);
  });
}

StatusOr<std::unique_ptr<bg::Store>> OpenRedisBg(const Endpoint& endpoint,
                                                 const SystemOptions& options,
                                                 const bg::Society& society) {
  KITH_ASSIGN_OR_RETURN(auto pool, RedisPool::Open(endpoint, options.connections));
  KITH_ASSIGN_OR_RETURN(std::string script, pool->ExecuteNow({"SCRIPT", "LOAD", kBgScript}));
  return std::make_unique<RedisBg>(std::move(pool), std::move(script), society);
}

}  // namespace kith::bench
