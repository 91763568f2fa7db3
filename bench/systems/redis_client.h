// A pipelined client of Redis. Unlike hiredis, it allocates nothing for a reply's elements.
#pragma once

#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "bench/systems/socket_loop.h"
#include "bench/systems/systems.h"

namespace kith::bench {

using RedisCommand = std::vector<std::string>;

// A reply's strings and numbers in order, whatever their nesting. A null is empty.
struct RedisReply {
  Status status;
  std::vector<std::string_view> values;
};

// Appends one whole reply from the start of `input` and removes it there. False, with both in any
// state, if there is none yet.
bool TakeRedisReply(std::string_view& input, RedisReply& reply);

// The decimal number that `text` starts with, which is removed with the character after it.
uint64_t TakeNumber(std::string_view& text);

// Any thread may call it. Callbacks run one at a time, and their reply lasts for the call.
class RedisPool {
 public:
  using Replied = Callback<const RedisReply&>;

  static StatusOr<std::unique_ptr<RedisPool>> Open(const Endpoint& endpoint, size_t connections);
  ~RedisPool();

  void Execute(RedisCommand command, Replied done);
  void ExecuteForStatus(RedisCommand command, Callback<const Status&> done);
  // Waits, and returns the reply's first value.
  StatusOr<std::string> ExecuteNow(const RedisCommand& command);
  // Runs the commands for the indexes below `count`, in any order, and waits.
  Status ExecuteAll(uint64_t count, const std::function<RedisCommand(uint64_t index)>& make);

 private:
  class Connection;

  RedisPool() = default;

  std::vector<std::unique_ptr<Connection>> connections_;
  std::unique_ptr<SocketLoop> loop_;
};

}  // namespace kith::bench
