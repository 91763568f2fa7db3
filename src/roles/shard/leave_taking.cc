#include "roles/shard/leave_taking.h"

namespace kith {
namespace {

constexpr Duration kAnswerTimeout = std::chrono::seconds(1);
// The shard goes on refusing calls for this long. A caller that is refused asks a manager, whereas
// one that gets no answer waits a second.
constexpr Duration kNotice = std::chrono::milliseconds(500);

}  // namespace

LeaveTaking::LeaveTaking(Executor& executor, Circuits& circuits, NodeId leader, Task halt,
                         Task done)
    : executor_(executor), circuits_(circuits), halt_(std::move(halt)), done_(std::move(done)) {
  wire::Item item;
  item.mutable_leave();
  circuits_.Send(leader, std::move(item));
  executor_.After(kAnswerTimeout, lifetime_.IfAlive([this] { OnAnswer({}); }));
}

void LeaveTaking::OnAnswer(const wire::Leave& answer) {
  if (std::exchange(is_answered_, true)) return;
  if (answer.granted()) {
    halt_();
    circuits_.Resign();
  }
  executor_.After(answer.granted() ? kNotice : Duration::zero(),
                  lifetime_.IfAlive([this] { done_(); }));
}

}  // namespace kith
