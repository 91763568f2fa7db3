// For the tests of what a social application reads.
#pragma once

#include <string>

#include "sim/fixture.h"

namespace kith::sim {

class SocialTest : public SimTest {
 protected:
  void StartSocial(const ClusterOptions& options) {
    Start(options);
    Do(Parse(R"(extend_schema { add {
        association_types { name: 'likes' inverse: 'liked_by' }
        association_types { name: 'reposts' inverse: 'reposted_by' }
        association_types { name: 'reply_to' inverse: 'replies' }
        association_types { name: 'blocks' inverse: 'blocked_by' }
        association_types { name: 'mutes' } } })"));
  }

  // These two make parts of an AddObjectRequest, in text format.
  static std::string Text(const std::string& text) {
    return " fields { key: 'text' value: '" + text + "' } ";
  }
  static std::string Ref(const v1::ObjectId& id) {
    return " ref { " + id.ShortDebugString() + " } ";
  }

  v1::ObjectId Add(const std::string& user, int64_t time, const std::string& parts) {
    return Do(Parse(fmt::format("add_object {{ user: '{}' type: 'post' time: {} {} }}", user, time,
                                parts)))
        .add_object()
        .id();
  }

  static v1::ObjectId Profile(const std::string& user) {
    v1::ObjectId id;
    id.set_user(user);
    return id;
  }

  void Join(const v1::ObjectId& from, const std::string& type, const v1::ObjectId& to) {
    v1::Request request = Link(from.user(), type, to.user());
    *request.mutable_add_association()->mutable_id1() = from;
    *request.mutable_add_association()->mutable_id2() = to;
    Do(request);
  }

  static Strings TextsOf(const google::protobuf::RepeatedPtrField<v1::Object>& objects) {
    Strings texts;
    for (const v1::Object& object : objects) texts.push_back(object.fields().at("text"));
    return texts;
  }

  // How many times in turn a read waits for other shards, once their users' routes are known.
  int64_t RoundsOf(const v1::Request& request) {
    constexpr Duration kOneWay = 20ms;
    Do(request);
    cluster().network().weather() = {kOneWay, kOneWay};
    const Duration start = Now();
    Do(request);
    cluster().network().Calm();
    // The front end's call to the shard is no such round.
    return (Now() - start) / (2 * kOneWay) - 1;
  }
};

}  // namespace kith::sim
