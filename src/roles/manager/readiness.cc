#include "roles/manager/readiness.h"

namespace kith {
namespace {

using namespace std::chrono_literals;

constexpr size_t kMaxUsersPerPoll = 1024;
constexpr Duration kFirstPollDelay = 2ms;
// A poll costs the master some time for each user, so a large one waits until more are ready.
constexpr Duration kPollDelayPerUser = 40us;
constexpr Duration kMaxPollDelay = 100ms;
constexpr Duration kPollTimeout = 1000ms;

}  // namespace

void Readiness::Ask(ShardId master, UserIndex user, Question question) {
  Poll& poll = polls_[master];
  poll.questions[user] = question;
  poll.delay = kFirstPollDelay;
  if (!std::exchange(poll.is_active, true)) Schedule(master);
}

void Readiness::Schedule(ShardId master) {
  messenger_.executor().After(polls_[master].delay,
                              lifetime_.IfAlive([this, master] { Send(master); }));
}

void Readiness::Send(ShardId master) {
  Poll& poll = polls_[master];
  wire::Call call;
  Asked asked;
  for (size_t left = std::min(poll.questions.size(), kMaxUsersPerPoll); left > 0; --left) {
    auto next = poll.questions.lower_bound(poll.next);
    if (next == poll.questions.end()) next = poll.questions.begin();
    const auto [user, question] = *next;
    poll.next = user + 1;
    if (users_.Version(user) != question.version) {
      poll.questions.erase(next);
      continue;
    }
    wire::CheckReady::User& about = *call.mutable_check_ready()->add_users();
    about.set_user(std::string(users_.Id(user)));
    about.set_version(question.version);
    about.set_pause(question.pause);
    asked.emplace_back(user, question.version);
  }
  if (asked.empty()) return OnAnswer(master, asked, {});
  messenger_.Call(
      ShardNode(master), std::move(call), kPollTimeout,
      lifetime_.IfAlive([this, master, asked = std::move(asked)](const wire::Reply& reply) {
        OnAnswer(master, asked, reply);
      }));
}

void Readiness::OnAnswer(ShardId master, const Asked& asked, const wire::Reply& reply) {
  Poll& poll = polls_[master];
  const auto& ready = reply.check_ready().ready();
  const Duration least = kFirstPollDelay + kPollDelayPerUser * (std::ssize(asked) - ready.size());
  poll.delay = std::min(ready.empty() ? std::max(poll.delay * 2, least) : least, kMaxPollDelay);
  for (const uint32_t index : ready) {
    const auto [user, version] = asked[index];
    const auto question = poll.questions.find(user);
    if (question == poll.questions.end() || question->second.version != version) continue;
    poll.questions.erase(question);
    on_ready_(user, version);
  }
  poll.is_active = !poll.questions.empty();
  if (poll.is_active) Schedule(master);
}

}  // namespace kith
