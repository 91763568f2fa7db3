#pragma once

#include "calls/encoding.h"
#include "calls/service.h"
#include "cluster/router.h"

namespace kith {

// A valid call in a front end's hands. It lasts until Finish, or until the front end and all its
// callbacks are destroyed, so a handler's callbacks may hold it and its request by reference.
class FrontEndCall {
 public:
  virtual Router& router() = 0;
  virtual const v1::Request& request() const = 0;
  virtual Instant deadline() const = 0;
  // See CallOptions.
  virtual uint64_t flow() const = 0;
  // How many calls of this kind the front end has in hand, this one included.
  virtual size_t CountAlike() const = 0;

  // Moves the request out of the call, and takes it to the master that runs it. `created`, unless
  // 0, is the only incarnation of the user that it is for.
  virtual void AskMaster(uint64_t created, Callback<CallResult> done) = 0;
  void PassToMaster() {
    AskMaster(0, [this](CallResult result) { Finish(std::move(result)); });
  }

  // Each of these answers the caller, and destroys the call.
  virtual void Finish(CallResult result) = 0;
  void Fail(Status status) { Finish({.status = std::move(status)}); }
  void Succeed(const google::protobuf::MessageLite& response) {
    Finish({.response = EncodeResponse(request(), response)});
  }
  template <typename Response>
  void End(const StatusOr<Response>& response) {
    response.ok() ? Succeed(*response) : Fail(response.status());
  }

 protected:
  ~FrontEndCall() = default;
};

}  // namespace kith
