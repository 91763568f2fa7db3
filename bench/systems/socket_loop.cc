#include "bench/systems/socket_loop.h"

#include <poll.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "base/check.h"

namespace kith::bench {
namespace {

// A server that says nothing for this long has hung.
constexpr int kSilenceMillis = 120'000;

}  // namespace

SocketLoop::SocketLoop(const std::vector<Pipeline*>& pipelines)
    : wake_(eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK)) {
  KITH_CHECK(wake_ >= 0);
  members_.reserve(pipelines.size());
  for (Pipeline* pipeline : pipelines) members_.push_back({pipeline});
  thread_ = std::thread([this] {
    while (RunPosted()) Poll();
  });
}

SocketLoop::~SocketLoop() {
  {
    const MutexLock lock(mutex_);
    stopping_ = true;
  }
  eventfd_write(wake_, 1);
  thread_.join();
  close(wake_);
}

void SocketLoop::Post(Task task) {
  const MutexLock lock(mutex_);
  posted_.push_back(std::move(task));
  if (posted_.size() == 1) eventfd_write(wake_, 1);
}

bool SocketLoop::RunPosted() {
  std::vector<Task> tasks;
  {
    const MutexLock lock(mutex_);
    if (stopping_) return false;
    tasks.swap(posted_);
  }
  for (Task& task : tasks) task();
  return true;
}

void SocketLoop::Poll() {
  std::vector<pollfd> sockets = {{.fd = wake_, .events = POLLIN}};
  std::vector<Member*> waiting = {nullptr};
  for (Member& member : members_) {
    if (member.pipeline->open() == 0) continue;
    const StatusOr<bool> more = member.broken.ok() ? member.pipeline->Send() : member.broken;
    if (!more.ok()) {
      member.broken = more.status();
      // Its callbacks may queue requests anywhere, so the turn begins again.
      return member.pipeline->Fail(member.broken);
    }
    const int events = *more ? POLLIN | POLLOUT : POLLIN;
    sockets.push_back({.fd = member.pipeline->socket(), .events = static_cast<int16_t>(events)});
    waiting.push_back(&member);
  }
  const bool silent = poll(sockets.data(), sockets.size(), kSilenceMillis) == 0;
  if (eventfd_t ignored = 0; sockets[0].revents != 0) eventfd_read(wake_, &ignored);
  for (size_t i = 1; i < sockets.size(); ++i) {
    if (silent) waiting[i]->broken = DeadlineExceeded("the server does not answer");
    if ((sockets[i].revents & ~POLLOUT) != 0) waiting[i]->broken = waiting[i]->pipeline->Receive();
  }
}

}  // namespace kith::bench
