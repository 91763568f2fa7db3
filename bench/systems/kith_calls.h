// Calls that several workloads make of Kith.
#pragma once

#include <string>

#include "base/executor.h"
#include "base/status.h"
#include "kith/client.h"

namespace kith::bench {

inline constexpr char kPostTypeName[] = "post";
inline constexpr char kFriendTypeName[] = "friend";
inline constexpr char kFollowsTypeName[] = "follows";
inline constexpr char kTextFieldName[] = "text";

// Starts a call of which only the status matters. The reply is still decoded.
template <typename Request>
void CallForStatus(Client& client, Request request, Callback<const Status&> done) {
  client.CallBorrowed(
      std::move(request),
      [done = std::move(done)](const Status& status, const auto&) mutable { done(status); });
}

inline v1::AddObjectRequest NewObject(std::string user, std::string type, int64_t time,
                                      std::string text) {
  v1::AddObjectRequest request;
  request.set_user(std::move(user));
  request.set_type(std::move(type));
  request.set_time(time);
  (*request.mutable_fields())[kTextFieldName] = std::move(text);
  return request;
}

inline v1::FeedRequest FeedOf(std::string user, uint32_t limit) {
  v1::FeedRequest request;
  request.set_user(std::move(user));
  request.set_limit(limit);
  return request;
}

// A request about the list of (user, type), or about one association in it.
template <typename Request>
Request AboutList(std::string user, std::string type) {
  Request request;
  request.mutable_id1()->set_user(std::move(user));
  request.set_type(std::move(type));
  return request;
}

template <typename Request>
Request AboutEdge(std::string user, std::string type, std::string other) {
  auto request = AboutList<Request>(std::move(user), std::move(type));
  request.mutable_id2()->set_user(std::move(other));
  return request;
}

// A field of an object or an association; empty if it has none.
template <typename Message>
std::string_view TextOf(const Message& message, const char* name = kTextFieldName) {
  const auto field = message.fields().find(name);
  return field == message.fields().end() ? std::string_view() : field->second;
}

// Applies writes to one user's data, in as many batches as the limits require. `done` may run
// inside the call if there are none.
void WriteInBatches(Client& client, v1::WriteBatchRequest writes, Callback<const Status&> done);

}  // namespace kith::bench
