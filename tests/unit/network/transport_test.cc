#include "base/mutex.h"
#include "fake_server.h"
#include "kith/internal/messages.pb.h"
#include "runtime/event_loop.h"
#include "server/host/peer_transport.h"
#include "support/testing.h"

namespace kith::test {
namespace {

constexpr uint64_t kCluster = 5;
constexpr NodeId kA = ShardNode(0);
constexpr NodeId kB = ShardNode(1);

// A process with one node, which notes the numbers that it is sent.
class Peer {
 public:
  explicit Peer(NodeId node, uint16_t port = 0, uint64_t cluster = kCluster)
      : node_(node), cluster_(cluster), host_(ListenOn(port, /*serves_api=*/false)) {
    transport().Attach(node, *loop_, [this](const EnvelopePtr& envelope) {
      const MutexLock lock(mutex_);
      received_.push_back(envelope->replies(0).id());
    });
  }

  ~Peer() {
    loop_->Stop();
    transport().Detach(node_);
  }

  Transport& transport() { return host_->transport(); }
  std::string address() const { return host_->advertised_address(); }

  void Send(NodeId to, uint64_t number, size_t bytes = 0, bool is_frame = false) {
    auto envelope = std::make_shared<wire::Envelope>();
    envelope->set_from(node_);
    envelope->set_to(to);
    envelope->set_cluster(cluster_);
    if (is_frame) envelope->mutable_frame();
    envelope->add_replies()->set_id(number);
    envelope->mutable_replies(0)->set_response(std::string(bytes, 'x'));
    transport().Send(std::move(envelope));
  }

  // Sends again and again, as the roles do, until it has arrived.
  bool Reaches(Peer& other, uint64_t number) {
    return Soon([&] {
      Send(other.node_, number);
      return other.Has(number);
    });
  }

  std::vector<uint64_t> received() {
    const MutexLock lock(mutex_);
    return received_;
  }
  bool Has(uint64_t number) { return std::ranges::count(received(), number) > 0; }

 private:
  const NodeId node_;
  const uint64_t cluster_;
  const std::unique_ptr<EventLoop> loop_ = EventLoop::Start("peer");
  Mutex mutex_;
  std::vector<uint64_t> received_ ABSL_GUARDED_BY(mutex_);
  const std::unique_ptr<Host> host_;
};

TEST(PeerTransport, DeliversABurstInOrderAndLearnsTheWayBack) {
  Peer a(kA);
  Peer b(kB);
  a.Send(kB, 999'999);  // Nobody has said where that is.
  a.transport().Introduce(kB, b.address());
  std::vector<uint64_t> sent;
  for (uint64_t number = 0; number < 5000; ++number) {
    a.Send(kB, sent.emplace_back(number), number % 1000 == 0 ? 2 * kMiB : 10);
  }
  ASSERT_TRUE(Soon([&] { return b.Has(sent.back()); }));
  EXPECT_EQ(b.received(), sent);
  EXPECT_TRUE(b.Reaches(a, 1));
}

TEST(PeerTransport, KeepsFramesInOrderAcrossTheStreamsOfABraid) {
  Peer a(kA);
  auto b = std::make_unique<Peer>(kB);
  a.transport().Introduce(kB, b->address());
  std::vector<uint64_t> sent;
  for (uint64_t number = 0; number < 200; ++number) {
    // A large frame is a message by itself, and small ones follow it on other streams.
    a.Send(kB, sent.emplace_back(number), number % 23 == 0 ? 2 * kMiB : 10, /*is_frame=*/true);
    if (number % 5 != 0) continue;
    ASSERT_TRUE(Soon([&] { return b->Has(number); }));
  }
  ASSERT_TRUE(Soon([&] { return b->Has(sent.back()); }));
  EXPECT_EQ(b->received(), sent);

  const uint16_t port = PortOf(b->address());
  b.reset();
  b = std::make_unique<Peer>(kB, port);
  EXPECT_TRUE(Soon([&] {
    a.Send(kB, 1, 0, /*is_frame=*/true);
    return b->received().size() > 2 * kBraidStreams;
  }));
}

TEST(PeerTransport, AFramePassesTheCallsThatWaitForTheSameAddress) {
  constexpr size_t kCalls = 2 * PeerTransport::kMaxWaitingBytes / kMiB;
  Peer a(kA);
  Peer b(kB);
  Relay relay(b.address());
  a.transport().Introduce(kB, relay.address());
  ASSERT_TRUE(a.Reaches(b, 1));
  a.Send(kB, 2, 0, /*is_frame=*/true);
  ASSERT_TRUE(Soon([&] { return b.Has(2); }));

  relay.Freeze(true);
  for (size_t i = 0; i < kCalls; ++i) a.Send(kB, 3, kMiB);
  a.Send(kB, 4, 0, /*is_frame=*/true);  // Behind those calls, it would be dropped.
  relay.Freeze(false);
  EXPECT_TRUE(Soon([&] { return b.Has(4); }));
}

TEST(PeerTransport, CarriesTheLargestEnvelope) {
  Peer a(kA);
  Peer b(kB);
  a.transport().Introduce(kB, b.address());
  a.Send(kB, 1, kMaxEnvelopeBytes - 100);
  EXPECT_TRUE(Soon([&] { return b.Has(1); }));
}

TEST(PeerTransport, DeliversWithinTheProcessWhateverItIsTold) {
  Peer a(kA);
  Peer b(kB);
  a.transport().Introduce(kA, b.address());
  EXPECT_TRUE(a.Reaches(a, 1));
}

TEST(PeerTransport, FindsANodeAgainAfterItRestarts) {
  Peer a(kA);
  auto b = std::make_unique<Peer>(kB);
  const uint16_t port = PortOf(b->address());
  a.transport().Introduce(kB, b->address());
  ASSERT_TRUE(a.Reaches(*b, 1));

  b.reset();
  b = std::make_unique<Peer>(kB, port);
  ASSERT_TRUE(a.Reaches(*b, 2));

  b = std::make_unique<Peer>(kB);  // On another port.
  b->transport().Introduce(kA, a.address());
  ASSERT_TRUE(b->Reaches(a, 3));
  a.transport().Introduce(kB, b->address());
  EXPECT_TRUE(a.Reaches(*b, 4));
}

TEST(PeerTransport, DoesNotTakeATwinOrAnotherClustersShardForItsOwn) {
  for (const uint64_t cluster : {kCluster, kCluster + 1}) {
    Peer a(kA);
    Peer b(kB);
    Peer stranger(kB, 0, cluster);
    a.transport().Introduce(kB, b.address());
    ASSERT_TRUE(a.Reaches(b, 1));
    stranger.transport().Introduce(kA, a.address());
    ASSERT_TRUE(stranger.Reaches(a, 2));
    EXPECT_TRUE(a.Reaches(b, 3));
    EXPECT_TRUE(stranger.received().empty());
  }
}

TEST(PeerTransport, DropsRatherThanQueuesForAPeerThatHangs) {
  constexpr size_t kSent = 4 * PeerTransport::kMaxWaitingBytes / kMiB;
  Peer a(kA);
  Peer b(kB);
  Peer healthy(ShardNode(2));
  Relay relay(b.address());
  a.transport().Introduce(kB, relay.address());
  a.transport().Introduce(ShardNode(2), healthy.address());
  ASSERT_TRUE(a.Reaches(b, 1));

  relay.Freeze(true);
  for (size_t i = 0; i < kSent; ++i) a.Send(kB, 2, kMiB);
  EXPECT_TRUE(a.Reaches(healthy, 3));
  relay.Freeze(false);
  ASSERT_TRUE(a.Reaches(b, 4));
  EXPECT_LT(static_cast<size_t>(std::ranges::count(b.received(), 2)), kSent / 2);
}

}  // namespace
}  // namespace kith::test
