#pragma once

#include <deque>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "base/limits.h"
#include "server/host/admission.h"
#include "server/host/dispatcher.h"
#include "server/host/listener.h"

namespace kith {

// The errors for a call that does not parse, and for a message over kMaxMessageBytes.
Status MalformedRequest();
Status OversizedMessage(size_t bytes);

// The server's end of one Stream.Calls stream. Used on the poller.
//
// A caller that is too fast is held back: its next message is not read until the last has been
// started. Urgent calls are read ahead instead, so that their wait is known and they can be
// refused.
class CallStream {
 public:
  // The bounds that stream.proto states. No call is started while either is reached.
  static constexpr size_t kMaxCalls = 4096;
  static constexpr size_t kMaxBytes = 32 * kMiB;
  static constexpr size_t kMaxReadAheadBytes = 4 * kMiB;

  // `source` goes on its calls' tickets. `on_closed` may destroy this.
  CallStream(Executor& poller, Dispatcher& dispatcher, Admission& admission, uint64_t source,
             std::unique_ptr<AcceptedStream> stream, Task on_closed);

  void OnResult(const Dispatcher::Ticket& ticket, const CallResult& result);

  // Starts no more calls, and ends with `status` once those started have been answered.
  void End(Status status);

  // For how long the caller has left a message of results untaken.
  Duration UnreadTime() const;

 private:
  struct Batch {
    std::string encoded;  // A CallBatch.
    Instant arrived;
    size_t taken = 0;  // The bytes of the calls that have been started or refused.
  };
  struct Message {
    std::string encoded;  // A ResultBatch.
    size_t results = 0;
  };

  // Does whatever can be done now.
  void Advance();
  void AdvanceSoon();
  void EndIfAbandoned();
  void MoveMessages();
  void StartCalls();
  void AwaitTurn();
  // Takes calls until the turn is over.
  void TakeCalls();
  // Starts or refuses the first call that waits. False if it has to wait on.
  bool TakeCall();
  void StartCall(std::string_view encoded, Instant arrived, Duration waited);
  bool HasRoom();
  bool MayRead();
  void UpdateClaim();
  void Read();
  void Write();
  void AddResult(uint64_t id, const CallResult& result);

  Executor& poller_;
  Dispatcher& dispatcher_;
  Admission& admission_;
  const uint64_t source_;
  const std::unique_ptr<AcceptedStream> stream_;
  Admission::Claim claim_;
  Task on_closed_;

  Dispatcher::Sender sender_;  // Identified again for each batch, since a token may be revoked.
  std::deque<Batch> unstarted_;
  size_t unstarted_bytes_ = 0;
  bool is_urgent_ = false;  // Whether the last call that was looked at is.
  std::deque<Message> unwritten_;

  // The calls that have been started, and whose results have not been written.
  size_t calls_ = 0;
  // Those with no result yet, and the size of their requests.
  size_t running_calls_ = 0;
  size_t request_bytes_ = 0;
  size_t result_bytes_ = 0;
  // The size of a result is unknown until it comes, so room is set aside for each fresh call: the
  // mean of the last results. A call that is slow to end stops being fresh, and holds up no other.
  // A read whose result finds no room all the same is run again when there is some.
  size_t fresh_calls_ = 0;
  size_t results_in_mean_ = 0;
  size_t expected_result_bytes_ = kMaxMessageBytes;
  size_t dropped_result_bytes_ = 0;  // Of the last such read, until a result is kept.
  bool ageing_ = false;
  bool awaiting_time_ = false;
  bool is_advance_scheduled_ = false;

  bool reading_ = false;
  bool has_read_all_ = false;
  bool writing_ = false;
  Instant write_began_{};
  // True from a batch until the poller has taken all that had arrived. The results of further
  // batches then leave together.
  bool gathering_ = false;
  std::optional<Status> ending_;
  Deferred advance_;
  Lifetime lifetime_;
};

}  // namespace kith
