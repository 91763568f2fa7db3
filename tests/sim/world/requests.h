// Short ways to write the commonest requests.
#pragma once

#include <string>

#include "base/ids.h"
#include "calls/calls.h"
#include "kith/v1/stream.pb.h"

namespace kith::sim {

inline v1::Request AddUser(const std::string& user) {
  v1::Request request;
  request.mutable_add_user()->set_user(user);
  return request;
}

inline v1::Request DeleteUser(const std::string& user) {
  v1::Request request;
  request.mutable_delete_user()->set_user(user);
  return request;
}

inline v1::Request GetObject(const std::string& user, uint64_t item, bool critical = false) {
  v1::Request request;
  auto& call = *request.mutable_get_object();
  call.mutable_id()->set_user(user);
  call.mutable_id()->set_item(item);
  call.set_critical(critical);
  return request;
}

// Adds to the field "n" of a profile.
inline v1::Request Increment(const std::string& user, int64_t delta = 1) {
  v1::Request request;
  auto& call = *request.mutable_increment_field();
  call.mutable_id()->set_user(user);
  call.set_field("n");
  call.set_delta(delta);
  return request;
}

inline v1::Request Post(const std::string& user, const std::string& text, int64_t time) {
  v1::Request request;
  auto& call = *request.mutable_add_object();
  call.set_user(user);
  call.set_type("post");
  call.set_time(time);
  (*call.mutable_fields())["text"] = text;
  return request;
}

inline v1::Request DeleteObject(const std::string& user, uint64_t item) {
  v1::Request request;
  request.mutable_delete_object()->mutable_id()->set_user(user);
  request.mutable_delete_object()->mutable_id()->set_item(item);
  return request;
}

inline v1::Request ListPosts(const std::string& user, uint32_t limit, bool critical = false) {
  v1::Request request;
  auto& call = *request.mutable_list_objects();
  call.set_user(user);
  call.set_type("post");
  call.set_limit(limit);
  call.set_critical(critical);
  return request;
}

inline v1::Request Link(const std::string& from, const std::string& type, const std::string& to,
                        int64_t time = 1) {
  v1::Request request;
  auto& call = *request.mutable_add_association();
  call.mutable_id1()->set_user(from);
  call.set_type(type);
  call.mutable_id2()->set_user(to);
  call.set_time(time);
  return request;
}

inline v1::Request Unlink(const std::string& from, const std::string& type, const std::string& to) {
  v1::Request request;
  auto& call = *request.mutable_delete_association();
  call.mutable_id1()->set_user(from);
  call.set_type(type);
  call.mutable_id2()->set_user(to);
  return request;
}

inline v1::Request Relink(const std::string& from, const std::string& type, const std::string& to,
                          const std::string& new_type) {
  v1::Request request;
  auto& call = *request.mutable_change_association_type();
  call.mutable_id1()->set_user(from);
  call.set_type(type);
  call.mutable_id2()->set_user(to);
  call.set_new_type(new_type);
  return request;
}

// The user of id2 in a write to an association; otherwise empty.
inline const std::string& OtherEndOf(const v1::Request& request) {
  if (request.has_add_association()) return request.add_association().id2().user();
  if (request.has_delete_association()) return request.delete_association().id2().user();
  return request.change_association_type().id2().user();
}

inline v1::Request GetLink(const std::string& from, const std::string& type, const std::string& to,
                           bool critical = false) {
  v1::Request request;
  auto& call = *request.mutable_get_associations();
  call.mutable_id1()->set_user(from);
  call.set_type(type);
  call.add_id2s()->set_user(to);
  call.set_critical(critical);
  return request;
}

inline v1::Request ListLinks(const std::string& user, const std::string& type, uint32_t limit,
                             bool critical = false) {
  v1::Request request;
  auto& call = *request.mutable_list_associations();
  call.set_critical(critical);
  call.mutable_id1()->set_user(user);
  call.set_type(type);
  call.set_limit(limit);
  return request;
}

inline v1::Request CountLinks(const std::string& user, const std::string& type) {
  v1::Request request;
  request.mutable_count_associations()->mutable_id1()->set_user(user);
  request.mutable_count_associations()->set_type(type);
  return request;
}

inline v1::Request Feed(const std::string& user, uint32_t limit, bool critical = false) {
  v1::Request request;
  request.mutable_feed()->set_user(user);
  request.mutable_feed()->set_limit(limit);
  request.mutable_feed()->set_critical(critical);
  return request;
}

inline v1::Request GetStatus() {
  v1::Request request;
  request.mutable_get_status();
  return request;
}

inline v1::Request Locate(const std::string& user) {
  v1::Request request;
  request.mutable_locate()->set_user(user);
  return request;
}

inline v1::Request MoveUser(const std::string& user, ShardId shard) {
  v1::Request request;
  request.mutable_move_user()->set_user(user);
  request.mutable_move_user()->set_shard(shard);
  return request;
}

inline v1::Request DrainShard(ShardId shard) {
  v1::Request request;
  request.mutable_drain_shard()->set_shard(shard);
  return request;
}

inline v1::Request RemoveShard(ShardId shard) {
  v1::Request request;
  request.mutable_remove_shard()->set_shard(shard);
  return request;
}

inline v1::Request Rebalance() {
  v1::Request request;
  request.mutable_rebalance();
  return request;
}

inline v1::Request CancelMoves() {
  v1::Request request;
  request.mutable_cancel_moves();
  return request;
}

inline v1::Request WithId(v1::Request request, const std::string& id) {
  if (std::string* field = MutableRequestId(request)) *field = id;
  return request;
}

}  // namespace kith::sim
