#pragma once

#include <deque>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "base/limits.h"
#include "server/host/dispatcher.h"
#include "server/host/listener.h"

namespace kith {

// The errors for a call that does not parse, and for a message over kMaxMessageBytes.
Status MalformedRequest();
Status OversizedMessage(size_t bytes);

// The server's end of one Stream.Calls stream. Used on the poller.
class CallStream {
 public:
  // The bounds that stream.proto states. No call is started while either is reached.
  static constexpr size_t kMaxCalls = 4096;
  static constexpr size_t kMaxBytes = 32 * kMiB;

  // `source` goes on its calls' tickets. `on_closed` may destroy this.
  CallStream(Executor& poller, Dispatcher& dispatcher, uint64_t source,
             std::unique_ptr<AcceptedStream> stream, Task on_closed);

  void OnResult(const Dispatcher::Ticket& ticket, const CallResult& result);

  // Starts no more calls, and ends with `status` once those started have been answered.
  void End(Status status);

 private:
  struct Message {
    std::string encoded;  // A ResultBatch.
    size_t results = 0;
  };

  // Does whatever can be done now.
  void Advance();
  void StartCalls();
  void StartCall(std::string_view encoded);
  bool HasRoom();
  void Read();
  void Write();
  void AddResult(uint64_t id, const CallResult& result);

  Executor& poller_;
  Dispatcher& dispatcher_;
  const uint64_t source_;
  const std::unique_ptr<AcceptedStream> stream_;
  Task on_closed_;

  std::string batch_;
  Dispatcher::Sender sender_;   // Identified again for each batch, since a token may be revoked.
  std::string_view unstarted_;  // The calls of `batch_` that have not been started.
  std::deque<Message> unwritten_;

  // The number and size of the calls that have been started, and whose results have not been
  // written.
  size_t calls_ = 0;
  size_t bytes_ = 0;
  // The size of a result is unknown until it comes, so room is set aside for each fresh call: the
  // mean of the last results. A call that is slow to end stops being fresh, and holds up no other.
  size_t fresh_calls_ = 0;
  size_t expected_result_bytes_ = 256 * kKiB;
  bool ageing_ = false;
  bool awaiting_time_ = false;

  bool reading_ = false;
  bool writing_ = false;
  // True from a batch until the poller has taken all that had arrived. The results of further
  // batches then leave together.
  bool gathering_ = false;
  std::optional<Status> ending_;
  Deferred advance_;
  Lifetime lifetime_;
};

}  // namespace kith
