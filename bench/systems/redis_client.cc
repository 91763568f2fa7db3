#include "bench/systems/redis_client.h"

#include <linux/tcp.h>
#include <netinet/in.h>
#include <sys/socket.h>
#include <unistd.h>

#include <charconv>
#include <cstring>
#include <deque>

#include "base/limits.h"
#include "bench/harness/loop.h"

namespace kith::bench {
namespace {

constexpr std::string_view kLineEnd = "\r\n";
constexpr size_t kReceiveBytes = 256 * kKiB;
constexpr size_t kLoadCommandsInFlight = 1024;

Status SocketError() { return Unavailable("the connection failed: {}", std::strerror(errno)); }

}  // namespace

uint64_t TakeNumber(std::string_view& text) {
  uint64_t number = 0;
  const char* end = std::from_chars(text.data(), text.data() + text.size(), number).ptr;
  text.remove_prefix(std::min<size_t>(end - text.data() + 1, text.size()));
  return number;
}

bool TakeRedisReply(std::string_view& input, RedisReply& reply) {
  for (uint64_t left = 1; left > 0; --left) {
    const size_t end = input.find(kLineEnd, 1);
    if (end == std::string_view::npos) return false;
    const char type = input[0];
    std::string_view line = input.substr(1, end - 1);
    input.remove_prefix(end + kLineEnd.size());
    if (type == '*') {
      left += TakeNumber(line);
    } else if (type == '-') {
      reply.status = Unavailable("{}", line);
    } else if (type != '$') {
      reply.values.push_back(line);
    } else if (line.starts_with('-')) {
      reply.values.emplace_back();
    } else {
      const size_t size = TakeNumber(line);
      if (input.size() < size + kLineEnd.size()) return false;
      reply.values.push_back(input.substr(0, size));
      input.remove_prefix(size + kLineEnd.size());
    }
  }
  return true;
}

class RedisPool::Connection final : public Pipeline {
 public:
  ~Connection() override { close(socket_); }

  Status Connect(const Endpoint& endpoint) {
    const sockaddr_in address{.sin_family = AF_INET,
                              .sin_port = htons(std::stoi(endpoint.address)),
                              .sin_addr = {htonl(INADDR_LOOPBACK)}};
    const int on = 1;
    if (connect(socket_, reinterpret_cast<const sockaddr*>(&address), sizeof address) != 0 ||
        setsockopt(socket_, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on) != 0) {
      return SocketError();
    }
    Queue({"AUTH", endpoint.password}, [](const RedisReply&) {});  // A refusal shows later.
    return OkStatus();
  }

  void Queue(const RedisCommand& command, Replied done) {
    const auto header = [this](char type, size_t size) {
      output_.append(1, type).append(std::to_string(size)).append(kLineEnd);
    };
    header('*', command.size());
    for (const std::string& word : command) {
      header('$', word.size());
      output_.append(word).append(kLineEnd);
    }
    requests_.push_back(std::move(done));
  }

  int socket() const override { return socket_; }
  size_t open() const override { return requests_.size(); }

  StatusOr<bool> Send() override {
    if (output_.empty()) return false;
    const ssize_t sent = send(socket_, output_.data(), output_.size(), MSG_DONTWAIT | MSG_NOSIGNAL);
    if (sent < 0 && errno != EAGAIN) return SocketError();
    if (sent > 0) output_.erase(0, sent);
    return !output_.empty();
  }

  Status Receive() override {
    input_.resize(std::max(input_.size(), held_ + kReceiveBytes));
    const ssize_t got = recv(socket_, &input_[held_], input_.size() - held_, MSG_DONTWAIT);
    if (got == 0) return Unavailable("the server hung up");
    if (got < 0) return errno == EAGAIN ? OkStatus() : SocketError();
    std::string_view left(input_.data(), held_ + got);
    RedisReply reply;
    for (std::string_view rest = left; !requests_.empty() && TakeRedisReply(rest, reply);
         left = rest) {
      Replied done = std::move(requests_.front());
      requests_.pop_front();
      done(reply);
      reply.status = OkStatus();
      reply.values.clear();
    }
    held_ = left.size();
    std::memmove(input_.data(), left.data(), held_);
    return OkStatus();
  }

  void Fail(const Status& status) override {
    output_.clear();
    for (Replied& done : std::exchange(requests_, {})) done({status});
  }

 private:
  const int socket_ = ::socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
  std::string output_;
  std::vector<char> input_;
  size_t held_ = 0;  // The bytes at the start of `input_` that are part of a reply.
  std::deque<Replied> requests_;
};

StatusOr<std::unique_ptr<RedisPool>> RedisPool::Open(const Endpoint& endpoint, size_t connections) {
  std::unique_ptr<RedisPool> pool(new RedisPool);
  for (size_t i = 0; i < connections; ++i) {
    pool->connections_.push_back(std::make_unique<Connection>());
    KITH_RETURN_IF_ERROR(pool->connections_.back()->Connect(endpoint));
  }
  pool->loop_ = std::make_unique<SocketLoop>(AsPipelines(pool->connections_));
  KITH_RETURN_IF_ERROR(pool->ExecuteNow({"PING"}));
  return pool;
}

RedisPool::~RedisPool() = default;

void RedisPool::Execute(RedisCommand command, Replied done) {
  loop_->Run([this, command = std::move(command), done = std::move(done)]() mutable {
    LeastBusy<Connection>(connections_).Queue(command, std::move(done));
  });
}

void RedisPool::ExecuteForStatus(RedisCommand command, Callback<const Status&> done) {
  Execute(std::move(command),
          [done = std::move(done)](const RedisReply& reply) mutable { done(reply.status); });
}

StatusOr<std::string> RedisPool::ExecuteNow(const RedisCommand& command) {
  std::string value;
  KITH_RETURN_IF_ERROR(RunOne([&](Done done) {
    Execute(command, [&value, done](const RedisReply& reply) {
      if (!reply.values.empty()) value = reply.values.front();
      done(reply.status);
    });
  }));
  return value;
}

Status RedisPool::ExecuteAll(uint64_t count,
                             const std::function<RedisCommand(uint64_t index)>& make) {
  return RunAll(count, kLoadCommandsInFlight, [&](uint64_t index, Done done) {
    RedisCommand command = make(index);
    // Redis refuses to add nothing to a key.
    if (command.size() == 2) command = {"PING"};
    ExecuteForStatus(std::move(command), done);
  });
}

}  // namespace kith::bench
