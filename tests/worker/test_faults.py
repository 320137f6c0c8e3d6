from benchmarks.faults import fault_run
from monitor.pipeline.budget import BASE_BYTES
from monitor.sources.simulator import Platform, Simulator
from tests.worker.rig import Rig, assert_same, codes


def test_a_short_fault_run(own_broker, tmp_path):
    figures = fault_run(own_broker, tmp_path, seed=3, events=200_000, partitions=4, kills=2, windows=4)

    assert figures["final results"] == 5
    assert figures["checkpoints discarded"] == 0


def test_ten_times_the_users_that_the_budget_allows_are_sampled(broker, tmp_path):
    simulator = Simulator(Platform(users=30_000, impressions=8, slots=1, push="shared", size=0.8))
    with Rig(broker, tmp_path, states=simulator.states, memory={"budget": f"{BASE_BYTES + 4 * 2**20}B"}) as rig:
        rig.send_records(simulator.records())
        rig.start()

        (final,) = rig.finals(1)

        assert_same([final], rig.audit_of(simulator))
    assert final["sampling_rate"] < 0.1 and "sampled" in codes(final)
    assert final["verdict"] == "violation"
