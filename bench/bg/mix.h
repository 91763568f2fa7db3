// BG's workloads: how often each action, or each session of actions, occurs.
#pragma once

#include <string>
#include <vector>

#include "bench/bg/store.h"

namespace kith::bench::bg {

// Whose data a step is about.
enum class Subject { kSelf, kFriend, kAnyone, kAsBefore };

struct SessionStep {
  Action action;
  Subject subject = Subject::kSelf;
};

// A lone action is a session of one step.
using Session = std::vector<SessionStep>;

struct Mix {
  std::vector<Session> sessions;
  std::vector<double> weights;
};

std::vector<std::string> MixNames();

// One of MixNames, or weights of actions and sessions such as "VP=60,IF=2,thaw-session=5".
StatusOr<Mix> ParseMix(const std::string& text);

}  // namespace kith::bench::bg
