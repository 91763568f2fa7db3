// The requests that these tests make most.
#pragma once

#include <string>

#include "kith/client.h"
#include "processes/system/model.h"

namespace kith::test {

inline constexpr const char* kCounterField = "counter";

// A request whose only required field is `user`.
template <typename Request>
Request About(const std::string& user) {
  Request request;
  request.set_user(user);
  return request;
}

// An AddAssociationRequest or a DeleteAssociationRequest.
template <typename Request>
Request Between(const std::string& type, const std::string& from, const std::string& to) {
  Request request;
  request.mutable_id1()->set_user(from);
  request.set_type(type);
  request.mutable_id2()->set_user(to);
  return request;
}

inline v1::AddObjectRequest NewPost(const std::string& user, int64_t time) {
  auto request = About<v1::AddObjectRequest>(user);
  request.set_type("post");
  request.set_time(time);
  (*request.mutable_fields())["text"] = PostText(user, time);
  return request;
}

inline v1::IncrementFieldRequest Increment(const std::string& user) {
  v1::IncrementFieldRequest request;
  request.mutable_id()->set_user(user);
  request.set_field(kCounterField);
  request.set_delta(1);
  return request;
}

// Sets a field that the model does not follow.
inline v1::UpdateObjectRequest Pad(const std::string& user, std::string padding) {
  v1::UpdateObjectRequest request;
  request.mutable_id()->set_user(user);
  (*request.mutable_set_fields())["padding"] = std::move(padding);
  return request;
}

inline v1::UpdateObjectRequest Pad(const std::string& user, size_t bytes) {
  return Pad(user, std::string(bytes, 'p'));
}

inline v1::GetObjectRequest ReadProfile(const std::string& user, bool critical = false) {
  v1::GetObjectRequest request;
  request.mutable_id()->set_user(user);
  request.set_critical(critical);
  return request;
}

inline v1::MoveUserRequest Move(const std::string& user, uint32_t shard) {
  auto request = About<v1::MoveUserRequest>(user);
  request.set_shard(shard);
  return request;
}

inline std::string FieldOf(const v1::Object& object, const std::string& name) {
  const auto field = object.fields().find(name);
  return field == object.fields().end() ? "" : field->second;
}

inline int64_t CounterOf(const v1::Object& profile) {
  return std::stoll("0" + FieldOf(profile, kCounterField));
}

}  // namespace kith::test
