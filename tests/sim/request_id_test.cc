// A request id stands for one write, and for a limited time.
#include "calls/request_id.h"

#include "calls/encoding.h"
#include "graph/layout/expiry.h"
#include "graph/layout/keys.h"
#include "kith/internal/messages.pb.h"
#include "kith/internal/stored.pb.h"
#include "sim/fixture.h"

namespace kith::sim {
namespace {

class RequestIdTest : public SimTest {
 protected:
  static v1::Request AddNamed(const std::string& user, const std::string& name) {
    v1::Request request = WithId(AddUser(user), "id");
    (*request.mutable_add_user()->mutable_fields())["name"] = name;
    return request;
  }

  std::string NameOfUser(const std::string& user) {
    return Do(GetObject(user, kProfileItem)).get_object().object().fields().at("name");
  }
};

TEST(FingerprintTest, IgnoresTheOrderOfMapsAndTheIdsWithinABatchAndNothingElse) {
  v1::Request forwards = Post("a", "", 1);
  v1::Request backwards = forwards;
  for (int i = 0; i < 100; ++i) {
    (*forwards.mutable_add_object()->mutable_fields())[std::to_string(i)] = "x";
    (*backwards.mutable_add_object()->mutable_fields())[std::to_string(99 - i)] = "x";
  }
  EXPECT_EQ(FingerprintOf(forwards), FingerprintOf(backwards));
  (*backwards.mutable_add_object()->mutable_fields())["7"] = "y";
  EXPECT_NE(FingerprintOf(forwards), FingerprintOf(backwards));
  const auto batch = [](const char* write) {
    return FingerprintOf(
        Parse(fmt::format("write_batch {{ writes {{ add_object {{ {} }} }} }}", write)));
  };
  EXPECT_EQ(batch("time: 1"), batch("time: 1 request_id: 'ignored'"));
  EXPECT_NE(batch("time: 1"), batch("time: 2"));
}

TEST_F(RequestIdTest, ADifferentWriteIsRefusedAndARepeatIsNot) {
  Start();
  for (const char* user : {"ann", "bob", "cyd"}) Do(AddUser(user));
  const v1::Request first = WithId(Link("bob", "follows", "ann"), "id");
  EXPECT_TRUE(Do(first).add_association().created());
  Do(MoveUser("ann", ShardWithout("ann")));
  for (const v1::Request& other :
       {Link("cyd", "follows", "ann"), Link("bob", "follows", "ann", 2), Increment("ann")}) {
    EXPECT_ERROR(Try(WithId(other, "id")), kInvalidArgument, "'id' was used for a different write");
  }
  EXPECT_TRUE(Do(first).add_association().created());
  EXPECT_EQ(Links("ann", "followed_by"), Strings{"bob"});

  EXPECT_ERROR(Try(WithId(DeleteObject("ann", 9), "refused")), kNotFound, "");
  EXPECT_ERROR(Try(WithId(Increment("ann"), "refused")), kInvalidArgument, "different write");
}

TEST_F(RequestIdTest, TwoAddUsersUnderOneIdAreEachJudgedByThemselves) {
  Start();
  Do(AddNamed("ann", "first"));
  EXPECT_ERROR(Try(AddNamed("ann", "second")), kAlreadyExists, "");
  EXPECT_TRUE(Do(AddNamed("ann", "first")).add_user().created());
  EXPECT_EQ(NameOfUser("ann"), "first");
  Do(DeleteUser("ann"));
  Do(AddNamed("ann", "third"));
  EXPECT_EQ(NameOfUser("ann"), "third");
}

TEST_F(RequestIdTest, AWriteBetweenTheTwoStepsOfAddUserDoesNotCostItsFields) {
  Start();
  cluster().network().SetTap([](const wire::Envelope& envelope) {
    return std::ranges::none_of(envelope.calls(), [](const wire::Call& call) {
      return !call.request().add_user().fields().empty();
    });
  });
  const auto adding = Begin(AddNamed("ann", "Ann"));
  Wait(100ms);
  Do(WithId(Increment("ann"), "id"));
  cluster().network().SetTap(nullptr);
  EXPECT_OK(Await(adding));
  Do(AddNamed("ann", "Ann"));
  EXPECT_EQ(NameOfUser("ann"), "Ann");
  EXPECT_EQ(Do(GetObject("ann", kProfileItem)).get_object().object().version(), 3);
}

TEST_F(RequestIdTest, UsersMadeForAnEdgeAreNotTakenForThoseOfAnotherWrite) {
  Start();
  v1::Request link = WithId(Link("ann", "follows", "bob"), "id");
  link.mutable_add_association()->set_create_missing_users(true);
  Do(link);
  EXPECT_ERROR(Try(WithId(AddUser("bob"), "id")), kAlreadyExists, "");
  Do(DeleteUser("bob"));
  Do(link);
  EXPECT_ERROR(Try(GetObject("bob", kProfileItem)), kNotFound, "");
  Do(AddNamed("bob", "Bob"));
  EXPECT_EQ(NameOfUser("bob"), "Bob");
}

TEST_F(RequestIdTest, ARowWithoutAFingerprintStillAnswersARepeat) {
  Start(Shape(1, 0));
  Do(AddUser("ann"));
  Do(WithId(Increment("ann"), "id"));
  Wait(kTimeToFold);
  EditCopy(ShardAt(0).disk(), "ann", [](CopyRows& rows) {
    std::string& value = rows.at(keys::Request("id"));
    const std::string_view encoded = WithoutExpiry(value);
    auto row = Decode<wire::RequestRow>(encoded);
    row.clear_fingerprint();
    value = value.substr(0, value.size() - encoded.size()) + row.SerializeAsString();
  });
  EXPECT_EQ(Do(WithId(Increment("ann"), "id")).increment_field().value(), 1);
  EXPECT_ERROR(Try(WithId(Post("ann", "", 1), "id")), kInvalidArgument, "different write");
}

TEST_F(RequestIdTest, AnIdIsKeptForTheWindowAndALateRetryAndThenIsFree) {
  Start(Shape(1, 0));
  Do(AddNamed("ann", "Ann"));
  Do(WithId(Increment("ann"), "counting"));
  Wait(kRequestIdLife - 10s);
  Do(AddUser("bob"));  // The leader forgets as it appends.
  EXPECT_TRUE(Do(AddNamed("ann", "Ann")).add_user().created());
  EXPECT_EQ(Do(WithId(Increment("ann"), "counting")).increment_field().value(), 1);
  Wait(6min);
  EXPECT_EQ(Do(WithId(Increment("ann", 5), "counting")).increment_field().value(), 6);
}

TEST_F(RequestIdTest, AFrontEndDoesNotRetryAWritePastTheLifeOfItsId) {
  Start(Shape(1, 0));
  Do(AddUser("ann"));
  // Only the replies are lost.
  const auto lose_replies = [](const wire::Envelope& envelope) {
    return std::ranges::none_of(envelope.replies(), &wire::Reply::has_response);
  };
  cluster().network().SetTap(lose_replies);
  const Duration start = Now();
  EXPECT_ERROR(Try(Increment("ann"), 1h), kUnavailable, "");
  EXPECT_LE(Now() - start, kMaxWriteTime + 1s);

  Begin(Increment("ann"));
  Wait(100ms);
  cluster().front_ends()[0].SetPaused(true);
  Wait(kRequestIdLife + 6min);
  cluster().network().SetTap(nullptr);
  cluster().front_ends()[0].SetPaused(false);
  Wait(10s);
  EXPECT_EQ(Counter("ann"), "2");
}

}  // namespace
}  // namespace kith::sim
