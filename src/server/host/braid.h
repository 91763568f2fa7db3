// Messages that go one way, in order, over several streams of one connection in rotation.
//
// On a single stream, gRPC answers every message with a window update as soon as the next is asked
// for, which costs a system call and wakes the sender. A stream that is not being read holds its
// update back until something else is sent, so a braid sends one packet of them for each rotation.
#pragma once

#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include <absl/container/flat_hash_map.h>

#include "server/host/listener.h"

namespace kith {

// Both ends must agree on this.
inline constexpr size_t kBraidStreams = 4;

// The dialling end. Used on the poller, where its callbacks run, never inside a call.
class BraidWriter {
 public:
  // It has a single stream unless `is_braided`. `on_broken` may destroy it, and nothing else may be
  // done with it afterwards.
  BraidWriter(Poller& poller, const std::string& address, const std::string& method,
              Credentials credentials, bool is_braided, Task on_open, Callback<Status> on_broken);

  // One write at a time, once it is open. If the write fails, `on_broken` runs instead of `done`.
  void Write(std::string message, Task done);

 private:
  void OnOpened(const Status& status);
  void Break(const Status& why);

  const size_t stream_count_;
  Task on_open_;
  Callback<Status> on_broken_;
  std::vector<std::unique_ptr<DialledStream>> streams_;
  size_t next_ = 0;
};

// The accepting end of any number of braids and single streams. Used on the poller.
class BraidReader {
 public:
  // An error ends the braid that the message came by.
  using Receive = absl::AnyInvocable<Status(std::string_view)>;

  explicit BraidReader(Receive receive) : receive_(std::move(receive)) {}

  void Add(std::unique_ptr<AcceptedStream> stream);
  // Hangs up on every stream.
  void Clear();

 private:
  struct Braid {
    std::string name;  // Empty for a single stream.
    std::vector<std::unique_ptr<AcceptedStream>> streams;
  };

  void Read(Braid& braid, size_t index);
  void Forget(Braid& braid);

  Receive receive_;
  absl::flat_hash_map<Braid*, std::unique_ptr<Braid>> braids_;
  // The braids that still lack streams.
  absl::flat_hash_map<std::string, Braid*> incomplete_;
};

}  // namespace kith
