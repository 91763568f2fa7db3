#include "processes/system/checker.h"

#include <algorithm>
#include <fstream>
#include <iterator>

#include <google/protobuf/util/json_util.h>

#include "base/limits.h"
#include "base/random.h"
#include "processes/system/scale.h"

namespace kith::test {
namespace {

using ::testing::AssertionFailure;
using ::testing::AssertionSuccess;
using Lines = std::vector<std::string>;

constexpr size_t kCallsAtOnce = 256;
constexpr size_t kSampledFeeds = 2000;
constexpr size_t kListedFindings = 10;
constexpr int kLocalityTries = 3;
constexpr std::chrono::seconds kStatusTimeout{3};

// The first few things that are wrong.
class Findings {
 public:
  void Add(const std::string& user, const std::string& what) {
    if (++count_ <= kListedFindings) text_ += fmt::format("\n  user {}: {}", Quote(user), what);
  }
  // Returns whether the call succeeded.
  bool Check(const std::string& user, const Status& status) {
    if (!status.ok()) Add(user, status.ToString());
    return status.ok();
  }
  AssertionResult Result() const {
    if (count_ == 0) return AssertionSuccess();
    return AssertionFailure() << count_ << " findings:" << text_;
  }

 private:
  size_t count_ = 0;
  std::string text_;
};

std::string Describe(const Model::Post& post) {
  return fmt::format("post {}/{} {} {}", post.user, post.item, post.time,
                     PostText(post.user, post.time));
}

std::string Describe(const v1::Object& object) {
  if (object.id().item() == kProfileItem) return fmt::format("counter {}", CounterOf(object));
  return fmt::format("{} {}/{} {} {}", object.type(), object.id().user(), object.id().item(),
                     object.time(), FieldOf(object, "text"));
}

Lines RowsOf(const Model::User& user) {
  Lines rows = {fmt::format("counter {}", user.counter)};
  for (const Model::Post& post : user.posts) rows.push_back(Describe(post));
  for (const auto& [type, others] : user.lists) {
    for (const std::string& other : others) rows.push_back(fmt::format("{} {}", type, other));
  }
  return rows;
}

// Empty if the two have the same rows, in any order.
std::string Difference(Lines wanted, Lines got) {
  std::ranges::sort(wanted);
  std::ranges::sort(got);
  Lines missing, extra;
  std::ranges::set_difference(wanted, got, std::back_inserter(missing));
  std::ranges::set_difference(got, wanted, std::back_inserter(extra));
  if (missing.empty() && extra.empty()) return "";
  return fmt::format("lacks {} rows ({:.50}) and has {} too many ({:.50})", missing.size(),
                     missing.empty() ? "" : missing[0], extra.size(),
                     extra.empty() ? "" : extra[0]);
}

// Adds the user's remaining pages to `got`, and compares.
void Scan(Client& client, v1::ScanUserRequest request, const Model::User& wanted, Lines got,
          Findings& findings) {
  client.CallAsync(request, [&client, request, &wanted, got = std::move(got),
                             &findings](const StatusOr<v1::ScanUserResponse>& page) mutable {
    if (!findings.Check(request.user(), page.status())) return;
    for (const v1::Object& object : page->objects()) got.push_back(Describe(object));
    for (const v1::Association& edge : page->associations()) {
      got.push_back(fmt::format("{} {}", edge.type(), edge.id2().user()));
    }
    if (!page->cursor().empty()) {
      request.set_cursor(page->cursor());
      return Scan(client, std::move(request), wanted, std::move(got), findings);
    }
    const std::string difference = Difference(RowsOf(wanted), std::move(got));
    if (!difference.empty()) findings.Add(request.user(), difference);
  });
}

bool AnyHolds(const google::protobuf::RepeatedPtrField<std::string>& lines, std::string_view text) {
  return std::any_of(lines.begin(), lines.end(),
                     [&](const std::string& line) { return line.find(text) != std::string::npos; });
}

template <typename Request>
ResponseOf<Request> MustCall(Client& client, Request request) {
  const auto response = client.Call(std::move(request));
  EXPECT_OK(response);
  return response.value_or(ResponseOf<Request>());
}

}  // namespace

google::protobuf::Struct JsonOf(const Outcome& outcome) {
  google::protobuf::Struct json;
  EXPECT_EQ(outcome.status, 0) << outcome;
  EXPECT_TRUE(google::protobuf::util::JsonStringToMessage(outcome.out, &json).ok()) << outcome;
  return json;
}

double PlannedOverhead(const GraphFile& graph, size_t shards, size_t replicas,
                       const Command& flags) {
  Command command = Join({Program("kith"), "plan", graph.path(), "--json"}, flags);
  command = Join(command, {"--shards", std::to_string(shards)});
  command = Join(command, {"--replicas", std::to_string(replicas)});
  if (graph.type() != "friend") command.emplace_back("--directed");
  google::protobuf::Struct plan = JsonOf(RunProgram(command, {.patience = Patience()}));
  return (*plan.mutable_fields())["replication_overhead"].number_value();
}

size_t PeakResidentBytes(pid_t pid) {
  std::ifstream status(fmt::format("/proc/{}/status", pid));
  size_t kibibytes = 0;
  for (std::string word; status >> word;) {
    if (word == "VmHWM:") status >> kibibytes;
  }
  EXPECT_GT(kibibytes, 0) << "process " << pid << " is not running";
  return kibibytes * kKiB;
}

const v1::ShardStatus& ShardIn(const v1::GetStatusResponse& status, ShardId shard) {
  for (const v1::ShardStatus& listed : status.shards()) {
    if (listed.id() == shard) return listed;
  }
  return v1::ShardStatus::default_instance();
}

bool NeedsForWrites(const v1::LocateResponse& placement, ShardId shard) {
  return placement.master() == shard || std::ranges::count(placement.guards(), shard) > 0;
}

Checker::Checker(std::string addresses)
    : addresses_(std::move(addresses)),
      client_(
          Client::Connect(
              {.addresses = {addresses_}, .connect_timeout = kPatience, .max_calls = kCallsAtOnce})
              .value()) {}

Outcome Checker::Kith(const Command& arguments) const {
  return RunProgram(KithCommand(addresses_, arguments), {.patience = Patience()});
}

AssertionResult Checker::Does(const Command& arguments) const {
  const Outcome outcome = Kith(arguments);
  if (outcome.status == 0) return AssertionSuccess();
  return AssertionFailure() << "kith " << arguments.front() << ": " << outcome;
}

AssertionResult Checker::Import(const GraphFile& graph) {
  model_.Import(graph);
  return Does({"import", graph.path(), "--type", graph.type()});
}

AssertionResult Checker::AddPosts(size_t each) {
  Random random(each);
  Findings findings;
  for (const std::string& user : model_.UserIds()) {
    for (size_t i = 0; i < each; ++i) {
      const auto time = static_cast<int64_t>(1 + random.Below(100));
      client_->CallAsync(NewPost(user, time), [&, user, time](const auto& post) {
        if (!findings.Check(user, post.status())) return;
        model_[user].posts.insert({time, user, post->id().item()});
      });
    }
  }
  client_->Wait();
  return findings.Result();
}

AssertionResult Checker::IncrementAll(const std::vector<std::string>& users) {
  Findings findings;
  for (const std::string& user : users) {
    client_->CallAsync(Increment(user), [&](const auto& sum) {
      if (findings.Check(user, sum.status()) && sum->value() != ++model_[user].counter) {
        findings.Add(user, fmt::format("counts {}, not {}", sum->value(), model_[user].counter));
      }
    });
  }
  client_->Wait();
  return findings.Result();
}

v1::GetStatusResponse Checker::GetStatus() { return MustCall(*client_, v1::GetStatusRequest()); }

v1::LocateResponse Checker::Locate(const std::string& user) {
  return MustCall(*client_, About<v1::LocateRequest>(user));
}

std::vector<std::string> Checker::UsersWhere(
    const std::function<bool(const v1::LocateResponse&)>& wanted) {
  std::vector<std::string> users;
  Findings findings;
  for (const std::string& user : model_.UserIds()) {
    client_->CallAsync(About<v1::LocateRequest>(user), [&, user](const auto& placement) {
      if (findings.Check(user, placement.status()) && wanted(*placement)) users.push_back(user);
    });
  }
  client_->Wait();
  EXPECT_TRUE(findings.Result());
  std::ranges::sort(users);
  return users;
}

AssertionResult Checker::Await(const std::function<bool(const v1::GetStatusResponse&)>& wanted) {
  StatusOr<v1::GetStatusResponse> status;
  const auto holds = [&] {
    status = client_->Call(v1::GetStatusRequest(), kStatusTimeout);
    return status.ok() && wanted(*status);
  };
  if (Eventually(holds, Patience())) return AssertionSuccess();
  return AssertionFailure() << "the status is still "
                            << (status.ok() ? status->ShortDebugString()
                                            : status.status().ToString());
}

AssertionResult Checker::AwaitHealthy() {
  return Await([](const auto& status) { return status.healthy(); });
}

AssertionResult Checker::AwaitState(ShardId shard, std::string_view state) {
  return Await([&](const auto& status) { return ShardIn(status, shard).state() == state; });
}

AssertionResult Checker::AwaitWarning(std::string_view text) {
  return Await(
      [&](const auto& status) { return !status.healthy() && AnyHolds(status.warnings(), text); });
}

AssertionResult Checker::AwaitNotice(std::string_view text) {
  return Await([&](const auto& status) { return AnyHolds(status.notices(), text); });
}

AssertionResult Checker::Settle() {
  return Does({"settle", "--timeout", std::to_string(Patience().count() - 5)});
}

AssertionResult Checker::HoldsModel() {
  Findings findings;
  for (const auto& [id, user] : model_.users()) {
    auto request = About<v1::ScanUserRequest>(id);
    request.set_limit(kMaxPageRows);
    request.set_critical(true);
    Scan(*client_, std::move(request), user, {}, findings);
  }
  client_->Wait();

  Lines listed;
  v1::ListUsersRequest request;
  request.set_limit(kMaxPageRows);
  do {
    const v1::ListUsersResponse page = MustCall(*client_, request);
    listed.insert(listed.end(), page.users().begin(), page.users().end());
    request.set_cursor(page.cursor());
  } while (!request.cursor().empty());
  const std::string difference = Difference(model_.UserIds(), std::move(listed));
  if (!difference.empty()) return AssertionFailure() << "the list of users " << difference;
  return findings.Result();
}

AssertionResult Checker::FeedsMatch(bool local) {
  Findings findings;
  const std::vector<std::string> users = model_.UserIds();
  for (size_t i = 0; i < users.size(); i += 1 + users.size() / kSampledFeeds) {
    const std::string& user = users[i];
    auto request = About<v1::FeedRequest>(user);
    request.add_fields("text");  // Or large posts would end the page early.
    client_->CallAsync(request, [&](const auto& feed) {
      if (!findings.Check(user, feed.status())) return;
      Lines wanted, got;
      for (const auto& post : model_.Feed(user, kDefaultPageRows)) wanted.push_back(Describe(post));
      for (const v1::Object& item : feed->items()) got.push_back(Describe(item));
      if (got != wanted) findings.Add(user, "the feed differs: " + Difference(wanted, got));
      if (local && feed->remote_reads() > 0) findings.Add(user, "the feed needs remote reads");
    });
  }
  client_->Wait();
  return findings.Result();
}

AssertionResult Checker::EndsClean() {
  AssertionResult result = AwaitHealthy();
  if (result) result = Settle();
  if (result) result = Does({"verify"});
  if (result) result = HoldsModel();
  if (result) result = FeedsMatch(false);
  // On a busy machine, a stall can cost any replica its heartbeat for a moment.
  for (int tries = 1; result && tries < kLocalityTries; ++tries) {
    if (FeedsMatch(true)) return result;
    result = Settle();
  }
  return result ? FeedsMatch(true) : result;
}

}  // namespace kith::test
