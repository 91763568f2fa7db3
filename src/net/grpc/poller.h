// gRPC streams of encoded messages, and the thread that drives them.
#pragma once

#include <memory>
#include <string>
#include <string_view>

#include "base/executor.h"
#include "base/status.h"
#include "base/tls.h"
#include "net/grpc/channel.h"

namespace grpc {
class CompletionQueue;
}

namespace kith {

// One end of a two-way gRPC call. It is used and destroyed on its poller, where its callbacks run,
// never inside a call. Destroying it cancels the call and drops the callbacks.
class MessageStream {
 public:
  virtual ~MessageStream() = default;

  // It is given a message, which lasts until it returns, or an error.
  using ReadCallback = Callback<const StatusOr<std::string_view>&>;

  // One read at a time. An error says that no more will come; at the dialling end it also says why.
  //
  // Unless this end has written since the last message came, a read makes gRPC send a window update
  // by itself, which costs a system call and wakes the other end. So any write should come first.
  virtual void Read(ReadCallback done) = 0;
  // One write at a time. `done` is told whether the stream is still whole.
  virtual void Write(std::string message, Callback<bool> done) = 0;
};

// The dialling end of a stream.
class DialledStream : public MessageStream {
 public:
  // Once it is open: the id of the server's cluster. Empty if it named none.
  virtual std::string cluster_id() const = 0;
  // Opens another stream like this one, on the same connection. See Poller::Dial.
  virtual std::unique_ptr<DialledStream> DialAgain(Callback<Status> opened) = 0;
};

// What the dialling end of a stream shows and expects.
struct Credentials {
  Tls tls;
  std::string token;
  ChannelPeer peer = ChannelPeer::kKith;
  std::string braid;  // If set, it tells the server which streams belong together.
};

// An executor whose thread also polls a completion queue, so that tasks and the completions of
// gRPC operations share state without locks.
class Poller : public Executor {
 public:
  static std::unique_ptr<Poller> Start(const std::string& thread_name);
  // Starts a poller that polls a server's completion queue.
  static std::unique_ptr<Poller> Start(const std::string& thread_name,
                                       std::unique_ptr<grpc::CompletionQueue> queue);

  // Ends the thread, and drops the tasks left or posted later. The destructor does the same. Every
  // stream has been destroyed before. Not from the poller's own thread.
  virtual void Stop() = 0;

  virtual bool IsCurrentThread() const = 0;

  // Opens a stream to `method`, such as "/kith.v1.Stream/Calls", on a new connection to HOST:PORT.
  // It may be used once `opened` has been given OK, which means that a Kith server has accepted it.
  // Called on the poller.
  virtual std::unique_ptr<DialledStream> Dial(const std::string& address, const std::string& method,
                                              const Credentials& credentials,
                                              Callback<Status> opened) = 0;

  // For starting gRPC operations, on the poller: the queue, and a tag that runs `done` once.
  virtual grpc::CompletionQueue& queue() = 0;
  static void* Tag(Callback<bool> done) { return new Callback<bool>(std::move(done)); }
};

}  // namespace kith
