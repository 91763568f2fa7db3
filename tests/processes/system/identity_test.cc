// Ids that are used twice, on real processes: those of requests, and those of users.
#include <csignal>

#include "processes/system/checker.h"
#include "processes/system/requests.h"

namespace kith::test {
namespace {

using Texts = std::vector<std::string>;

Texts FeedOnServer(const DevServer& server, const std::string& user) {
  Checker checker(server.address());
  EXPECT_TRUE(checker.Settle());
  Texts plain;
  Texts critical;
  for (Texts* texts : {&plain, &critical}) {
    auto request = About<v1::FeedRequest>(user);
    request.set_critical(texts == &critical);
    const auto feed = checker.client().Call(request);
    EXPECT_OK(feed);
    if (!feed.ok()) continue;
    for (const v1::Object& post : feed->items()) texts->push_back(FieldOf(post, "text"));
  }
  EXPECT_EQ(plain, critical);
  return plain;
}

TEST(Identity, TwoWritesUnderOneRequestIdAreNeverBothAcknowledgedAndOneDropped) {
  DevServer server;
  ASSERT_TRUE(server.Start());
  const auto follow_ann = [&](const std::string& user) {
    auto request = Between<v1::AddAssociationRequest>("follows", user, "ann");
    request.set_create_missing_users(true);
    request.set_request_id("follow-ann");
    return Checker(server.address()).client().Call(request);
  };
  ASSERT_OK(follow_ann("bob"));
  EXPECT_ERROR(follow_ann("cyd"), kInvalidArgument, "'follow-ann' was used for a different write");
  server.Stop(SIGKILL);
  ASSERT_TRUE(server.Start());
  EXPECT_ERROR(follow_ann("cyd"), kInvalidArgument, "different write");
  const auto repeat = follow_ann("bob");
  ASSERT_OK(repeat);
  EXPECT_TRUE(repeat->created());
}

TEST(Identity, ANewcomerIsNotInOldAudiencesHereOrInAnExportOrABackup) {
  DevServer server;
  ASSERT_TRUE(server.Start());
  const auto run = [](const DevServer& on, const std::vector<Command>& commands) {
    for (const Command& command : commands) {
      const Outcome outcome = on.Kith(command);
      EXPECT_EQ(outcome.status, 0) << outcome;
    }
  };
  const auto join = [&](const DevServer& on, const std::string& user) {
    run(on, {{"user", "add", user}, {"link", "follows", user, "author"}});
  };
  run(server, {{"user", "add", "author"}});
  for (const char* user : {"ann", "bob", "cyd"}) join(server, user);
  run(server, {{"post", "author", "for ann", "--time", "1", "--audience", "ann"},
               {"post", "author", "for all", "--time", "2", "--audience", "ann", "--audience",
                "bob", "--audience", "cyd", "--audience", "dee"},
               {"user", "rm", "ann"},
               {"user", "rm", "cyd"}});
  server.Stop(SIGKILL);
  ASSERT_TRUE(server.Start());
  join(server, "ann");
  const TempDir files;
  const std::string backup = files.path() / "backup";
  const std::string exported = files.path() / "all.jsonl";
  run(server, {{"post", "author", "welcome", "--time", "3", "--audience", "ann"},
               {"backup", backup},
               {"export", "--out", exported}});

  DevServer restored;
  DevServer imported;
  ASSERT_TRUE(restored.Start());
  ASSERT_TRUE(imported.Start());
  run(restored, {{"restore", backup}});
  run(imported, {{"import", exported}});
  for (const DevServer* each : {&server, &restored, &imported}) {
    for (const char* user : {"cyd", "dee"}) join(*each, user);
    EXPECT_EQ(FeedOnServer(*each, "ann"), Texts{"welcome"});
    EXPECT_EQ(FeedOnServer(*each, "bob"), Texts{"for all"});
    EXPECT_EQ(FeedOnServer(*each, "cyd"), Texts{});
    EXPECT_EQ(FeedOnServer(*each, "dee"), Texts{"for all"});
  }
}

}  // namespace
}  // namespace kith::test
