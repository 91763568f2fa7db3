"""Commands that wait for moves, while shards and leaders fail."""
import signal

from harness import BIN, PATIENCE, Case, eventually
from processes import Program


class MovesTest(Case):
    def begin(self, cluster, *words):
        command = Program(self, [BIN / "kith", "--addr", cluster.address, *words, "--rate", "1K"])
        return command.says("The moves go on")

    def test_a_rebalance_is_not_finished_while_its_new_shard_is_down(self):
        cluster = self.cluster("--shards", "2", "--managers", "2")
        cluster.kith("import", self.graph(600), "--type", "friend")
        cluster.up("--shards", "3")
        leader = cluster.leader()
        rebalance = self.begin(cluster, "rebalance")
        cluster.kill(cluster.shard(2))
        cluster.kill(leader, signal.SIGSTOP)

        eventually(lambda: cluster.leader() != leader)
        cluster.kith("rebalance", "--rate", "0", "--no-wait")
        rebalance.says("Waiting for shard 2")
        self.assertIsNone(rebalance.process.poll())
        cluster.up()
        self.assertEqual(rebalance.process.wait(PATIENCE), 0, rebalance.log.read_text())
        status = cluster.kith("status")
        self.assertEqual(status["pending_moves"], 0)
        self.assertLess(status["master_imbalance"], 1.1)

    def test_a_refinement_that_a_new_leader_forgets_is_not_finished(self):
        cluster = self.cluster("--shards", "3", "--replicas", "0")
        cluster.kith("user", "add", "first")  # So that the import does not plan.
        cluster.kith("import", self.graph(600), "--type", "friend")
        cluster.kith("settle")
        refine = self.begin(cluster, "refine", "--effort", "0.2", "--max-moves", "300")
        cluster.kill(cluster.leader(), signal.SIGTERM)
        eventually(lambda: not cluster.processes("manager"))
        cluster.up()
        self.assertEqual(refine.says("have not moved").process.wait(PATIENCE), 1)
