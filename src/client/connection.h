#pragma once

#include <algorithm>
#include <cstdint>
#include <deque>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "base/limits.h"
#include "net/grpc/poller.h"

namespace kith::client {

// A batch of several calls stays below this, so that the server can start on it sooner.
inline constexpr size_t kBatchBytes = 256 * kKiB;

inline Status MalformedReply() { return Internal("its reply is malformed"); }

// The Stream.Calls stream to one server, which can be opened again after it breaks. It knows calls
// only by their ids. Used on the poller.
class Connection {
 public:
  class Owner {
   public:
    virtual ~Owner() = default;
    // A server has taken the stream, and has named `cluster_id`, which may be empty. After an error
    // it is sent nothing.
    virtual Status Admit(Connection& connection, const std::string& cluster_id) = 0;
    virtual void OnOpen(Connection& connection) = 0;
    // Appends the call to an encoded CallBatch, unless it has ended by `now`. False, with nothing
    // appended, if there is no room for it.
    virtual bool Encode(uint64_t call, Instant now, std::string& batch) = 0;
    // `result` is an encoded Result. An error breaks the connection.
    virtual Status OnResult(Connection& connection, std::string_view result) = 0;
    // The calls given to an open connection and not yet answered never will be.
    virtual void OnBroken(Connection& connection) = 0;
    // The server has refused the client's token.
    virtual void OnRefused(Connection& connection, const Status& why) = 0;
    virtual const Credentials& credentials() const = 0;
  };

  Connection(Poller& poller, Owner& owner, std::string address);

  const std::string& address() const { return address_; }
  bool is_open() const { return open_; }
  // Why the connection is not open, for error messages.
  const std::string& failure() const { return failure_; }

  // Whether it is neither open nor opening, and has rested since it last failed.
  bool ShouldDial() const;
  void MaybeDial();
  // Ends the stream, as if the server had.
  void Break(const Status& why);

  // Sends the call with all that are waiting, once the work in hand is done. It must be open.
  void Send(uint64_t call);

  // The latest call that has succeeded here. Calls are numbered in the order of their start.
  uint64_t latest_success() const { return latest_success_; }
  void NoteSuccess(uint64_t call) { latest_success_ = std::max(latest_success_, call); }

  // Forgets the unsent calls for which `ended` is true.
  template <typename Predicate>
  void DropUnsent(Predicate ended) {
    std::erase_if(unsent_, ended);
  }

 private:
  void Opened();
  void ReadResults();
  void ReadResultsSoon();
  Status TakeResults(std::string_view batch);
  void WriteCalls();

  Poller& poller_;
  Owner& owner_;
  const std::string address_;
  std::unique_ptr<DialledStream> stream_;
  bool open_ = false;
  bool reading_ = false;
  bool writing_ = false;
  bool read_scheduled_ = false;
  size_t unanswered_ = 0;  // Of the calls written to this stream.
  uint64_t latest_success_ = 0;
  std::deque<uint64_t> unsent_;
  Deferred write_;
  std::string failure_;
  Duration rest_{};
  Instant dial_at_{};
  Lifetime lifetime_;
};

}  // namespace kith::client
