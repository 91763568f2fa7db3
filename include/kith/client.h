// The C++ client. docs/client.md is its manual; proto/kith/v1 describes the calls.
#pragma once

#include <chrono>
#include <cstddef>
#include <future>
#include <memory>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include <absl/functional/any_invocable.h>
#include <absl/status/status.h>
#include <absl/status/statusor.h>
#include <absl/strings/string_view.h>

#include "kith/call_traits.h"
#include "kith/reason.h"
#include "kith/views.h"

namespace kith {

struct ClientOptions {
  // Front ends, each HOST:PORT. An element may also list several, separated by commas.
  std::vector<std::string> addresses = {"127.0.0.1:7440"};
  // For calls that name no timeout of their own.
  std::chrono::milliseconds timeout = std::chrono::seconds(30);
  // A call fails with Unavailable once it has waited this long with no front end reachable.
  std::chrono::milliseconds connect_timeout = std::chrono::seconds(2);
  // The window: starting a call waits while this many, or this many request bytes, are unanswered.
  size_t max_calls = 4096;
  size_t max_call_bytes = size_t{64} << 20;
  // Users whose shard is remembered. 0 leaves all routing to the front ends.
  size_t route_cache_entries = 1'000'000;
  // The PEM text of the authority that issued the servers' certificates. If empty, there is no TLS.
  std::string tls_authority;
  // For servers that ask for one.
  std::string token;
  // Allows a token to go to another machine without TLS.
  bool insecure = false;
};

// Any thread may use a client, and one is enough for a process. Calls that are in flight together
// share messages, and may take effect in any order.
//
// A write without a request id is given one. If a connection breaks, its unanswered calls are sent
// again, under the same ids, until their timeouts. After Unavailable, DeadlineExceeded,
// ResourceExhausted or Cancelled, a write may or may not have happened.
//
// `Request` below is any request message, such as v1::FeedRequest, or the generic v1::Request.
class Client {
 public:
  // ClientOptions::timeout if empty. It starts when the call enters the window.
  using Timeout = std::optional<std::chrono::milliseconds>;

  // InvalidArgument for malformed options. It does not wait for a connection.
  static absl::StatusOr<std::unique_ptr<Client>> Connect(const ClientOptions& options);

  // Ends the unanswered calls with Cancelled, and waits for their callbacks. Not from a callback.
  virtual ~Client() = default;

  // Waits for the reply. FailedPrecondition inside a callback, where it would wait for ever.
  template <typename Request>
  absl::StatusOr<ResponseOf<Request>> Call(Request request, Timeout timeout = {});

  // Starts a call, first waiting for room in the window. `done` runs once, on the client's own
  // thread, so callbacks never overlap, and a slow one delays all replies. A callback may start
  // more calls: they never wait for the window.
  template <typename Request>
  void CallAsync(Request request,
                 absl::AnyInvocable<void(absl::StatusOr<ResponseOf<Request>>)> done,
                 Timeout timeout = {});

  // As CallAsync, but quicker for large replies: the response is on an arena, and lasts only until
  // `done` returns. It is empty unless the status is OK.
  template <typename Request>
  void CallBorrowed(Request request,
                    absl::AnyInvocable<void(const absl::Status&, const ResponseOf<Request>&)> done,
                    Timeout timeout = {});

  // The quickest way to read objects. The view lasts only until `done` returns. The items of
  // ListNeighbours are the profiles, and one that is not shown has only its user.
  using ViewCallback = absl::AnyInvocable<void(const absl::Status&, const PageView&)>;
  void ReadFeed(v1::FeedRequest request, ViewCallback done, Timeout timeout = {});
  void ReadPage(v1::GetObjectRequest request, ViewCallback done, Timeout timeout = {});
  void ReadPage(v1::GetObjectsRequest request, ViewCallback done, Timeout timeout = {});
  void ReadPage(v1::ListObjectsRequest request, ViewCallback done, Timeout timeout = {});
  void ReadPage(v1::ListNeighboursRequest request, ViewCallback done, Timeout timeout = {});

  // Waits until no call is unanswered and every callback has returned. Not from a callback.
  virtual void Wait() = 0;

 protected:
  // Given an encoded v1::Response, which lasts for the call.
  using EncodedCallback = absl::AnyInvocable<void(const absl::Status&, absl::string_view)>;

  virtual void Start(v1::Request request, Timeout timeout, EncodedCallback done) = 0;
  virtual bool InCallback() const = 0;

 private:
  void StartForView(v1::Request request, ViewCallback done, Timeout timeout);

  // Holds a page of twenty posts without a visit to the heap.
  static constexpr size_t kArenaBytes = 32 * 1024;

  template <typename Request>
  static v1::Request Wrap(Request request) {
    v1::Request wrapper;
    CallTraits<Request>::In(wrapper) = std::move(request);
    return wrapper;
  }

  template <typename Request>
  static absl::StatusOr<ResponseOf<Request>*> Unwrap(const absl::Status& status,
                                                     absl::string_view encoded,
                                                     v1::Response& wrapper) {
    if (!status.ok()) return status;
    if (wrapper.ParseFromArray(encoded.data(), static_cast<int>(encoded.size()))) {
      if (auto* response = CallTraits<Request>::In(wrapper)) return response;
    }
    return absl::InternalError("the server's reply is malformed, or answers another kind of call");
  }
};

template <typename Request>
absl::StatusOr<ResponseOf<Request>> Client::Call(Request request, Timeout timeout) {
  using Result = absl::StatusOr<ResponseOf<Request>>;
  if (InCallback()) {
    return absl::FailedPreconditionError("a client's callback cannot wait for one of its calls");
  }
  std::promise<Result> promise;
  std::future<Result> future = promise.get_future();
  CallAsync(
      std::move(request),
      [promise = std::move(promise)](Result result) mutable {
        promise.set_value(std::move(result));
      },
      timeout);
  return future.get();
}

template <typename Request>
void Client::CallAsync(Request request,
                       absl::AnyInvocable<void(absl::StatusOr<ResponseOf<Request>>)> done,
                       Timeout timeout) {
  Start(Wrap(std::move(request)), timeout,
        [done = std::move(done)](const absl::Status& status, absl::string_view encoded) mutable {
          v1::Response wrapper;
          const auto response = Unwrap<Request>(status, encoded, wrapper);
          if (!response.ok()) return done(response.status());
          done(std::move(**response));
        });
}

template <typename Request>
void Client::CallBorrowed(
    Request request, absl::AnyInvocable<void(const absl::Status&, const ResponseOf<Request>&)> done,
    Timeout timeout) {
  Start(Wrap(std::move(request)), timeout,
        [done = std::move(done)](const absl::Status& status, absl::string_view encoded) mutable {
          alignas(std::max_align_t) char block[kArenaBytes];
          google::protobuf::Arena arena(block, sizeof block);
          auto* wrapper = google::protobuf::Arena::CreateMessage<v1::Response>(&arena);
          const auto response = Unwrap<Request>(status, encoded, *wrapper);
          done(response.status(),
               response.ok() ? **response : ResponseOf<Request>::default_instance());
        });
}

}  // namespace kith
