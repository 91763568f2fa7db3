// What the dialling and the accepting end of a MessageStream share. This header brings in gRPC's.
#pragma once

#include <memory>
#include <string>
#include <utility>

#include "net/grpc/buffers.h"
#include "net/grpc/poller.h"

namespace kith {

// The header with which a server accepts a stream. gRPC itself reports a refusal as an opening.
inline constexpr char kAcceptedHeader[] = "kith-accepted";
// The header in which a server that knows its cluster gives that cluster's id.
inline constexpr char kClusterHeader[] = "kith-cluster";
inline constexpr char kAuthorizationHeader[] = "authorization";
inline constexpr char kBraidHeader[] = "kith-braid";

// `Call` has a gRPC `context`, a `stream()` and an `incoming` buffer. Operations in flight keep it
// alive after this object has gone.
template <typename Interface, typename Call>
class BasicStream : public Interface {
 public:
  explicit BasicStream(std::shared_ptr<Call> call) : call_(std::move(call)) {}
  ~BasicStream() override {
    if (!finished_) call_->context.TryCancel();
  }

  void Read(MessageStream::ReadCallback done) override {
    call_->stream().Read(&call_->incoming, Then([this, done = std::move(done)](bool ok) mutable {
      if (!ok) return ReadsEnded(std::move(done));
      // A message that came in one piece, and not compressed, is not copied.
      if (grpc::Slice whole; call_->incoming.TrySingleSlice(&whole).ok()) {
        call_->incoming.Clear();
        return done(std::string_view(reinterpret_cast<const char*>(whole.begin()), whole.size()));
      }
      const StatusOr<std::string> joined = TakeBytes(call_->incoming);
      joined.ok() ? done(std::string_view(*joined)) : done(joined.status());
    }));
  }

  void Write(std::string message, Callback<bool> done) override {
    call_->stream().Write(ToBuffer(std::move(message)), Then(std::move(done)));
  }

 protected:
  // Called when a read finds the end of the stream. It must give `done` an error, now or later.
  virtual void ReadsEnded(MessageStream::ReadCallback done) = 0;

  // The tag for an operation on the call.
  template <typename Function>
  void* Then(Function done) {
    return Poller::Tag(
        [call = call_, done = lifetime_.IfAlive(std::move(done))](bool ok) mutable { done(ok); });
  }

  Call& call() const { return *call_; }
  // Keeps the destructor from cancelling a call that has ended, since a cancellation could overtake
  // the call's status.
  void MarkFinished() { finished_ = true; }

 private:
  const std::shared_ptr<Call> call_;
  bool finished_ = false;
  Lifetime lifetime_;
};

}  // namespace kith
