// For the tests of what a social application writes.
#pragma once

#include <string>

#include "kith/reason.h"
#include "sim/fixture.h"

namespace kith::sim {

// The users a, b and c are on shards 0, 1 and 2, and stay there.
class ActionTest : public SimTest {
 protected:
  void SetUp() override {
    Start(Shape(4, 1));
    Call(R"(extend_schema { add {
        object_types: ['notice', 'draft']
        retentions { object_type: 'notice' retention { keep_newest: 3 is_private: true } }
        retentions { object_type: 'draft' retention { is_private: true } }
        association_types { name: 'likes' inverse: 'liked_by' }
        association_types { name: 'blocks' inverse: 'blocked_by' excludes: ['follows', 'friend'] }
        association_types { name: 'saw' retention { keep_newest: 2 is_private: true } } } })");
    AddUserOn("a", 0);
    AddUserOn("b", 1);
    AddUserOn("c", 2);
  }

  v1::Response Call(const std::string& request) { return Do(Parse(request)); }
  // "UNSPECIFIED" if it succeeds.
  std::string ReasonFor(const std::string& request) {
    return v1::Error::Reason_Name(ReasonOf(Try(Parse(request)).status()));
  }

  // `parts` are of an AddObjectRequest.
  static std::string Adding(const std::string& user, const std::string& parts,
                            const std::string& type = "post") {
    return fmt::format("add_object {{ user: '{}' type: '{}' {} }}", user, type, parts);
  }
  uint64_t Add(const std::string& user, const std::string& parts = "",
               const std::string& type = "post") {
    return Call(Adding(user, parts, type)).add_object().id().item();
  }

  // Each as "user/item".
  static Strings IdsOf(const google::protobuf::RepeatedPtrField<v1::Object>& objects) {
    Strings ids;
    for (const v1::Object& one : objects)
      ids.push_back(fmt::format("{}/{}", one.id().user(), one.id().item()));
    return ids;
  }
  Strings Tagged(const std::string& tag, const std::string& parts = "") {
    const std::string request = fmt::format("list_tagged {{ tag: '{}' {} }}", tag, parts);
    return IdsOf(DoAll(Parse(request)).list_tagged().objects());
  }
  // Empty if the name is free.
  std::string Owner(const std::string& name) {
    const auto found = Call("resolve_names { names: '" + name + "' }").resolve_names().named();
    return found.empty() ? "" : fmt::format("{}/{}", found[0].id().user(), found[0].id().item());
  }
  uint64_t Objects(const std::string& user, const std::string& type) {
    const std::string request =
        fmt::format("count_objects {{ user: '{}' type: '{}' }}", user, type);
    return Call(request).count_objects().count();
  }

  // The part of a request that makes it expire so much later.
  std::string ExpiresIn(Duration time) {
    return fmt::format(" expires: {} ", cluster().HighestWallMillis(Now() + time));
  }
};

}  // namespace kith::sim
