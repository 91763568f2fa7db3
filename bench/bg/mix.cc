#include "bench/bg/mix.h"

#include <cmath>
#include <map>
#include <sstream>

#include <fmt/format.h>

namespace kith::bench::bg {
namespace {

constexpr double kMaxWeight = 1e9;

// The first three are the dissertation's table 4.1, and the next two its table 8.9.
constexpr std::array<std::pair<const char*, const char*>, 7> kNamedMixes = {{
    {"very-low", "VP=40,LF=5,VFR=5,IF=0.04,AFR=0.02,RFR=0.02,TF=0.02,VTR=49.9"},
    {"low", "VP=40,LF=5,VFR=5,IF=0.4,AFR=0.2,RFR=0.2,TF=0.2,VTR=49"},
    {"high", "VP=35,LF=5,VFR=5,IF=4,AFR=2,RFR=2,TF=2,VTR=45"},
    {"feed-low", "IF=0.04,AFR=0.02,RFR=0.02,TF=0.02,SR=0.1,VNF=99.8"},
    {"feed-high", "IF=4,AFR=2,RFR=2,TF=2,SR=1,VNF=89"},
    {"all", "VP=2,LF=1,VFR=1,IF=2,AFR=1,RFR=1,TF=1,VTR=1,VCR=2,PCR=1,DCR=1,SR=1,VNF=2"},
    {"sessions",
     "self-session=1,friend-session=1,comment-session=1,uncomment-session=1,invite-session=2,"
     "accept-session=1,reject-session=1,thaw-session=1"},
}};

std::map<std::string, Session> SessionsByName() {
  using enum Subject;
  std::map<std::string, Session> sessions = {
      {"self-session", {}},
      {"friend-session", {{kListFriends}, {kViewProfile, kFriend}, {kViewResources, kAsBefore}}},
      {"comment-session",
       {{kViewProfile, kAnyone},
        {kViewResources, kAsBefore},
        {kViewComments, kAsBefore},
        {kPostComment, kAsBefore},
        {kViewComments, kAsBefore}}},
      {"uncomment-session",
       {{kViewComments}, {kDeleteComment, kAsBefore}, {kViewComments, kAsBefore}}},
      {"invite-session", {{kListFriends}, {kInvite}, {kViewRequests}}},
      {"accept-session",
       {{kListFriends}, {kViewRequests}, {kAccept}, {kViewRequests}, {kListFriends}}},
      {"reject-session",
       {{kListFriends}, {kViewRequests}, {kReject}, {kViewRequests}, {kListFriends}}},
      {"thaw-session", {{kListFriends}, {kThaw}, {kListFriends}}}};
  for (auto& [name, steps] : sessions) {
    steps.insert(steps.begin(), {SessionStep{kViewProfile}, SessionStep{kViewResources}});
  }
  for (size_t number = 0; number < kActionNames.size(); ++number) {
    const auto action = static_cast<Action>(number);
    const bool visits = action == kViewProfile || action == kListFriends ||
                        action == kViewComments || action == kPostComment;
    sessions[kActionNames[action]] = {{action, visits ? kAnyone : kSelf}};
  }
  return sessions;
}

}  // namespace

std::vector<std::string> MixNames() {
  std::vector<std::string> names;
  names.reserve(kNamedMixes.size());
  for (const auto& [name, weights] : kNamedMixes) names.emplace_back(name);
  return names;
}

StatusOr<Mix> ParseMix(const std::string& text) {
  for (const auto& [name, weights] : kNamedMixes) {
    if (text == name) return ParseMix(weights);
  }
  const std::map<std::string, Session> sessions = SessionsByName();
  Mix mix;
  std::istringstream parts(text);
  for (std::string part; std::getline(parts, part, ',');) {
    const size_t equals = part.find('=');
    const auto session = sessions.find(part.substr(0, equals));
    if (equals == std::string::npos || session == sessions.end()) {
      return InvalidArgument("{} is neither one of {}, nor ACTION=WEIGHT or SESSION=WEIGHT",
                             Quote(part), fmt::join(MixNames(), ", "));
    }
    char* end = nullptr;
    const double weight = std::strtod(&part[equals + 1], &end);
    if (*end != '\0' || end == &part[equals + 1] || std::isnan(weight) || weight < 0 ||
        weight > kMaxWeight) {
      return InvalidArgument("the weight in {} is not from 0 to {}", Quote(part), kMaxWeight);
    }
    if (weight == 0) continue;
    mix.sessions.push_back(session->second);
    mix.weights.push_back(weight);
  }
  if (mix.sessions.empty()) return InvalidArgument("the mix {} is empty", Quote(text));
  return mix;
}

}  // namespace kith::bench::bg
