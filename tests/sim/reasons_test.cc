// The reasons that tell apart the errors of one code, on their way through every role.
#include "kith/reason.h"
#include "sim/fixture.h"

namespace kith::sim {
namespace {

class ReasonsTest : public SimTest {
 protected:
  void SetUp() override {
    Start(Shape(3, 0));
    AddUserOn("a", 0);
    AddUserOn("b", 1);
  }

  std::string ReasonFor(const v1::Request& request) {
    return v1::Error::Reason_Name(ReasonOf(Try(request).status()));
  }
};

TEST_F(ReasonsTest, EachRefusalHasItsOwn) {
  Do(Parse(
      "update_object { id { user: 'a' } request_id: 'used' set_fields { key: 'word' value: 'x' }"
      "  set_fields { key: 'most' value: '9223372036854775807' } }"));
  const std::vector<std::pair<std::string, std::string>> cases = {
      {"NO_SUCH_USER", "feed { user: 'nobody' }"},
      {"NO_SUCH_USER", "delete_user { user: 'nobody' }"},
      {"NO_SUCH_USER", "add_association { id1 { user: 'a' } type: 'friend' id2 { user: 'z' } }"},
      {"NO_SUCH_OBJECT", "get_object { id { user: 'a' item: 9 } }"},
      {"NO_SUCH_OBJECT",
       "write_batch { user: 'a' writes { delete_object { id { user: 'a' item: 9 } } } }"},
      {"NO_SUCH_ASSOCIATION",
       "change_association_type { id1 { user: 'a' } id2 { user: 'b' } "
       "type: 'friend' new_type: 'follows' }"},
      {"NO_SUCH_SHARD", "drain_shard { shard: 9 }"},
      {"NO_SUCH_DATASET", "get_value { dataset: 'd' key: 'k' }"},
      {"USER_EXISTS", "add_user { user: 'a' }"},
      {"VERSION_MISMATCH", "update_object { id { user: 'a' } if_version: 7 }"},
      {"LOAD_NOT_OPEN", "finish_load { load: 5 }"},
      {"LOAD_NOT_OPEN", "load_records { load: 5 user: 'a' }"},
      {"PUSH_DISCARDED", "commit_push { push: 5 }"},
      {"UNKNOWN_TYPE", "count_objects { user: 'a' type: 'photo' }"},
      {"OVER_LIMIT", "feed { user: 'a' limit: 6001 }"},
      {"BAD_CURSOR", "feed { user: 'a' cursor: 'x' }"},
      {"REQUEST_ID_REUSED", "increment_field { id { user: 'a' } field: 'n' request_id: 'used' }"},
      {"NOT_AN_INTEGER", "increment_field { id { user: 'a' } field: 'word' }"},
      {"INTEGER_OVERFLOW", "increment_field { id { user: 'a' } field: 'most' delta: 1 }"},
      {"CLUSTER_NOT_EMPTY", "begin_load {}"},
  };
  for (const auto& [reason, request] : cases)
    EXPECT_EQ(ReasonFor(Parse(request)), reason) << request;
}

TEST_F(ReasonsTest, ARepeatGetsTheStoredReasonAfterARestart) {
  const v1::Request stale =
      WithId(Parse("update_object { id { user: 'a' } if_version: 2 }"), "once");
  EXPECT_EQ(ReasonFor(stale), "VERSION_MISMATCH");
  Do(Increment("a"));
  ShardAt(0).Restart();
  EXPECT_EQ(ReasonFor(stale), "VERSION_MISMATCH");
}

TEST_F(ReasonsTest, TheyOutlastTheRetriesOfAFrontEnd) {
  ShardAt(0).disk().SetFull(true);
  EXPECT_EQ(ReasonFor(Increment("a")), "CANNOT_WRITE");
  ShardAt(1).Crash();
  EXPECT_EQ(ReasonFor(Increment("b")), "NO_CURRENT_COPY");
}

}  // namespace
}  // namespace kith::sim
