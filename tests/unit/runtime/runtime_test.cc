#include <atomic>
#include <csignal>
#include <future>
#include <latch>
#include <numeric>
#include <thread>
#include <vector>

#include "base/run_queue.h"
#include "kith/internal/messages.pb.h"
#include "net/local_transport.h"
#include "runtime/event_loop.h"
#include "runtime/threads.h"
#include "support/test_executor.h"
#include "support/testing.h"

namespace kith {
namespace {

using std::chrono::milliseconds;

TEST(EventLoop, RunsEachThreadsTasksInOrderAndOneAtATime) {
  constexpr int kThreads = 3;
  constexpr int kTasks = 20'000;
  const auto loop = EventLoop::Start("test");
  std::vector<std::vector<int>> seen(kThreads);
  {
    std::vector<std::jthread> threads;
    threads.reserve(kThreads);
    for (std::vector<int>& mine : seen) {
      threads.emplace_back([&] {
        for (int i = 0; i < kTasks; ++i) loop->Post([&mine, i] { mine.push_back(i); });
      });
    }
  }
  RunAndWait(*loop, [] {});
  std::vector<int> expected(kTasks);
  std::iota(expected.begin(), expected.end(), 0);
  for (const std::vector<int>& mine : seen) EXPECT_EQ(mine, expected);
}

TEST(EventLoop, TimersFireInOrderWhileTasksKeepItBusy) {
  const auto loop = EventLoop::Start("test");
  std::function<void()> spin = [&] { loop->Post(spin); };
  spin();
  std::vector<int> fired;
  std::promise<Instant> last;
  const Instant start = loop->Now();
  loop->After(milliseconds(5), [&] { fired.push_back(5); });
  loop->After(milliseconds(30), [&] {
    fired.push_back(30);
    last.set_value(loop->Now());
  });
  EXPECT_GE(last.get_future().get() - start, milliseconds(30));
  loop->Stop();
  EXPECT_EQ(fired, (std::vector{5, 30}));
}

TEST(EventLoop, ReleasesWhatItNeverRuns) {
  const auto held = std::make_shared<int>(0);
  auto loop = EventLoop::Start("test");
  loop->After(std::chrono::hours(1), [held] { ++*held; });
  loop->Stop();
  loop->Post([held] { ++*held; });
  loop.reset();
  EXPECT_EQ(*held, 0);
  EXPECT_EQ(held.use_count(), 1);
}

TEST(EventLoop, TurnsStopSignalsIntoTasks) {
  const auto loop = EventLoop::Start("test");
  std::latch both(2);
  std::atomic<int> signals = 0;
  loop->OnStopSignal([&] {
    ++signals;
    both.count_down();
  });
  std::raise(SIGTERM);
  std::raise(SIGINT);
  both.wait();
  loop->Stop();
  EXPECT_EQ(signals, 2);
}

TEST(BlockingPool, RunsTasksTogetherAndFinishesThemAll) {
  std::latch together(3);
  std::atomic<int> finished = 0;
  auto pool = BlockingPool::Start(3);
  for (int i = 0; i < 3; ++i) pool->Run([&] { together.arrive_and_wait(); });
  for (int i = 0; i < 100; ++i) pool->Run([&] { ++finished; });
  pool.reset();
  EXPECT_EQ(finished, 100);
}

class LocalTransportTest : public ::testing::Test {
 protected:
  static constexpr NodeId kNode = 7;

  LocalTransportTest() {
    transport.Attach(kNode, *loop, [this](const EnvelopePtr& envelope) {
      received.push_back(envelope->from());
      if (envelope->from() == detach_after) transport.Detach(kNode);
    });
  }

  // Sends from 0 to `count` - 1 while the node is too busy to receive, then lets it.
  void SendBurst(size_t count, size_t bytes = 0, NodeId to = kNode) {
    RunAndWait(*loop, [&] {
      const size_t before = received.size();
      for (size_t i = 0; i < count; ++i) {
        auto envelope = std::make_shared<wire::Envelope>();
        envelope->set_from(i);
        envelope->set_to(to);
        if (bytes > 0) envelope->add_replies()->set_response(std::string(bytes, 'x'));
        transport.Send(std::move(envelope));
      }
      EXPECT_EQ(received.size(), before);
    });
    // A long burst takes several turns.
    for (size_t before = 0, now = SIZE_MAX; std::exchange(before, now) != now;) {
      const auto after_a_turn = std::make_shared<std::promise<size_t>>();
      loop->Post([&, after_a_turn] {
        loop->run_queue().Add(RunQueue::Class::kCalls,
                              [&, after_a_turn] { after_a_turn->set_value(received.size()); });
      });
      now = after_a_turn->get_future().get();
    }
  }

  LocalTransport transport;
  std::vector<NodeId> received;
  NodeId detach_after = ~NodeId{0};
  const std::unique_ptr<EventLoop> loop = EventLoop::Start("test");
};

TEST_F(LocalTransportTest, DeliversInOrderToTheNamedNodeOnly) {
  SendBurst(3, 0, kNode + 1);
  SendBurst(3);
  EXPECT_EQ(received, (std::vector<NodeId>{0, 1, 2}));
}

TEST_F(LocalTransportTest, DeliversNothingAfterDetach) {
  detach_after = 1;
  SendBurst(5);
  SendBurst(5);
  EXPECT_EQ(received, (std::vector<NodeId>{0, 1}));
}

TEST_F(LocalTransportTest, DropsBeyondItsBoundsAndThenRecovers) {
  SendBurst(LocalTransport::kMaxWaitingEnvelopes + 10);
  EXPECT_EQ(std::exchange(received, {}).size(), LocalTransport::kMaxWaitingEnvelopes);
  SendBurst(LocalTransport::kMaxWaitingBytes / kMiB + 10, kMiB);
  EXPECT_EQ(std::exchange(received, {}).size(), LocalTransport::kMaxWaitingBytes / kMiB);
  SendBurst(2);
  EXPECT_EQ(received.size(), 2U);
}

TEST(LocalTransportTurns, OneSendersBacklogDoesNotHoldUpAnother) {
  constexpr NodeId kRecipient = 1;
  const auto loop = EventLoop::Start("test");
  LocalTransport transport;
  std::vector<NodeId> senders;
  std::latch delivered(101);
  transport.Attach(kRecipient, *loop, [&](const EnvelopePtr& envelope) {
    senders.push_back(envelope->from());
    delivered.count_down();
  });
  loop->Post([&] {
    for (int i = 0; i <= 100; ++i) {
      const auto envelope = std::make_shared<wire::Envelope>();
      envelope->set_to(kRecipient);
      envelope->set_from(i < 100 ? 2 : 3);
      transport.Send(envelope);
    }
  });
  delivered.wait();
  loop->Stop();
  EXPECT_EQ(senders[1], 3U);
}

// A node that notes each envelope as 'c' for a call or 'f' for a frame.
class LocalTransportOrder : public ::testing::Test {
 protected:
  LocalTransportOrder() {
    transport_.Attach(1, executor_, [this](const EnvelopePtr& envelope) {
      order_ += envelope->has_frame() ? 'f' : 'c';
      executor_.Skip(time_for_each_);
    });
  }

  void Send(const std::string& kinds) {
    for (const char kind : kinds) {
      const auto envelope = std::make_shared<wire::Envelope>();
      envelope->set_to(1);
      if (kind == 'f') envelope->mutable_frame();
      transport_.Send(envelope);
    }
  }

  std::string ReceiveAfter(Duration delay) {
    executor_.Skip(delay);
    executor_.RunDue();
    return std::exchange(order_, "");
  }

  test::TestExecutor executor_;
  LocalTransport transport_;
  Duration time_for_each_{};
  std::string order_;
};

TEST_F(LocalTransportOrder, FramesPassABacklogOfCalls) {
  time_for_each_ = std::chrono::milliseconds(10);
  Send(std::string(100, 'c') + "fff");
  EXPECT_LT(ReceiveAfter(Duration::zero()).rfind('f'), 6U);
}

TEST_F(LocalTransportOrder, ABacklogOfFramesDoesNotStarveCalls) {
  time_for_each_ = std::chrono::milliseconds(10);
  Send(std::string(100, 'f') + "ccc");
  EXPECT_LT(ReceiveAfter(std::chrono::seconds(1)).rfind('c'), 50U);
}

TEST_F(LocalTransportOrder, AFloodOfEitherKindLeavesRoomForTheOther) {
  for (const auto& [flood, other] : {std::pair('c', 'f'), std::pair('f', 'c')}) {
    Send(std::string(LocalTransport::kMaxWaitingEnvelopes + 1, flood) + other);
    const std::string order = ReceiveAfter(Duration::zero());
    EXPECT_EQ(order.size(), LocalTransport::kMaxWaitingEnvelopes + 1);
    EXPECT_EQ(std::ranges::count(order, other), 1);
  }
}

}  // namespace
}  // namespace kith
