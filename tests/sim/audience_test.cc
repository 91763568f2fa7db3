// An audience is of people, not of their ids.
#include "graph/layout/keys.h"
#include "sim/fixture.h"

namespace kith::sim {
namespace {

class AudienceTest : public SimTest {
 protected:
  uint64_t Confide(const std::string& text, const Strings& audience) {
    v1::Request post = Post("author", text, ++time_);
    post.mutable_add_object()->mutable_audience()->Add(audience.begin(), audience.end());
    return Do(post).add_object().id().item();
  }

  void AddFollower(const std::string& user) {
    Do(AddUser(user));
    Do(Link(user, "follows", "author"));
  }

  // Expects the same of a feed from replicas and of one from masters.
  void ExpectFeed(const std::string& user, const Strings& texts) {
    ExpectSound();
    for (const bool critical : {false, true}) {
      Strings shown;
      const v1::Response page = Do(Feed(user, 20, critical));
      for (const v1::Object& post : page.feed().items()) shown.push_back(post.fields().at("text"));
      EXPECT_EQ(shown, texts) << user << (critical ? ", critically" : "");
    }
  }

  std::vector<Strings> ScannedAudiences() {
    std::vector<Strings> audiences;
    const v1::Response page = Do(Parse("scan_user { user: 'author' critical: true }"));
    for (const v1::Object& post : page.scan_user().objects()) {
      if (post.type() == "post")
        audiences.emplace_back(post.audience().begin(), post.audience().end());
    }
    return audiences;
  }

 private:
  int64_t time_ = 0;
};

TEST_F(AudienceTest, ANewcomerSeesOnlyWhatWasAddressedAfterItsIdCameFree) {
  for (const bool locality : {true, false}) {
    ClusterOptions options = Shape(4, 0);
    options.manager.settings.set_policy("hash");
    options.manager.settings.set_locality(locality);
    options.manager.snapshot_after_bytes = 1;
    Start(options);
    Do(AddUser("author"));
    AddFollower("bob");
    Do(AddUser("ann"));
    const uint64_t item = Confide("old", {"ann", "bob"});
    Do(DeleteUser("ann"));
    Confide("between", {"ann"});
    cluster().Leader()->Restart();
    AddFollower("ann");
    Confide("new", {"ann"});
    Do(MoveUser("ann", (Where("author").master() + 1) % 4));
    const std::string id = fmt::format("id {{ user: 'author' item: {} }}", item);
    Do(Parse(fmt::format("increment_field {{ {} field: 'likes' delta: 1 }}", id)));
    ExpectFeed("ann", {"new", "between"});
    ExpectFeed("bob", {"old"});

    Do(Parse(fmt::format("update_object {{ {} audience {{ users: 'ann' }} }}", id)));
    ExpectFeed("ann", {"new", "between", "old"});
  }
}

TEST_F(AudienceTest, AnIdThatNobodyHoldsIsForItsFirstHolderOnly) {
  Start();
  Do(AddUser("author"));
  Confide("invitation", {"ann"});
  AddFollower("other");
  Do(DeleteUser("other"));
  AddFollower("ann");
  ExpectFeed("ann", {"invitation"});
  Do(DeleteUser("ann"));
  AddFollower("ann");
  ExpectFeed("ann", {});
}

TEST_F(AudienceTest, AnAudienceWithoutADateIsOlderThanEveryDeletion) {
  Start();
  Do(AddUser("author"));
  AddFollower("ann");
  const std::string date = keys::Audience(Confide("old", {"ann"}));
  ExpectSound();
  Wait(kTimeToFold);
  size_t erased = 0;
  for (Machine& shard : cluster().shards()) {
    if (SlotOn(shard.disk(), "author") != 0)
      EditCopy(shard.disk(), "author", [&](CopyRows& rows) { erased += rows.erase(date); });
  }
  ASSERT_GT(erased, 0);
  ExpectFeed("ann", {"old"});
  Do(DeleteUser("ann"));
  AddFollower("ann");
  ExpectFeed("ann", {});
}

TEST_F(AudienceTest, AScanLeavesOutWhoHasBeenDeleted) {
  Start();
  for (const char* user : {"author", "ann", "bob", "cyd"}) Do(AddUser(user));
  Confide("", {"cyd", "ann", "invited", "bob"});
  Confide("", {});
  Confide("", {"ann"});
  Do(DeleteUser("ann"));
  Do(DeleteUser("bob"));
  Do(AddUser("ann"));
  Confide("", {"ann"});
  EXPECT_EQ(ScannedAudiences(),
            (std::vector<Strings>{{"cyd", "invited"}, {}, {"author"}, {"ann"}}));
}

}  // namespace
}  // namespace kith::sim
