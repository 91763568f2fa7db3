// What a circuit reports of a peer, from frames that the test makes. tests/sim has the rest.
#include "net/circuits.h"

#include "support/test_executor.h"
#include "support/testing.h"

namespace kith::test {
namespace {

class LastFrame final : public Transport {
 public:
  void Attach(NodeId /*node*/, Executor& /*executor*/,
              Callback<const EnvelopePtr&> /*receive*/) override {}
  void Detach(NodeId /*node*/) override {}
  void Send(EnvelopePtr envelope) override { frame = envelope->frame(); }
  void Introduce(NodeId /*node*/, const std::string& /*address*/) override {}

  wire::Frame frame;
};

TEST(Circuits, APeerIsNotCutOffWhileItsBurstIsBeingWorkedThrough) {
  TestExecutor executor;
  LastFrame sent;
  Messenger messenger(executor, sent, ShardNode(0), /*seed=*/1, {});
  Circuits circuits(messenger, /*generation=*/1,
                    {.on_session = [](NodeId) {}, .on_item = [](NodeId, const wire::Item&) {}});
  circuits.Open(ShardNode(1));
  executor.RunDue();
  wire::Frame burst;
  burst.set_sender_nonce(1);
  burst.set_receiver_nonce(sent.frame.sender_nonce());
  burst.set_echo(sent.frame.sent_at());
  burst.add_items();
  const auto receive_for_a_while = [&](bool are_new) {
    for (auto left = std::chrono::seconds(10) / kHeartbeatPeriod; left > 0; --left) {
      burst.set_sequence(burst.sequence() + (are_new ? 1 : 0));
      circuits.Receive(ShardNode(1), burst);
      executor.Skip(kHeartbeatPeriod);
      executor.RunDue();
    }
    return sent.frame.unreachable_size();
  };
  EXPECT_EQ(receive_for_a_while(/*are_new=*/true), 0);
  EXPECT_EQ(receive_for_a_while(/*are_new=*/false), 1);
}

}  // namespace
}  // namespace kith::test
