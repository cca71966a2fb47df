"""What a watch tells Prometheus."""

import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from urllib.request import ProxyHandler, build_opener

import psutil
import pytest
from prometheus_client.parser import text_string_to_metric_families

import cfpq_neo4j as cfpq

PROGRAM = cfpq.parse("Up = :A+; DERIVE :UP FROM Up;", "up")


@pytest.fixture
def taken():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        yield listener


def scrape(port):
    with build_opener(ProxyHandler({})).open(f"http://127.0.0.1:{port}/metrics", timeout=30) as reply:
        families = text_string_to_metric_families(reply.read().decode())
    return {
        (each.name, *(value for _, value in sorted(each.labels.items()) if value != "up")): each.value
        for family in families
        for each in family.samples
    }


def listening_at(port):
    return [
        each.laddr.ip
        for each in psutil.Process().net_connections()
        if each.status == "LISTEN" and each.laddr.port == port
    ]


def test_the_metrics_tell_an_idle_watch_from_a_stopped_one(driver, taken):
    port, stop = taken.getsockname()[1], threading.Event()
    taken.close()

    def once(holds):
        deadline = time.monotonic() + 60
        while not holds(metrics := scrape(port)):
            assert time.monotonic() < deadline, metrics
            time.sleep(0.05)
        return metrics

    driver.execute_query("CREATE ()-[:A]->()-[:A]->()")
    watch = cfpq.connect(driver).watch(PROGRAM, interval=0.02, stop=stop, metrics=port, max_changes=5)
    next(watch)
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(list, watch)
        try:
            assert listening_at(port) == ["127.0.0.1"]
            since = time.time()
            idle = once(lambda own: own["cfpq_current_timestamp_seconds",] > since)
            assert (
                idle["cfpq_watch_state", "current"] == 1 and idle["cfpq_changes_total", "created", "UP"] == 3
            )
            assert all(idle["cfpq_stage_seconds_total", stage] > 0 for stage in ("read", "compute", "write"))

            driver.execute_query("CREATE (:New)-[:A]->(:New)-[:A]->(:New)-[:A]->(:New)")
            committed = time.time()
            once(lambda own: own["cfpq_watch_state", "stopped"])
            time.sleep(0.3)
            assert scrape(port)["cfpq_current_timestamp_seconds",] < committed

            driver.execute_query("MATCH (n:New) DETACH DELETE n")
            once(
                lambda own: (
                    own["cfpq_watch_state", "current"] and own["cfpq_current_timestamp_seconds",] > committed
                )
            )
        finally:
            stop.set()
        running.result()
    assert listening_at(port) == []


def test_a_port_that_cannot_be_had_is_an_error(driver, taken):
    driver.execute_query("CREATE ()-[:A]->()")
    for place, words in (taken.getsockname()[1], "Cannot serve"), ("127.0.0.1:http", "ADDRESS:PORT"):
        with pytest.raises(cfpq.InputError, match=words):
            next(cfpq.connect(driver).watch(PROGRAM, metrics=place))
