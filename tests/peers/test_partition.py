"""Real partitions: monitors in network namespaces, and nftables between them."""

import json
import sys

from harness import BINARY, QUICK, ROOT, run


def last_result(*args):
    bench = [sys.executable, ROOT / "benches/cluster", "--binary", BINARY, "--config", QUICK]
    return json.loads(run(*bench, *args).splitlines()[-1])


def test_a_monitor_that_is_cut_off_says_so_accuses_nobody_and_merges_again():
    seen = last_result("partition", "--seconds=20")
    assert seen["isolated"] == [1, 0, 0]
    assert seen["readyz"] == [503, 200, 200]
    assert seen["live_clients_accused"] == []
    assert set(seen["notices_of_the_dead_client"]) == {"firing"}


def test_a_monitor_whose_port_is_closed_says_so_and_the_others_page_for_it():
    seen = last_result("closed-port")
    assert seen["unreachable"] == [1, 0, 0]
    assert seen["live_clients_accused"] == []
    assert set(seen["notices_of_the_dead_client"]) == {"firing"}


def test_random_operations_lose_no_page_and_leave_no_alert_firing():
    seen = last_result("random", "--seconds=60")
    assert seen["deaths"] > 0
    assert (seen["lost_pages"], seen["stuck_alerts"], seen["false_pages"]) == (0, 0, 0)
